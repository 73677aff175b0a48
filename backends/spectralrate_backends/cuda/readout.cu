// The kernels on either side of forward-backward: each model's symbols, and its moments.
// The grid's second axis has the models. The arguments are the fields of a `Readout`.

#define EACH_JOB(jobs)                                                                       \
    for (long long job = (long long)blockIdx.x * blockDim.x + threadIdx.x; job < (jobs);     \
         job += (long long)gridDim.x * blockDim.x)
#define READOUT_ARGUMENTS                                                                    \
    const double *values, const double *previous, const long long *blocks, const double *shift, \
        const double *factor, const double *memory, long long n_blocks, int components, int bins
#define MOMENTS 11

// One job for each block of each component.
extern "C" __global__ void read_symbols(READOUT_ARGUMENTS, int* symbols) {
    symbols += blockIdx.y * blocks[n_blocks] * components;
    EACH_JOB(components * n_blocks) {
        const long long c = job / n_blocks, block = job % n_blocks, row = blockIdx.y * components + c;
        const double by = shift[row * n_blocks + block], times = factor[row * n_blocks + block];
        for (long long t = blocks[block]; t < blocks[block + 1]; ++t) {
            const long long at = t * components + c;
            const double left = (values[at] - by) * times - memory[row] * ((previous[at] - by) * times);
            symbols[at] = left == left ? (int)fmin(fmax(left + bins / 2.0, 0.0), bins - 1.0) : bins;
        }
    }
}

// Likewise. `moments` is (the fields of `Moments`, models, components, blocks).
extern "C" __global__ void block_moments(READOUT_ARGUMENTS, const double* levels, const double* precision,
                                         int states, const int* symbols, const double* posterior,
                                         double* moments) {
    symbols += blockIdx.y * blocks[n_blocks] * components;
    posterior += blockIdx.y * blocks[n_blocks] * states;
    EACH_JOB(components * n_blocks) {
        const long long c = job / n_blocks, block = job % n_blocks, row = blockIdx.y * components + c;
        const double by = shift[row * n_blocks + block], times = factor[row * n_blocks + block];
        double sums[MOMENTS] = {};
        for (long long t = blocks[block]; t < blocks[block + 1]; ++t) {
            const long long at = t * components + c, before = t ? t - 1 : 0;
            if (symbols[at] == bins) continue;
            double count = 0.0, weight = 0.0, first = 0.0, second = 0.0;
            for (int k = 0; k < states; ++k) {
                const double stays = fmin(posterior[t * states + k], posterior[before * states + k]);
                const double own = stays * precision[(row * states + k) * bins + symbols[at]];
                const double level = levels[row * states + k];
                count += stays, weight += own, first += own * level, second += own * level * level;
            }
            const double past = (previous[at] - by) * times, left = (values[at] - by) * times - memory[row] * past;
            const double error = weight * left - first, level_error = first * left - second;
            const double terms[MOMENTS] = {count, weight, first, error, weight * past, second, level_error,
                                           first * past, error * left - level_error, error * past,
                                           weight * past * past};
            for (int k = 0; k < MOMENTS; ++k) sums[k] += terms[k];
        }
        for (int k = 0; k < MOMENTS; ++k)
            moments[((k * gridDim.y + blockIdx.y) * components + c) * n_blocks + block] = sums[k];
    }
}

// One job for each walk. The arrays are (steps, walks), so that neighbours read side by side.
extern "C" __global__ void filter_random_walk(const double* precision, const double* weighted,
                                              const double* variance, long long steps, long long walks,
                                              double* known, double* mean) {
    EACH_JOB(walks) {
        double total = 0.0, sum = 0.0;
        for (long long at = job; at < steps * walks; at += walks) {
            known[at] = total, mean[at] = sum;
            const double kept = 1.0 / (1.0 + variance[at] * (total + precision[at]));
            total = (total + precision[at]) * kept, sum = (sum + weighted[at]) * kept;
        }
    }
}
