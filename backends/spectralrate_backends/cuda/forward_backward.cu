// Forward-backward. The steps are cut into tiles, whose transfer matrices are found side by side
// and then joined, so that each tile can run both recursions on its own.
//
// A thread's vectors live in global memory, so there is no limit on the number of states.

#define CHAIN_ARGUMENTS                                                                      \
    const int *symbols, int components, const double *transfer, int n_symbols,               \
        const double *likelihood, int weighted, const double *start, int states,             \
        const long long *ends, int stretches, long long steps, long long tile
#define CHAIN {symbols, components, transfer, n_symbols, likelihood, weighted, start, states, ends, stretches}
#define EACH_JOB(jobs)                                                                       \
    for (long long job = (long long)blockIdx.x * blockDim.x + threadIdx.x; job < (jobs);     \
         job += (long long)gridDim.x * blockDim.x)

// Which of `count` stretches between `ends` holds step t.
__device__ int holding(const long long* ends, int count, long long t) {
    int below = 0, above = count - 1;
    while (below < above) {
        const int middle = (below + above + 1) >> 1;
        if (ends[middle] <= t) below = middle;
        else above = middle - 1;
    }
    return below;
}

__device__ double normalise(double* values, int count) {
    double total = 0.0;
    for (int j = 0; j < count; ++j) total += values[j];
    for (int j = 0; j < count; ++j) values[j] /= total;
    return total;
}

struct Chain {
    const int* symbols;
    int components;
    const double* transfer;
    int n_symbols;
    const double* likelihood;
    int weighted;
    const double* start;
    int states;
    const long long* ends;
    int stretches;

    __device__ long long place(long long t, int c, int i, int j) const {
        return (((long long)c * n_symbols + symbols[t * components + c]) * states + i) * states + j;
    }

    __device__ double entry(long long t, int i, int j) const {
        double value = weighted ? likelihood[t * states + j] : 1.0;
        for (int c = 0; c < components; ++c) value *= transfer[place(t, c, i, j)];
        return value;
    }

    __device__ bool opens(long long t) const { return ends[holding(ends, stretches, t)] == t; }

    // One forward step from `from` into `to`. Returns the step's likelihood.
    __device__ double advance(long long t, const double* from, double* to) const {
        const double* before = opens(t) ? start : from;
        for (int j = 0; j < states; ++j) {
            double value = 0.0;
            for (int i = 0; i < states; ++i) value += before[i] * entry(t, i, j);
            to[j] = value;
        }
        return normalise(to, states);
    }
};

// One job for each row of each tile's matrix, whose scale goes to `logs`. `spare` is like `rows`.
extern "C" __global__ void tile_products(CHAIN_ARGUMENTS, double* rows, double* spare, double* logs) {
    const Chain chain = CHAIN;
    EACH_JOB((steps + tile - 1) / tile * states) {
        const long long first = job / states * tile, stop = first + tile < steps ? first + tile : steps;
        double *row = rows + job * states, *moved = spare + job * states, sum = 0.0;
        for (int j = 0; j < states; ++j) row[j] = j == job % states;
        for (long long t = first; t < stop; ++t) {
            sum += log(chain.advance(t, row, moved));
            for (int j = 0; j < states; ++j) row[j] = moved[j];
        }
        logs[job] = sum;
    }
}

// Job 0 finds the forward values that enter each tile, and job 1 the backward values at its end.
extern "C" __global__ void join_tiles(const double* rows, const double* logs, long long tiles,
                                      int states, double* borders) {
    EACH_JOB(2) {
        const long long way = job ? -1 : 1;
        double* from = borders + (job ? 2 * tiles - 1 : 0) * states;
        for (int j = 0; j < states; ++j) from[j] = 1.0 / states;
        for (long long done = 1, k = job * (tiles - 1); done < tiles; ++done, k += way) {
            const double *matrix = rows + k * states * states, *scale = logs + k * states;
            double *to = from + way * states, top = scale[0];
            for (int i = 0; i < states; ++i) top = scale[i] > top ? scale[i] : top, to[i] = 0.0;
            for (int i = 0; i < states; ++i) {
                const double size = exp(scale[i] - top);
                for (int j = 0; j < states; ++j)
                    to[job ? i : j] += from[job ? j : i] * size * matrix[i * states + j];
            }
            normalise(to, states);
            from = to;
        }
    }
}

// One job for each tile's forward values, and then one for each tile's backward values.
extern "C" __global__ void recursions(CHAIN_ARGUMENTS, const double* borders, double* forward,
                                      double* backward) {
    const Chain chain = CHAIN;
    const long long tiles = (steps + tile - 1) / tile;
    EACH_JOB(2 * tiles) {
        const long long first = job % tiles * tile, stop = first + tile < steps ? first + tile : steps;
        const double* last = borders + job * states;
        if (job < tiles) {
            for (long long t = first; t < stop; last = forward + t * states, ++t)
                chain.advance(t, last, forward + t * states);
            continue;
        }
        for (int j = 0; j < states; ++j) backward[(stop - 1) * states + j] = last[j];
        for (long long t = stop - 1; t > first; --t) {
            const bool opens = chain.opens(t);
            double* earlier = backward + (t - 1) * states;
            for (int i = 0; i < states; ++i) {
                double value = 0.0;
                for (int j = 0; j < states; ++j) value += chain.entry(t, i, j) * earlier[states + j];
                earlier[i] = opens ? 1.0 : value;
            }
            normalise(earlier, states);
        }
    }
}

// One job for each step: it scales its backward values, and adds to the sums.
extern "C" __global__ void expectations(CHAIN_ARGUMENTS, const long long* blocks, int n_blocks,
                                        const double* forward, double* backward, double* counts,
                                        double* opening, double* log_likelihood) {
    const Chain chain = CHAIN;
    double logs = 0.0;
    EACH_JOB(steps) {
        const int stretch = holding(ends, stretches, job);
        const bool opens = ends[stretch] == job;
        const double* before = opens ? start : forward + (job - 1) * states;
        double *later = backward + job * states, both = 0.0, scale = 0.0;
        for (int j = 0; j < states; ++j) both += forward[job * states + j] * later[j];
        for (int j = 0; j < states; ++j) later[j] /= both;
        for (int e = 0; e < states * states; ++e)
            scale += before[e / states] * chain.entry(job, e / states, e % states);
        logs += log(scale);
        const long long block = holding(blocks, n_blocks, job);
        for (int e = 0; e < states * states; ++e) {
            const int i = e / states, j = e % states;
            const double pair = before[i] * chain.entry(job, i, j) * later[j] / scale;
            if (opens) opening[(long long)stretch * states + i] += pair;
            for (int c = 0; n_blocks && c < components; ++c)
                atomicAdd(counts + block * components * n_symbols * states * states + chain.place(job, c, i, j), pair);
        }
    }
    atomicAdd(log_likelihood, logs);
}
