// The correlator. A cell is two doubles: the sum of a function over its frames, and their number.
//
// Each CUDA block takes one tile: origin, start, stop, end, and a fifth number of the kernel's own.

extern __shared__ double pool[];

// Add the `count` numbers that each thread has put in the pool to `sums`. All threads must call it.
// blockDim.x is a power of two.
template <int count>
__device__ void add_over_block(double* sums) {
    double* own = pool + count * threadIdx.x;
    __syncthreads();
    for (unsigned int half = blockDim.x / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) {
            for (int j = 0; j < count; ++j) own[j] += own[count * half + j];
        }
        __syncthreads();
    }
    if (threadIdx.x == 0) {
        for (int j = 0; j < count; ++j) atomicAdd(sums + j, own[j]);
    }
}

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
// Shared memory: 2 * blockDim.x doubles.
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
        add_over_block<2>(sums + 2 * (tile[4] * n_columns + term[0]));
    }
}

// Add the products of `one` and of `other` each lag later to sums (blocks of time, n_lags).
// A tile's fifth number is its block of time. Shared memory: blockDim.x doubles.
extern "C" __global__ void pair_sums(const double* one, const double* other, const long long* tiles,
                                     const long long* lags, int n_lags, double* sums) {
    const long long* tile = tiles + 5 * (long long)blockIdx.x;
    for (int k = 0; k < n_lags; ++k) {
        const long long fitting = tile[3] - lags[k];
        const long long stop = tile[2] < fitting ? tile[2] : fitting;
        double total = 0.0;
        for (long long t = tile[1] + threadIdx.x; t < stop; t += blockDim.x) {
            total += one[t] * other[t + lags[k]];
        }
        pool[threadIdx.x] = total;
        add_over_block<1>(sums + tile[4] * n_lags + k);
    }
}
