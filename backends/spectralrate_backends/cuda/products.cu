// The correlator. A cell is two doubles: the sum of a function over its frames, and their number.
//
// Each CUDA block takes one tile: origin, start, stop, end, and a fifth number of the kernel's own.

extern __shared__ double pool[];

// Where the cells of a level come from. `kind` is 0 for bins, 1 for bins with fractions, and 2
// for cells that were summed before.
struct Source {
    int kind;
    const unsigned short* index;
    const double* fraction;
    const double* table;
    int n_bins;
    const double* cells;

    __device__ void read(long long t, double& value, double& frames) const {
        if (kind == 2) {
            value = cells[2 * t];
            frames = cells[2 * t + 1];
            return;
        }
        const int bin = index[t];
        value = frames = 0.0;
        if (bin >= n_bins) return;
        value = table[bin];
        frames = 1.0;
        if (kind == 1) value += fraction[t] * (table[bin + 1] - value);
    }
};

// Sum `factor` cells into one. A tile's fifth number is its recording's origin in `coarse`.
extern "C" __global__ void sum_cells(int kind, const unsigned short* index, const double* fraction,
                                     const double* table, int n_bins, const double* cells,
                                     const long long* tiles, int factor, double* coarse) {
    const Source source = {kind, index, fraction, table, n_bins, cells};
    const long long* tile = tiles + 5 * (long long)blockIdx.x;
    const long long origin = tile[0], end = tile[3];
    const long long first = (tile[1] - origin + factor - 1) / factor;
    const long long last = (tile[2] - origin + factor - 1) / factor;
    for (long long cell = first + threadIdx.x; cell < last; cell += blockDim.x) {
        double values = 0.0, all_frames = 0.0, value, frames;
        const long long start = origin + cell * factor;
        for (long long t = start; t < start + factor && t < end; ++t) {
            source.read(t, value, frames);
            values += value;
            all_frames += frames;
        }
        coarse[2 * (tile[4] + cell)] = values;
        coarse[2 * (tile[4] + cell) + 1] = all_frames;
    }
}

// Add each term's products to sums (pieces, n_columns, 2). A tile's fifth number is its piece.
// A term is six numbers: its column, how many factors it has, and their offsets.
// Shared memory: 2 * blockDim.x doubles; blockDim.x is a power of two.
extern "C" __global__ void lagged_products(int kind, const unsigned short* index,
                                           const double* fraction, const double* table, int n_bins,
                                           const double* cells, const long long* tiles,
                                           const long long* terms, int n_terms, int n_columns,
                                           double* sums) {
    const Source source = {kind, index, fraction, table, n_bins, cells};
    const long long* tile = tiles + 5 * (long long)blockIdx.x;
    double* own = pool + 2 * threadIdx.x;
    for (int k = 0; k < n_terms; ++k) {
        const long long* term = terms + 6 * k;
        const int factors = (int)term[1];
        const long long fitting = tile[3] - term[1 + factors];
        const long long stop = tile[2] < fitting ? tile[2] : fitting;
        double values = 0.0, pairs = 0.0;
        for (long long t = tile[1] + threadIdx.x; t < stop; t += blockDim.x) {
            double product = 1.0, weight = 1.0, value, frames;
            for (int f = 0; f < factors; ++f) {
                source.read(t + term[2 + f], value, frames);
                product *= value;
                weight *= frames;
            }
            values += product;
            pairs += weight;
        }
        own[0] = values;
        own[1] = pairs;
        __syncthreads();
        for (unsigned int half = blockDim.x / 2; half > 0; half /= 2) {
            if (threadIdx.x < half) {
                own[0] += own[2 * half];
                own[1] += own[2 * half + 1];
            }
            __syncthreads();
        }
        if (threadIdx.x == 0) {
            double* sum = sums + 2 * (tile[4] * n_columns + term[0]);
            atomicAdd(sum, own[0]);
            atomicAdd(sum + 1, own[1]);
        }
    }
}
