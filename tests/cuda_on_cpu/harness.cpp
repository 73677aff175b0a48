// Runs the kernels of one .cu file (KERNEL_FILE) on CPU threads. Launches arrive on standard
// input; every array goes back on standard output. Two blocks run at once, so that a race
// between blocks shows too.

#include <pthread.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

struct Index { unsigned x, y, z; };
thread_local Index threadIdx, blockIdx;
Index blockDim, gridDim;
thread_local pthread_barrier_t* team_barriers;
thread_local unsigned meetings;

#define __global__
#define __device__
#define __launch_bounds__(threads)
#define __shared__ thread_local
#define pool (*pool_address)
thread_local double pool[];

// Two barriers take turns. With one, the sanitizer would order a thread that wakes late after
// those that have already reached the next meeting, and miss their race.
void __syncthreads() { pthread_barrier_wait(team_barriers + meetings++ % 2); }

int __float_as_int(float value) {
    int bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

// Only the overloads that CUDA has.
unsigned atomicAdd(unsigned* to, unsigned value) {
    return __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
}
void atomicAdd(unsigned long long* to, unsigned long long value) {
    __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
}
void atomicAdd(double* to, double value) {
    double seen, sum;
    __atomic_load(to, &seen, __ATOMIC_RELAXED);
    do sum = seen + value;
    while (!__atomic_compare_exchange(to, &seen, &sum, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
}

#include KERNEL_FILE

struct Argument { long long is_array, kind, item_bytes, bytes; void* data; };
using Arguments = std::vector<Argument>;

[[noreturn]] void fail(const std::string& why) {
    std::fprintf(stderr, "harness: %s\n", why.c_str());
    std::exit(1);
}

template <typename Parameter>
Parameter unpack(const Argument& given, size_t place) {
    using Item = std::remove_pointer_t<Parameter>;
    const char kind = std::is_floating_point_v<Item> ? 'f' : std::is_signed_v<Item> ? 'i' : 'u';
    if (given.is_array != std::is_pointer_v<Parameter> || given.kind != kind ||
        given.item_bytes != sizeof(Item))
        fail("argument " + std::to_string(place) + " has the wrong type");
    if constexpr (std::is_pointer_v<Parameter>) return static_cast<Parameter>(given.data);
    else return *static_cast<Parameter*>(given.data);
}

template <typename... Parameters, size_t... places>
void call(void (*kernel)(Parameters...), const Arguments& given, std::index_sequence<places...>) {
    if (given.size() != sizeof...(Parameters)) fail("the number of arguments is wrong");
    kernel(unpack<Parameters>(given[places], places)...);
}

template <typename... Parameters>
std::function<void(const Arguments&)> wrap(void (*kernel)(Parameters...)) {
    return [kernel](const Arguments& given) {
        call(kernel, given, std::index_sequence_for<Parameters...>());
    };
}

void run(const std::function<void(const Arguments&)>& kernel, const Arguments& given, size_t shared) {
    const unsigned teams = 2, blocks = gridDim.x * gridDim.y * gridDim.z;
    pthread_barrier_t barriers[teams][2];
    void* memory[teams];
    std::vector<std::thread> threads;
    for (unsigned team = 0; team < teams; ++team) {
        for (auto& each : barriers[team]) pthread_barrier_init(&each, nullptr, blockDim.x);
        memory[team] = std::malloc(shared);
        for (unsigned x = 0; x < blockDim.x; ++x)
            threads.emplace_back([&, team, x] {
                threadIdx = {x, 0, 0};
                team_barriers = barriers[team];
                pool_address = static_cast<double(*)[]>(memory[team]);
                for (unsigned k = team; k < blocks; k += teams) {
                    blockIdx = {k % gridDim.x, k / gridDim.x % gridDim.y, k / gridDim.x / gridDim.y};
                    // A block starts on rubbish, as on a GPU.
                    if (x == 0 && shared) std::memset(memory[team], 0x7b, shared);
                    __syncthreads();
                    kernel(given);
                    __syncthreads();
                }
            });
    }
    for (auto& thread : threads) thread.join();
    for (unsigned team = 0; team < teams; ++team) {
        std::free(memory[team]);
        for (auto& each : barriers[team]) pthread_barrier_destroy(&each);
    }
}

void receive(void* into, size_t bytes) {
    if (std::fread(into, 1, bytes, stdin) != bytes) std::exit(0);
}

#define ENTRY(name) {#name, wrap(name)},

int main() {
    const std::map<std::string, std::function<void(const Arguments&)>> kernels = {KERNEL_ENTRIES};
    for (;;) {
        char name[32];
        long long head[6];
        receive(name, sizeof name);
        receive(head, sizeof head);
        gridDim = {unsigned(head[0]), unsigned(head[1]), unsigned(head[2])};
        blockDim = {unsigned(head[3]), 1, 1};
        Arguments given(head[5]);
        for (auto& argument : given) {
            receive(&argument, 4 * sizeof(long long));
            argument.data = std::malloc(argument.bytes);
            receive(argument.data, argument.bytes);
        }
        run(kernels.at(name), given, head[4]);
        for (auto& argument : given) {
            if (argument.is_array) std::fwrite(argument.data, 1, argument.bytes, stdout);
            std::free(argument.data);
        }
        std::fflush(stdout);
    }
}
