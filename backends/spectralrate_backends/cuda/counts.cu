// Pair counts: scatter-add into shared memory, then merge into totals (blocks, lags, bins, bins).
//
// blockIdx.x takes a run of tiles, blockIdx.y a group of lags, and blockIdx.z a band of rows.
// A tile is five numbers: origin, start, stop, end, and the block of time that takes its pairs.
// Shared memory: lags_per_group * rows_per_band * n_bins tallies.

extern __shared__ double pool[];

// In a clean signal most of a warp's frames meet in one cell, where their atomics would queue.
// So if many share the first lane's cell, that lane takes all their shares. -1 is no cell.
__device__ inline bool keeps_its_shares(int cell, double (&shares)[4]) {
    const unsigned everyone = 0xffffffffu;
    const bool with_first = cell == __shfl_sync(everyone, cell, 0) && cell >= 0;
    if (4 * __popc(__ballot_sync(everyone, with_first)) <= warpSize) return cell >= 0;
    for (int k = 0; k < 4; ++k) {
        double sum = with_first ? shares[k] : 0.0;
        for (int apart = warpSize / 2; apart; apart /= 2) sum += __shfl_xor_sync(everyone, sum, apart);
        if (with_first) shares[k] = sum;
    }
    return with_first ? threadIdx.x % warpSize == 0 : cell >= 0;
}

template <bool weighted, typename Tally, typename Total>
__device__ void count(const unsigned short* index, const double* fraction, const long long* tiles,
                      long long n_tiles, int tiles_per_block, const long long* lags, int n_lags,
                      int lags_per_group, int n_bins, int rows_per_band, Total* totals) {
    Tally* tally = reinterpret_cast<Tally*>(pool);
    const int first_lag = blockIdx.y * lags_per_group;
    const int first_row = blockIdx.z * rows_per_band;
    const int own_lags = n_lags - first_lag < lags_per_group ? n_lags - first_lag : lags_per_group;
    const int own_rows = n_bins - first_row < rows_per_band ? n_bins - first_row : rows_per_band;
    const int band = own_rows * n_bins;
    for (int cell = threadIdx.x; cell < own_lags * band; cell += blockDim.x) tally[cell] = 0;
    __syncthreads();

    const long long first_tile = (long long)blockIdx.x * tiles_per_block;
    const long long last_tile =
        first_tile + tiles_per_block < n_tiles ? first_tile + tiles_per_block : n_tiles;
    for (long long k = first_tile; k < last_tile; ++k) {
        const long long* tile = tiles + 5 * k;
        const long long stop = tile[2], end = tile[3], block = tile[4];
        // Every thread makes every round, with or without a frame, so that a warp can add up.
        for (long long t = tile[1] + threadIdx.x; t - threadIdx.x < stop; t += blockDim.x) {
            const int from = t < stop ? index[t] : n_bins, row = from - first_row;
            // A weighted frame also adds to the row below its own.
            const bool mine = from < n_bins && row < own_rows && row >= (weighted ? -1 : 0);
            if (!weighted && !mine) continue;
            const double f = weighted && mine ? fraction[t] : 0.0;
            for (int l = 0; l < own_lags; ++l) {
                const long long later = t + lags[first_lag + l];
                const int to = mine && later < end ? index[later] : n_bins;
                const int cell = l * band + row * n_bins + to;
                if (!weighted) {
                    if (to < n_bins) atomicAdd(tally + cell, (Tally)1);
                    continue;
                }
                const double g = to < n_bins ? fraction[later] : 0.0;
                double shares[4] = {(1 - f) * (1 - g), (1 - f) * g, f * (1 - g), f * g};
                if (!keeps_its_shares(to < n_bins ? (row + 1) * n_bins + to : -1, shares)) continue;
                if (row >= 0) {
                    atomicAdd(tally + cell, (Tally)shares[0]);
                    atomicAdd(tally + (cell + 1), (Tally)shares[1]);
                }
                if (row + 1 < own_rows) {
                    atomicAdd(tally + (cell + n_bins), (Tally)shares[2]);
                    atomicAdd(tally + (cell + n_bins + 1), (Tally)shares[3]);
                }
            }
        }
        if (k + 1 < last_tile && tile[5 + 4] == block) continue;

        __syncthreads();
        for (int cell = threadIdx.x; cell < own_lags * band; cell += blockDim.x) {
            const Tally found = tally[cell];
            if (found == 0) continue;
            const long long matrix = block * n_lags + first_lag + cell / band;
            atomicAdd(totals + (matrix * n_bins + first_row) * n_bins + cell % band, (Total)found);
            tally[cell] = 0;
        }
        __syncthreads();
    }
}

extern "C" __global__ void count_plain(const unsigned short* index, const double* fraction,
                                       const long long* tiles, long long n_tiles,
                                       int tiles_per_block, const long long* lags, int n_lags,
                                       int lags_per_group, int n_bins, int rows_per_band,
                                       unsigned long long* totals) {
    count<false, unsigned int>(index, fraction, tiles, n_tiles, tiles_per_block, lags, n_lags,
                               lags_per_group, n_bins, rows_per_band, totals);
}

extern "C" __global__ void count_weighted(const unsigned short* index, const double* fraction,
                                          const long long* tiles, long long n_tiles,
                                          int tiles_per_block, const long long* lags, int n_lags,
                                          int lags_per_group, int n_bins, int rows_per_band,
                                          double* totals) {
    count<true, double>(index, fraction, tiles, n_tiles, tiles_per_block, lags, n_lags,
                        lags_per_group, n_bins, rows_per_band, totals);
}
