// Pair counts: scatter-add into shared memory, then merge into totals (blocks, lags, bins, bins).
//
// blockIdx.x takes a group of lags, blockIdx.y a run of tiles, and blockIdx.z a band of rows.
// The groups of one run are scheduled together, so they share its frames in the L2 cache.
// A tile is five numbers: origin, start, stop, end, and the block of time that takes its pairs.
// Shared memory: lags_per_group * rows_per_band * n_bins tallies.

extern __shared__ double pool[];

// Eight bin numbers, which one 16-byte load reads.
struct alignas(16) Eight {
    unsigned long long low, high;

    __device__ int operator[](int k) const { return (k < 4 ? low : high) >> 16 * (k & 3) & 0xffff; }
};

// The bin numbers from frame t, which is a multiple of 8. Those past the last frame are 0.
__device__ inline Eight load_aligned(const unsigned short* index, long long t, long long frames) {
    if (t + 8 <= frames) return *reinterpret_cast<const Eight*>(index + t);
    Eight tail = {0, 0};
    for (int k = 0; k < 4; ++k) {
        if (t + k < frames) tail.low |= (unsigned long long)index[t + k] << 16 * k;
        if (t + k + 4 < frames) tail.high |= (unsigned long long)index[t + k + 4] << 16 * k;
    }
    return tail;
}

// The same from any frame.
__device__ inline Eight load(const unsigned short* index, long long t, long long frames) {
    const int skipped = (int)(t & 7), bits = 16 * (skipped & 3);
    const Eight first = load_aligned(index, t - skipped, frames);
    if (!skipped) return first;
    const Eight second = load_aligned(index, t - skipped + 8, frames);
    const unsigned long long a = skipped < 4 ? first.low : first.high;
    const unsigned long long b = skipped < 4 ? first.high : second.low;
    const unsigned long long c = skipped < 4 ? second.low : second.high;
    if (!bits) return {a, b};
    return {a >> bits | b << (64 - bits), b >> bits | c << (64 - bits)};
}

// A sum of shares in fixed point, with 40 bits after the point. Shared memory adds only 32-bit
// integers in one instruction: for a double it would loop on compare-and-swap.
struct FixedPoint {
    unsigned int low, high;

    __device__ void add(double share) {
        const unsigned long long units = (unsigned long long)(share * 0x1p40 + 0.5);
        const unsigned int lower = (unsigned int)units;
        const bool carries = atomicAdd(&low, lower) > ~lower;
        atomicAdd(&high, (unsigned int)(units >> 32) + carries);
    }
};

__device__ inline unsigned long long value_of(unsigned int tally) { return tally; }
__device__ inline double value_of(FixedPoint tally) { return tally.high * 0x1p-8 + tally.low * 0x1p-40; }

// The rows of the count matrix that a block tallies.
struct Band {
    int first_row, rows, n_bins;
};

// Count the pairs `skip` to `pairs` of eight.
__device__ inline void add_pairs(unsigned int* tally, Band band, Eight from, Eight to, int skip,
                                 int pairs, const double*, long long, long long) {
#pragma unroll
    for (int k = 0; k < 8; ++k) {
        const int row = from[k] - band.first_row;
        if (k >= skip && k < pairs && row >= 0 && row < band.rows && to[k] < band.n_bins)
            atomicAdd(tally + (row * band.n_bins + to[k]), 1u);
    }
}

// The same for frames that are shared between their bin and the next, from frames t and t + lag.
// In a clean signal neighbouring pairs meet in one cell, so they are first added in registers.
__device__ inline void add_pairs(FixedPoint* tally, Band band, Eight from, Eight to, int skip,
                                 int pairs, const double* fraction, long long t, long long lag) {
    double shares[4] = {0.0, 0.0, 0.0, 0.0};
#pragma unroll
    for (int k = 0; k < 8; ++k) {
        const int row = from[k] - band.first_row, cell = row * band.n_bins + to[k];
        const bool seen = from[k] < band.n_bins && to[k] < band.n_bins;
        if (k < skip || k >= pairs || !seen || row < -1 || row >= band.rows) continue;
        const double f = fraction[t + k], g = fraction[t + k + lag];
        shares[0] += (1 - f) * (1 - g), shares[1] += (1 - f) * g;
        shares[2] += f * (1 - g), shares[3] += f * g;
        if (k < 7 && k + 1 < pairs && from[k + 1] == from[k] && to[k + 1] == to[k]) continue;
        for (int corner = 0; corner < 4; ++corner) {
            const int down = corner / 2;
            if (row + down >= 0 && row + down < band.rows)
                tally[cell + down * band.n_bins + corner % 2].add(shares[corner]);
            shares[corner] = 0.0;
        }
    }
}

#define COUNT_ARGUMENTS                                                                      \
    const unsigned short *index, const double *fraction, long long frames,                   \
        const long long *tiles, long long n_tiles, int tiles_per_block, const long long *lags, \
        int n_lags, int lags_per_group, int n_bins, int rows_per_band
#define COUNT index, fraction, frames, tiles, n_tiles, tiles_per_block, lags, n_lags, lags_per_group, n_bins, rows_per_band

template <typename Tally, typename Total>
__device__ void count(COUNT_ARGUMENTS, Total* totals) {
    Tally* tally = reinterpret_cast<Tally*>(pool);
    const int first_lag = blockIdx.x * lags_per_group;
    const int first_row = blockIdx.z * rows_per_band;
    const int own_lags = n_lags - first_lag < lags_per_group ? n_lags - first_lag : lags_per_group;
    const int own_rows = n_bins - first_row < rows_per_band ? n_bins - first_row : rows_per_band;
    const Band band = {first_row, own_rows, n_bins};
    const int cells = own_rows * n_bins;
    for (int cell = threadIdx.x; cell < own_lags * cells; cell += blockDim.x) tally[cell] = Tally{};
    __syncthreads();

    const long long first_tile = (long long)blockIdx.y * tiles_per_block;
    const long long last_tile =
        first_tile + tiles_per_block < n_tiles ? first_tile + tiles_per_block : n_tiles;
    for (long long k = first_tile; k < last_tile; ++k) {
        const long long* tile = tiles + 5 * k;
        const long long start = tile[1], stop = tile[2], end = tile[3], block = tile[4];
        for (long long t = (start & ~7LL) + 8 * threadIdx.x; t < stop; t += 8 * blockDim.x) {
            const Eight from = load_aligned(index, t, frames);
            const int skip = t < start ? (int)(start - t) : 0;
            for (int l = 0; l < own_lags; ++l) {
                const long long lag = lags[first_lag + l];
                const long long room = (stop < end - lag ? stop : end - lag) - t;
                if (room <= skip) continue;
                add_pairs(tally + l * cells, band, from, load(index, t + lag, frames), skip,
                          room < 8 ? (int)room : 8, fraction, t, lag);
            }
        }
        if (k + 1 < last_tile && tile[5 + 4] == block) continue;

        __syncthreads();
        for (int cell = threadIdx.x; cell < own_lags * cells; cell += blockDim.x) {
            const Total found = value_of(tally[cell]);
            if (found == 0) continue;
            const long long matrix = block * n_lags + first_lag + cell / cells;
            atomicAdd(totals + (matrix * n_bins + first_row) * n_bins + cell % cells, found);
            tally[cell] = Tally{};
        }
        __syncthreads();
    }
}

extern "C" __launch_bounds__(1024) __global__ void count_plain(COUNT_ARGUMENTS,
                                                               unsigned long long* totals) {
    count<unsigned int>(COUNT, totals);
}

extern "C" __launch_bounds__(512) __global__ void count_weighted(COUNT_ARGUMENTS, double* totals) {
    count<FixedPoint>(COUNT, totals);
}
