// Sums over cells of frames, and a user's bin numbers.
//
// `team` neighbouring threads share a cell, so that wide cells are read side by side.
// `cells` has each one's first frame, and then each one's stop. `sums` has each one's total, and
// then each one's number of frames.

// The value within limits: from the lower limit, or as its distance from a centre that is not NaN.
struct Level {
    double low, high, centre;

    template <typename Real>
    __device__ bool operator()(const Real* at, double& value) const {
        const double x = *at;
        value = centre != centre ? x - low : x > centre ? x - centre : centre - x;
        return x >= low && x <= high;
    }
};

// `rule` has the bounds, the limits, the coefficients, the peaks, and the log-likelihood ratio at each peak.
struct LogRatio {
    const double* rule;
    int order, n_peaks;

    template <typename Real>
    __device__ bool operator()(const Real* at, double& value) const {
        double left = 0.0;
        for (int back = 0; back <= order; ++back) {
            double x = at[order - back];
            if (!(x >= rule[0] && x < rule[1] && x >= -1.7976931348623157e308)) return false;
            if (order) x = x < rule[2] ? rule[2] : x > rule[3] ? rule[3] : x;
            left += back ? -rule[3 + back] * x : x;
        }
        const double* peaks = rule + 4 + order;
        const double* values = peaks + n_peaks;
        int k = 0;
        while (k + 2 < n_peaks && left >= peaks[k + 1]) ++k;
        const double share = (left - peaks[k]) / (peaks[k + 1] - peaks[k]);
        value = values[k] + (share < 0.0 ? 0.0 : share > 1.0 ? 1.0 : share) * (values[k + 1] - values[k]);
        return true;
    }
};

template <typename Real, typename Rule>
__device__ void add_up(const Real* signal, const long long* cells, long long n_cells, int team,
                       Rule rule, double* sums) {
    const long long stride = (long long)gridDim.x * blockDim.x;
    for (long long job = (long long)blockIdx.x * blockDim.x + threadIdx.x; job < n_cells * team;
         job += stride) {
        const long long cell = job / team;
        double total = 0.0, count = 0.0, value = 0.0;
        for (long long t = cells[cell] + job % team; t < cells[n_cells + cell]; t += team) {
            if (!rule(signal + t, value)) continue;
            total += value;
            count += 1.0;
        }
        atomicAdd(sums + cell, total);
        atomicAdd(sums + n_cells + cell, count);
    }
}

extern "C" __global__ void cell_sums_32(const float* signal, const long long* cells,
                                        long long n_cells, int team, double low, double high,
                                        double centre, double* sums) {
    add_up(signal, cells, n_cells, team, Level{low, high, centre}, sums);
}

extern "C" __global__ void cell_sums_64(const double* signal, const long long* cells,
                                        long long n_cells, int team, double low, double high,
                                        double centre, double* sums) {
    add_up(signal, cells, n_cells, team, Level{low, high, centre}, sums);
}

extern "C" __global__ void cell_log_ratios_32(const float* signal, const long long* cells,
                                            long long n_cells, int team, const double* rule,
                                            int order, int n_peaks, double* sums) {
    add_up(signal, cells, n_cells, team, LogRatio{rule, order, n_peaks}, sums);
}

extern "C" __global__ void cell_log_ratios_64(const double* signal, const long long* cells,
                                            long long n_cells, int team, const double* rule,
                                            int order, int n_peaks, double* sums) {
    add_up(signal, cells, n_cells, team, LogRatio{rule, order, n_peaks}, sums);
}

// `numbers` are integers of `bytes` each. One that is neither a bin nor -1 is counted as a stray.
extern "C" __global__ void adopt_bins(const unsigned char* numbers, long long frames, int bytes,
                                      int is_signed, int n_bins, unsigned short* index,
                                      unsigned long long* strays) {
    const unsigned long long minus_one = ~0ULL >> (64 - 8 * bytes);
    const long long stride = (long long)gridDim.x * blockDim.x;
    unsigned long long stray = 0;
    for (long long t = (long long)blockIdx.x * blockDim.x + threadIdx.x; t < frames; t += stride) {
        const unsigned long long bits =
            bytes == 1   ? numbers[t]
            : bytes == 2 ? reinterpret_cast<const unsigned short*>(numbers)[t]
            : bytes == 4 ? reinterpret_cast<const unsigned int*>(numbers)[t]
                         : reinterpret_cast<const unsigned long long*>(numbers)[t];
        const bool negative = is_signed && bits > minus_one >> 1;
        const bool inside = !negative && bits < (unsigned long long)n_bins;
        index[t] = (unsigned short)(inside ? bits : n_bins);
        stray += !inside && !(negative && bits == minus_one);
    }
    if (stray) atomicAdd(strays, stray);
}
