// Runs a grid one block at a time, and a block's threads one at a time from barrier to barrier.
//
// Kernels are built with the sanitizers' instrumentation but linked to the hooks below, so every
// access to memory is checked against the launch's arrays and against the other threads' accesses.
#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <numeric>
#include <random>
#include <vector>

#include "fibre.h"

struct Dim3 { unsigned x, y, z; };

// A stamp numbers one thread's run between two barriers. Each 4-byte word remembers three.
struct Shadow { uint32_t written, read, seen; };

struct Region {
    uintptr_t start, size;
    Shadow* shadow;  // null if the array is only read and its traffic is not measured
    long writable;
    uintptr_t reach;  // result: the end of the highest access
};

enum Order { FORWARD, BACKWARD, SHUFFLED };

struct Launch {
    long (*run_thread)(const char*);
    const char* arguments;
    Dim3 grid, block;
    uintptr_t image[3];  // constants from [0] to [1], shared memory from [1] to [2]
    Region* regions;
    long region_count, order, first_block, detect_races;
    long flops, bytes, barriers;  // results
    char fault[200];
};

extern "C" { Dim3 threadIdx, blockIdx, blockDim, gridDim; }

namespace {
constexpr size_t MAX_THREADS = 1024, STACK = 64 * 1024 + 320;  // staggered, to spread cache sets
alignas(64) char stacks[MAX_THREADS][STACK];
Context scheduler, contexts[MAX_THREADS], *running;
bool finished;
Launch* launch;
Region shared;
uint32_t stamp, launch_start, block_start, phase_start;

[[noreturn]] __attribute__((cold)) void fail(const char* what, const Region* region = nullptr) {
    char where[40] = "";
    if (region == &shared) snprintf(where, sizeof where, " in shared memory");
    else if (region) snprintf(where, sizeof where, " in array %d", int(region - launch->regions));
    snprintf(launch->fault, sizeof launch->fault, "%s%s, by thread (%u, %u) of block %u", what,
             where, threadIdx.x, threadIdx.y, blockIdx.x);
    switch_context(running, &scheduler);
    __builtin_unreachable();
}

// Whether nothing orders that access before this thread's: neither a launch nor a barrier.
inline bool concurrent(uint32_t other) {
    return other >= launch_start && other != stamp && (other < block_start || other >= phase_start);
}

template <bool WRITE> inline void track(Region& region, Shadow& word) {
    if (launch->detect_races) {
        if (concurrent(word.written) || (WRITE && concurrent(word.read))) fail("race", &region);
        if (!WRITE && &region == &shared && word.written < block_start)
            fail("uninitialised read", &region);
    }
    // Traffic: a word is fetched once and stored once, and again after each barrier.
    const uint32_t since = phase_start > block_start ? phase_start : launch_start;
    if (&region != &shared) launch->bytes += 4 * ((WRITE ? word.written : word.seen) < since);
    word.seen = stamp;
    if (WRITE) word.written = stamp;
    else if (!concurrent(word.read)) word.read = stamp;
}

template <bool WRITE> inline void access(void* pointer, size_t size, size_t alignment) {
    const uintptr_t address = uintptr_t(pointer);
    if (address - uintptr_t(stacks) < sizeof stacks) return;
    Region *region = launch->regions, *end = region + launch->region_count;
    while (region != end && address - region->start >= region->size) region++;
    if (region == end) {
        if (address - shared.start < shared.size) region = &shared;
        else if (!WRITE && address >= launch->image[0] && address < launch->image[1]) return;
        else fail(WRITE ? "write out of bounds" : "read out of bounds");
    }
    const uintptr_t offset = address - region->start;
    if (offset + size > region->size) fail("access out of bounds", region);
    if (address % alignment) fail("misaligned access", region);
    if (WRITE && !region->writable) fail("write to constant data", region);
    region->reach = std::max(region->reach, offset + size);
    if (region->shadow)
        for (size_t word = offset / 4; word < (offset + size + 3) / 4; word++)
            track<WRITE>(*region, region->shadow[word]);
}

void thread_body() {
    const long flops = launch->run_thread(launch->arguments);
    launch->flops += flops;
    finished = true;
    switch_context(running, &scheduler);
}

void arrange(std::vector<unsigned>& indices) {
    static std::minstd_rand random;
    if (launch->order == SHUFFLED) std::shuffle(indices.begin(), indices.end(), random);
}

std::vector<unsigned> ordered(unsigned first, unsigned end) {
    std::vector<unsigned> indices(end - first);
    std::iota(indices.begin(), indices.end(), first);
    if (launch->order == BACKWARD) std::reverse(indices.begin(), indices.end());
    arrange(indices);
    return indices;
}

Dim3 position(unsigned index, Dim3 extent) {
    return {index % extent.x, index / extent.x % extent.y, index / extent.x / extent.y};
}

bool run_block(std::vector<unsigned>& threads, const std::vector<Dim3>& positions) {
    block_start = stamp + 1;
    for (bool first = true;; first = false) {
        phase_start = stamp + 1;
        size_t waiting = 0;
        for (unsigned thread : threads) {
            threadIdx = positions[thread];
            running = &contexts[thread];
            if (first) make_context(running, stacks[waiting], STACK, thread_body);
            stamp++, finished = false;
            switch_context(&scheduler, running);
            if (launch->fault[0]) return false;
            waiting += !finished;
        }
        if (waiting == 0) return true;
        if (waiting < threads.size()) {
            snprintf(launch->fault, sizeof launch->fault,
                     "only %zu of %zu threads reach a barrier", waiting, threads.size());
            return false;
        }
        launch->barriers++;
        arrange(threads);
    }
}
}

extern "C" {
void run_grid(Launch* request) {
    launch = request;
    gridDim = launch->grid, blockDim = launch->block;
    launch_start = stamp + 1;
    std::vector<Shadow> shadow((launch->image[2] - launch->image[1]) / 4 + 1);
    shared = {launch->image[1], launch->image[2] - launch->image[1], shadow.data(), true, 0};
    auto threads = ordered(0, blockDim.x * blockDim.y * blockDim.z);
    std::vector<Dim3> positions;
    for (unsigned i = 0; i < threads.size(); i++) positions.push_back(position(i, blockDim));
#ifdef __x86_64__
    const unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(mode | 0x8040);  // CuPy always compiles with -ftz=true
#endif
    for (unsigned block : ordered(launch->first_block, gridDim.x * gridDim.y * gridDim.z)) {
        blockIdx = position(block, gridDim);
        std::fill_n(reinterpret_cast<char*>(shared.start), shared.size, -1);  // NaN
        std::fill(shadow.begin(), shadow.end(), Shadow{});
        if (!run_block(threads, positions)) break;
    }
#ifdef __x86_64__
    __builtin_ia32_ldmxcsr(mode);
#endif
}

void __syncthreads() { switch_context(running, &scheduler); }

#define HOOKS(N, ALIGNMENT)                                                       \
    void __tsan_read##N(void* address) { access<false>(address, N, ALIGNMENT); } \
    void __tsan_write##N(void* address) { access<true>(address, N, ALIGNMENT); }
HOOKS(1, 1) HOOKS(2, 2) HOOKS(4, 4) HOOKS(8, 8) HOOKS(16, 16)
void __tsan_read_range(void* address, size_t size) { access<false>(address, size, 1); }
void __tsan_write_range(void* address, size_t size) { access<true>(address, size, 1); }
void __tsan_init() {}
void __ubsan_handle_out_of_bounds_abort() { fail("index out of bounds of a local or shared array"); }
void __ubsan_handle_add_overflow_abort() { fail("integer overflow"); }
void __ubsan_handle_sub_overflow_abort() { fail("integer overflow"); }
void __ubsan_handle_mul_overflow_abort() { fail("integer overflow"); }
void __ubsan_handle_negate_overflow_abort() { fail("integer overflow"); }
void __ubsan_handle_divrem_overflow_abort() { fail("integer division by zero"); }
}
