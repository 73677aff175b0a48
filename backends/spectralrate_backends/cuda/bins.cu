// Frames to bin numbers. A value on an edge goes to the bin above; a gap gets n_bins.
// Shared memory: n_edges doubles.

extern __shared__ double pool[];

__device__ inline double widened(double x) { return x; }

// CuPy compiles with -ftz=true, under which a plain conversion turns the tiniest floats into zero.
__device__ inline double widened(float x) {
    const int bits = __float_as_int(x);
    if (bits & 0x7f800000) return x;
    const double size = (bits & 0x007fffff) * 1.401298464324817e-45;
    return bits < 0 ? -size : size;
}

template <typename Real>
__device__ void assign(const Real* signal, long long frames, const double* edges, int n_edges,
                       double low, double high, int linear, unsigned short* index,
                       double* fraction, unsigned long long* infinities) {
    double* near = pool;
    for (int k = threadIdx.x; k < n_edges; k += blockDim.x) near[k] = edges[k];
    __syncthreads();

    const double largest = 1.7976931348623157e308;
    const long long stride = (long long)gridDim.x * blockDim.x;
    unsigned long long infinite = 0;
    for (long long t = (long long)blockIdx.x * blockDim.x + threadIdx.x; t < frames; t += stride) {
        const double x = widened(signal[t]);
        infinite += x > largest || x < -largest;
        if (!(x >= low && x < high && x >= -largest)) {
            index[t] = (unsigned short)(n_edges + 1 - linear);
            if (linear) fraction[t] = 0.0;
            continue;
        }
        // The outer peaks of the linear basis divide nothing, so the search skips them.
        int below = linear, above = n_edges - linear;
        while (below < above) {
            const int middle = (below + above) >> 1;
            if (x >= near[middle]) below = middle + 1;
            else above = middle;
        }
        index[t] = (unsigned short)(below - linear);
        if (linear) {
            const double share = (x - near[below - 1]) / (near[below] - near[below - 1]);
            fraction[t] = share < 0.0 ? 0.0 : share > 1.0 ? 1.0 : share;
        }
    }
    if (infinite) atomicAdd(infinities, infinite);
}

extern "C" __global__ void assign_bins_32(const float* signal, long long frames,
                                          const double* edges, int n_edges, double low,
                                          double high, int linear, unsigned short* index,
                                          double* fraction, unsigned long long* infinities) {
    assign(signal, frames, edges, n_edges, low, high, linear, index, fraction, infinities);
}

extern "C" __global__ void assign_bins_64(const double* signal, long long frames,
                                          const double* edges, int n_edges, double low,
                                          double high, int linear, unsigned short* index,
                                          double* fraction, unsigned long long* infinities) {
    assign(signal, frames, edges, n_edges, low, high, linear, index, fraction, infinities);
}
