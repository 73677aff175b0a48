// The E step of a batch of hidden Markov models. The grid's second axis has the models.
//
// The file is compiled for each number of STATES, so that a thread's vectors lie in registers.
// Each tile of steps has a transfer matrix. A scan joins those, FAN at a time: `join_matrices`
// goes up the tree, and `spread_borders` comes down it. Then each tile runs both recursions alone.

#ifndef STATES
#define STATES 2
#endif
#define TILE 32
#define FAN 32
#define TINY 1e-300
#define FAINT 1e-100

#define EACH_STATE(j) _Pragma("unroll") for (int j = 0; j < STATES; ++j)
#define EACH_JOB(jobs)                                                                       \
    for (long long job = (long long)blockIdx.x * blockDim.x + threadIdx.x; job < (jobs);     \
         job += (long long)gridDim.x * blockDim.x)
// `symbols_apart` is 0 where the models share their symbols.
#define CHAIN_ARGUMENTS                                                                      \
    const int *symbols, long long symbols_apart, int components, const double *transfer,     \
        int n_symbols, const double *likelihood, int weighted, const double *start,          \
        const long long *ends, int stretches, long long steps
#define CHAIN                                                                                \
    {symbols + blockIdx.y * symbols_apart, components,                                       \
     transfer + (long long)blockIdx.y * components * n_symbols * STATES * STATES, n_symbols, \
     likelihood, weighted}

extern __shared__ double pool[];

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

__device__ long long lesser(long long a, long long b) { return a < b ? a : b; }

struct Vector {
    double at[STATES];

    __device__ static Vector from(const double* values) {
        Vector found;
        EACH_STATE(j) found.at[j] = values[j];
        return found;
    }
    __device__ static Vector all(double value) {
        Vector found;
        EACH_STATE(j) found.at[j] = value;
        return found;
    }
    __device__ static Vector unit(int state) {
        Vector found;
        EACH_STATE(j) found.at[j] = j == state;
        return found;
    }
    __device__ void to(double* values) const { EACH_STATE(j) values[j] = at[j]; }
    __device__ double dot(const Vector& other) const {
        double sum = 0.0;
        EACH_STATE(j) sum += at[j] * other.at[j];
        return sum;
    }
    // Never 0, for the row of a state that only pads its model is.
    __device__ double total() const { return dot(all(1.0)) + TINY; }
    __device__ Vector times(double factor) const {
        Vector found;
        EACH_STATE(j) found.at[j] = at[j] * factor;
        return found;
    }
    __device__ void add(const Vector& other, double factor) { EACH_STATE(j) at[j] += other.at[j] * factor; }
    // Returns the logarithm of what the sum was.
    __device__ double normalise() {
        const double sum = total();
        *this = times(1.0 / sum);
        return log(sum);
    }
};

struct Chain {
    const int* symbols;
    int components;
    const double* transfer;
    int n_symbols;
    const double* likelihood;
    int weighted;

    __device__ int place(long long t, int c, int i) const {
        return ((c * n_symbols + symbols[t * components + c]) * STATES + i) * STATES;
    }
    __device__ Vector row(long long t, int i) const {
        Vector found = weighted ? Vector::from(likelihood + t * STATES) : Vector::all(1.0);
        for (int c = 0; c < components; ++c) {
            const double* own = transfer + place(t, c, i);
            EACH_STATE(j) found.at[j] *= own[j];
        }
        return found;
    }
    __device__ Vector advance(long long t, const Vector& before) const {
        Vector after = Vector::all(0.0);
        EACH_STATE(i) after.add(row(t, i), before.at[i]);
        return after;
    }
};

// A matrix is its rows, each of which sums to 1 and is followed by the logarithm of its scale.
#define ROW (STATES + 1)
#define MATRIX (STATES * ROW)

// The rows' scales over the largest, whose logarithm goes to `top`.
__device__ Vector scales_of(const double* matrix, double& top) {
    Vector found;
    top = matrix[STATES];
    EACH_STATE(i) top = fmax(top, matrix[i * ROW + STATES]);
    EACH_STATE(i) found.at[i] = exp(matrix[i * ROW + STATES] - top);
    return found;
}

// A row vector times a matrix, normalised. Returns the logarithm of its scale.
__device__ double forward_through(const double* matrix, Vector& values) {
    double top;
    const Vector scales = scales_of(matrix, top), before = values;
    values = Vector::all(0.0);
    EACH_STATE(i) values.add(Vector::from(matrix + i * ROW), before.at[i] * scales.at[i]);
    return top + values.normalise();
}

__device__ void backward_through(const double* matrix, Vector& values) {
    double top;
    const Vector scales = scales_of(matrix, top), later = values;
    EACH_STATE(i) values.at[i] = scales.at[i] * Vector::from(matrix + i * ROW).dot(later);
    values.normalise();
}

// One job for each row of each tile's matrix.
extern "C" __global__ void tile_products(CHAIN_ARGUMENTS, double* matrices) {
    const Chain chain = CHAIN;
    const long long rows = (steps + TILE - 1) / TILE * STATES;
    EACH_JOB(rows) {
        const long long first = job / STATES * TILE, stop = lesser(first + TILE, steps);
        int stretch = holding(ends, stretches, first);
        Vector row = Vector::unit(job % STATES);
        double scale = 0.0;
        for (long long t = first; t < stop; ++t) {
            stretch += t == ends[stretch + 1];
            if (t == ends[stretch]) row = Vector::from(start + blockIdx.y * STATES).times(row.total());
            row = chain.advance(t, row);
            if (row.total() < FAINT || row.total() > 1.0 / FAINT) scale += row.normalise();
        }
        double* own = matrices + (blockIdx.y * rows + job) * ROW;
        own[STATES] = scale + row.normalise();
        row.to(own);
    }
}

// One job for each row of the product of each FAN of `count` matrices.
extern "C" __global__ void join_matrices(const double* matrices, long long count, double* joined) {
    const long long rows = (count + FAN - 1) / FAN * STATES;
    EACH_JOB(rows) {
        const long long first = job / STATES * FAN;
        Vector row = Vector::unit(job % STATES);
        double scale = 0.0;
        for (long long k = first; k < lesser(first + FAN, count); ++k)
            scale += forward_through(matrices + (blockIdx.y * count + k) * MATRIX, row);
        double* own = joined + (blockIdx.y * rows + job) * ROW;
        row.to(own);
        own[STATES] = scale;
    }
}

// A matrix's borders are the forward values that enter it, and the backward values at its end.
// From those of each FAN of matrices, two jobs find those of its members. One FAN alone needs none.
extern "C" __global__ void spread_borders(const double* matrices, long long count,
                                          const double* outer, double* borders) {
    const long long fans = (count + FAN - 1) / FAN;
    EACH_JOB(2 * fans) {
        const int back = job >= fans;
        const long long fan = job - back * fans, first = fan * FAN, size = lesser(FAN, count - first);
        Vector values = Vector::all(1.0 / STATES);
        if (fans > 1) values = Vector::from(outer + ((blockIdx.y * fans + fan) * 2 + back) * STATES);
        for (long long done = 0; done < size; ++done) {
            const long long k = blockIdx.y * count + first + (back ? size - 1 - done : done);
            values.to(borders + (2 * k + back) * STATES);
            if (back) backward_through(matrices + k * MATRIX, values);
            else forward_through(matrices + k * MATRIX, values);
        }
    }
}

// One job for each tile. With `kept` 1, `backward` gets the posterior of each step; with 2, it and
// `forward` get their own values. If `in_shared`, the counts of the group in which a block of
// threads begins are gathered in shared memory.
extern "C" __global__ void expectations(CHAIN_ARGUMENTS, const double* borders, const long long* groups,
                                        int n_groups, int in_shared, int kept, double* forward,
                                        double* backward, double* counts, double* opening,
                                        double* log_likelihood) {
    const Chain chain = CHAIN;
    const int table = components * n_symbols * STATES * STATES;
    const long long tiles = (steps + TILE - 1) / TILE, opens = (long long)blockIdx.x * blockDim.x * TILE;
    const int near = holding(groups, n_groups, opens);
    const Vector afresh = Vector::from(start + blockIdx.y * STATES);
    counts += (long long)blockIdx.y * n_groups * table;
    opening += (long long)blockIdx.y * stretches * STATES;
    log_likelihood += (long long)blockIdx.y * stretches;
    for (int e = threadIdx.x; e < in_shared * table; e += blockDim.x) pool[e] = 0.0;
    __syncthreads();

    EACH_JOB(tiles) {
        const long long first = job * TILE, stop = lesser(first + TILE, steps);
        const double* own = borders + (blockIdx.y * tiles + job) * 2 * STATES;
        int stretch = holding(ends, stretches, first);
        Vector past[TILE + 1];
        past[0] = Vector::from(own);
        double logs = 0.0, product = 1.0;
        for (long long t = first; t < stop; ++t) {
            stretch += t == ends[stretch + 1];
            const Vector after = chain.advance(t, t == ends[stretch] ? afresh : past[t - first]);
            past[t - first + 1] = after.times(1.0 / after.total());
            product *= after.total();
            const bool last = t + 1 == lesser(stop, ends[stretch + 1]);
            if (last || product < FAINT || product > 1.0 / FAINT) logs += log(product), product = 1.0;
            if (last) atomicAdd(log_likelihood + stretch, logs), logs = 0.0;
        }

        int group = holding(groups, n_groups, stop - 1);
        Vector later = Vector::from(own + STATES);
        for (long long t = stop - 1; t >= first; --t) {
            while (t < groups[group]) --group;
            const bool is_first = t == ends[stretch];
            const Vector before = is_first ? afresh : past[t - first], after = past[t - first + 1];
            later = later.times(1.0 / after.dot(later));
            const long long at = (blockIdx.y * steps + t) * STATES;
            if (kept == 2) after.to(forward + at), later.to(backward + at);
            if (kept == 1) EACH_STATE(j) backward[at + j] = after.at[j] * later.at[j];

            Vector earlier;
            EACH_STATE(i) earlier.at[i] = chain.row(t, i).dot(later);
            const double share = 1.0 / before.dot(earlier);
            double* sums = in_shared && group == near ? pool : counts + (long long)group * table;
            EACH_STATE(i) {
                if (is_first) opening[stretch * STATES + i] = before.at[i] * earlier.at[i] * share;
                if (!n_groups || before.at[i] == 0.0) continue;
                const Vector row = chain.row(t, i).times(before.at[i] * share);
                for (int c = 0; c < components; ++c)
                    EACH_STATE(j) atomicAdd(sums + chain.place(t, c, i) + j, row.at[j] * later.at[j]);
            }
            later = is_first ? Vector::all(1.0) : earlier;
            stretch -= is_first;
        }
    }

    __syncthreads();
    for (int e = threadIdx.x; e < in_shared * table; e += blockDim.x)
        if (pool[e] != 0.0) atomicAdd(counts + (long long)near * table + e, pool[e]);
}
