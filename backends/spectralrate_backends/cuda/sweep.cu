// The sweep. Tiles of frames are independent, so each thread walks one; `chains.py` joins them.
//
// A thread's vectors live in global memory, so there is no limit on the number of states.

struct Chain {
    const unsigned short* index;
    const double* fraction;
    int linear;
    const double* table;
    int n_bins;
    const double* steps;
    const double* start;
    int states;
    const long long* opens;
    int n_opens;

    __device__ double seen(long long t, int state) const {
        const int bin = index[t];
        if (bin >= n_bins) return 1.0;
        const double value = table[bin * states + state];
        return linear ? value + fraction[t] * (table[(bin + 1) * states + state] - value) : value;
    }

    // How many recordings open before frame t.
    __device__ int opened(long long t) const {
        int below = 0, above = n_opens;
        while (below < above) {
            const int middle = (below + above) >> 1;
            if (opens[middle] < t) below = middle + 1;
            else above = middle;
        }
        return below;
    }

    // One forward step from `from` into `to`. Returns the frame's likelihood.
    __device__ double advance(long long t, int& mark, const double* from, double* to) const {
        const bool fresh = mark < n_opens && opens[mark] == t;
        mark += fresh;
        double total = 0.0;
        for (int j = 0; j < states; ++j) {
            double value = 0.0;
            for (int k = 0; k < states; ++k) value += from[k] * steps[k * states + j];
            total += to[j] = (fresh ? start[j] : value) * seen(t, j);
        }
        for (int j = 0; j < states; ++j) to[j] /= total;
        return total;
    }
};

// One thread for each row of each tile's matrix. `spare` is as large as `rows`.
extern "C" __global__ void passages(const unsigned short* index, const double* fraction, int linear,
                                    const double* table, int n_bins, const double* steps,
                                    const double* start, int states, const long long* opens,
                                    int n_opens, long long frames, long long tile, double* rows,
                                    double* spare, double* logs) {
    const Chain chain = {index, fraction, linear, table, n_bins, steps, start, states, opens, n_opens};
    const long long job = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const long long first = job / states * tile, stop = first + tile < frames ? first + tile : frames;
    if (first >= frames) return;
    double *row = rows + job * states, *moved = spare + job * states, sum = 0.0;
    for (int j = 0; j < states; ++j) row[j] = j == job % states;
    int mark = chain.opened(first);
    for (long long t = first; t < stop; ++t) {
        sum += log(chain.advance(t, mark, row, moved));
        for (int j = 0; j < states; ++j) row[j] = moved[j];
    }
    logs[job] = sum;
}

// One thread for each tile. blockIdx.y is 0 for the forward values and 1 for the backward.
extern "C" __global__ void sweep_tiles(const unsigned short* index, const double* fraction,
                                       int linear, const double* table, int n_bins,
                                       const double* steps, const double* start, int states,
                                       const long long* opens, int n_opens, long long frames,
                                       long long tile, const double* entering,
                                       const double* leaving, double* forward, double* backward) {
    const Chain chain = {index, fraction, linear, table, n_bins, steps, start, states, opens, n_opens};
    const long long job = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const long long first = job * tile, stop = first + tile < frames ? first + tile : frames;
    if (first >= frames) return;
    if (blockIdx.y == 0) {
        int mark = chain.opened(first);
        const double* last = entering + job * states;
        for (long long t = first; t < stop; last = forward + t * states, ++t)
            chain.advance(t, mark, last, forward + t * states);
        return;
    }
    int mark = chain.opened(stop) - 1;
    for (int j = 0; j < states; ++j) backward[(stop - 1) * states + j] = leaving[job * states + j];
    for (long long t = stop - 1; t > first; --t) {
        const bool fresh = mark >= 0 && opens[mark] == t;
        mark -= fresh;
        const double* later = backward + t * states;
        double *earlier = backward + (t - 1) * states, total = 0.0;
        for (int i = 0; i < states; ++i) {
            double value = 0.0;
            for (int j = 0; j < states; ++j)
                value += steps[i * states + j] * chain.seen(t, j) * later[j];
            total += earlier[i] = fresh ? 1.0 : value;
        }
        for (int i = 0; i < states; ++i) earlier[i] /= total;
    }
}
