// What NVRTC defines for a kernel, on the host. Like NVRTC, it offers no standard header.
#define __CUDACC__ 1
#define __CUDACC_RTC__ 1
#define __global__
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
// Blocks run one at a time, so shared memory is this library's zero-initialised data.
#define __shared__ static

struct Dim3 { unsigned x, y, z; };
extern "C" {
extern const Dim3 threadIdx, blockIdx, blockDim, gridDim;
void __syncthreads();
}

#define UNARY(F)                                                           \
    static inline float F(float x) { return __builtin_##F##f(x); }         \
    static inline float F##f(float x) { return __builtin_##F##f(x); }      \
    static inline double F(double x) { return __builtin_##F(x); }
#define BINARY(F)                                                          \
    static inline float F(float x, float y) { return __builtin_##F##f(x, y); } \
    static inline double F(double x, double y) { return __builtin_##F(x, y); }
UNARY(sqrt) UNARY(cbrt) UNARY(fabs) UNARY(exp) UNARY(log) UNARY(sin) UNARY(cos) UNARY(acos)
BINARY(atan2) BINARY(fmin) BINARY(fmax) BINARY(pow)
#undef UNARY
#undef BINARY

namespace emulation {
// A parameter as the compiler sees it, which owes nothing to the product's reading of the source.
struct Parameter { char kind; int size; bool is_array, is_writable; };
template <class T> constexpr char kind() {
    if constexpr (__is_class(T)) return 'c';
    else return T(0.5) != T(0) ? 'f' : T(-1) < T(0) ? 'i' : 'u';
}
template <class T> constexpr Parameter PARAMETER = {kind<T>(), sizeof(T), false, false};
template <class T> constexpr Parameter PARAMETER<T*> = {kind<T>(), sizeof(T), true, true};
template <class T> constexpr Parameter PARAMETER<const T*> = {kind<T>(), sizeof(T), true, false};

#define UNCHECKED __attribute__((no_sanitize("thread")))
template <class... A> UNCHECKED int describe(void (*)(A...), Parameter* out) {
    int count = 0;
    ((out[count++] = PARAMETER<A>), ...);
    return count;
}

// Each argument has a slot of 16 bytes. Braces fix the order of evaluation.
template <class... A> struct Call {
    UNCHECKED Call(void (*kernel)(A...), A... arguments) { kernel(arguments...); }
};
template <class... A> UNCHECKED void call(void (*kernel)(A...), const char* slot) {
    Call<A...>{kernel, *(A*)((slot += 16) - 16)...};
}
}

#ifdef COUNT_FLOPS
register long flops_ asm("r15");  // build.py adds an increment to each arithmetic instruction
#else
#define flops_ counted_
#endif

extern "C" char __ehdr_start[], __bss_start[], _end[];
#define EXPORT extern "C" UNCHECKED __attribute__((visibility("default")))
#define ENTRY_POINT(...)                                                                      \
    EXPORT int describe(emulation::Parameter* out) { return emulation::describe(__VA_ARGS__, out); } \
    EXPORT void image(char** out) { out[0] = __ehdr_start, out[1] = __bss_start, out[2] = _end; } \
    EXPORT long run_thread(const char* slots) {                                               \
        long counted_ = 0, callers_ = flops_;                                                 \
        flops_ = 0;                                                                           \
        emulation::call(__VA_ARGS__, slots);                                                  \
        const long result_ = flops_;                                                          \
        flops_ = callers_;                                                                    \
        return result_;                                                                       \
    }
