// The execution model that lets one kernel source run on a GPU and on a CPU.
//
// Every entry point is `template <class R, int LANES> KERNEL void name(Index count, ...)`.
// R is float or double and LANES the number of right-hand sides, the innermost index of a field.
// A value of type Vec<R, LANES> is one lane on a GPU and a SIMD vector of lanes on a CPU.
//
//   KERNEL       FOR_ITEMS shares `count` independent items among all threads.
//   TEAM_KERNEL  FOR_TEAMS shares `count` tasks among teams, FOR_MEMBERS shares a task's work
//                within its team. A team is a CUDA thread block, or one CPU thread.
//   FOR_LANES    visits the lanes that this thread owns, a Vec at a time; FOR_EACH_LANE, singly.
//
// No standard header is included, because NVRTC has none.
#pragma once

using Index = long long;

#ifdef __CUDACC__
// Blocks are (LANES, threads / LANES); the thread counts are repeated in backend/launch_shape.py.
constexpr int ITEM_THREADS = 128, TEAM_THREADS = 256;
#define KERNEL __global__ __launch_bounds__(ITEM_THREADS)
#define TEAM_KERNEL __global__  // without team_sum, the backend chooses its threads
#define INLINE __device__ __forceinline__
#define MEMBER INLINE
#define UNROLL _Pragma("unroll")
#define NO_UNROLL _Pragma("unroll 1")
// For a long loop of independent loads: a GPU hides their latency only with several in flight.
#define OVERLAP_LOADS _Pragma("unroll 6")
#define OVERLAP_FEW_LOADS _Pragma("unroll 3")  // where six would spill

template <class R, int LANES> using Vec = R;
template <class R, int LANES> using Wide = double;
// A thread passes LANES / WIDTH times through FOR_LANES.
template <class R, int LANES> constexpr int WIDTH = LANES;
template <class R, int LANES> INLINE int pass(int) { return 0; }

#define FOR_ITEMS(i, count)                                                   \
    for (Index i = Index(blockIdx.x) * blockDim.y + threadIdx.y; i < (count); \
         i += Index(gridDim.x) * blockDim.y)
#define FOR_TEAMS(task, count) for (Index task = blockIdx.x; task < (count); task += gridDim.x)
#define FOR_MEMBERS(i, count) for (int i = threadIdx.y; i < (count); i += blockDim.y)
#define FOR_LANES(lane) for (int lane = threadIdx.x, once = 1; once; once = 0)
#define FOR_EACH_LANE FOR_LANES

INLINE int team_index() { return blockIdx.x; }
INLINE bool team_leader() { return threadIdx.y == 0; }
INLINE void team_barrier() { __syncthreads(); }
constexpr bool PREFETCHES = false;
template <int COUNT, class T> INLINE void prefetch_all(const T*) {}
template <class T> INLINE T* reloaded(T* pointer) { return pointer; }

// Each lane's sum over the team's members, in a fixed order. Also a barrier.
template <int LANES> INLINE double team_sum(double mine) {
    constexpr int MEMBERS = TEAM_THREADS / LANES, ROWS = MEMBERS < 8 ? MEMBERS : 8;
    __shared__ double parts[MEMBERS][LANES];
    parts[threadIdx.y][threadIdx.x] = mine;
    __syncthreads();
    if constexpr (MEMBERS > ROWS) {  // a narrow batch has too many members for each to add them all
        if (threadIdx.y < ROWS) {
            for (int member = threadIdx.y + ROWS; member < MEMBERS; member += ROWS)
                mine += parts[member][threadIdx.x];
            parts[threadIdx.y][threadIdx.x] = mine;
        }
        __syncthreads();
    }
    double sum = 0;
    for (int row = 0; row < ROWS; row++) sum += parts[row][threadIdx.x];
    __syncthreads();
    return sum;
}

template <class V, class T> INLINE V load(const T* from) { return V(*from); }
template <class T, class V> INLINE void store(T* to, V value) { *to = T(value); }
template <class To, class From> INLINE To convert(From value) { return To(value); }

#else
#define KERNEL static
#define TEAM_KERNEL static
#define INLINE static inline __attribute__((always_inline))
#define MEMBER __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 24")
#define NO_UNROLL _Pragma("GCC unroll 1")
#define OVERLAP_LOADS NO_UNROLL
#define OVERLAP_FEW_LOADS NO_UNROLL

#if defined(__AVX512F__)
constexpr int SIMD_BYTES = 64;
#elif defined(__AVX__)
constexpr int SIMD_BYTES = 32;
#else
constexpr int SIMD_BYTES = 16;
#endif

template <class T, int N> struct Simd {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
    typedef T unaligned __attribute__((vector_size(N * sizeof(T)), aligned(sizeof(T))));
};
template <class R, int LANES>
constexpr int WIDTH = LANES * sizeof(R) < SIMD_BYTES ? LANES : SIMD_BYTES / sizeof(R);
template <class R, int LANES> using Vec = typename Simd<R, WIDTH<R, LANES>>::type;
template <class R, int LANES> using Wide = typename Simd<double, WIDTH<R, LANES>>::type;
template <class R, int LANES> INLINE int pass(int lane) { return lane / WIDTH<R, LANES>; }

#ifdef _OPENMP
extern "C" int omp_get_thread_num() noexcept;
extern "C" int omp_get_num_threads() noexcept;
INLINE int team_index() { return omp_get_thread_num(); }
INLINE int team_count() { return omp_get_num_threads(); }
#else
INLINE int team_index() { return 0; }
INLINE int team_count() { return 1; }
#endif

// Work is handed out as threads come free, because cores seldom run at one speed.
#define PRAGMA(text) _Pragma(#text)
#define FOR_ITEMS(i, count)                                                  \
    PRAGMA(omp for schedule(dynamic, (count) / (16 * team_count()) + 1) nowait) \
    for (Index i = 0; i < (count); i++)
#define FOR_TEAMS(task, count) FOR_ITEMS(task, count)
#define FOR_MEMBERS(i, count) for (int i = 0; i < (count); i++)
#define FOR_LANES(lane) NO_UNROLL for (int lane = 0; lane < LANES; lane += WIDTH<R, LANES>)
#define FOR_EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)

INLINE bool team_leader() { return true; }
INLINE void team_barrier() {}
constexpr bool PREFETCHES = true;
// A hint to fetch COUNT elements. The address need not be valid.
template <int COUNT, class T> INLINE void prefetch_all(const T* from) {
    UNROLL for (int byte = 0; byte < int(COUNT * sizeof(T)); byte += 64)
        __builtin_prefetch(reinterpret_cast<const char*>(from) + byte, 0, 2);
}
// Hides that a matrix was read before. Broadcasting it again is cheaper than keeping it spilled.
template <class T> INLINE T* reloaded(T* pointer) {
    asm volatile("" : "+r"(pointer));
    return pointer;
}
template <int LANES, class W> INLINE W team_sum(W mine) { return mine; }

template <class V> constexpr int LENGTH = sizeof(V) / sizeof(V{}[0]);
template <class To, class From> INLINE To convert(From value) {
    return __builtin_convertvector(value, To);
}
// Loads and stores convert between the precision in memory and that of V.
template <class V, class T> INLINE V load(const T* from) {
    return convert<V>(*reinterpret_cast<const typename Simd<T, LENGTH<V>>::unaligned*>(from));
}
template <class T, class V> INLINE void store(T* to, V value) {
    using Stored = Simd<T, LENGTH<V>>;
    *reinterpret_cast<typename Stored::unaligned*>(to) = convert<typename Stored::type>(value);
}

// Denormals, into which a time-slice source decays, are slow; CuPy flushes them as well.
struct FlushDenormals {
#ifdef __SSE__
    const unsigned saved = __builtin_ia32_stmxcsr();
    FlushDenormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
    ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#endif
};
#endif
