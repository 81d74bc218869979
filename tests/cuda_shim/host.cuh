// Just enough of CUDA for its source to build on the host: no more than bare NVRTC offers.
#define __CUDACC__
#define __CUDACC_RTC__
#define __device__
// Hidden, or a call to `advance` would reach the C library's function of that name.
#define __global__ __attribute__((visibility("hidden")))
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))

struct ShimIndex { unsigned x; };
static thread_local ShimIndex blockIdx, blockDim, threadIdx;

#define SHIM_MATH(name, ...)                              \
    extern "C" double name(__VA_ARGS__(double)) noexcept; \
    extern "C" float name##f(__VA_ARGS__(float)) noexcept;
#define SHIM_ONE(type) type
#define SHIM_TWO(type) type, type
#define SHIM_THREE(type) type, type, type
SHIM_MATH(fabs, SHIM_ONE) SHIM_MATH(floor, SHIM_ONE) SHIM_MATH(rint, SHIM_ONE) SHIM_MATH(sqrt, SHIM_ONE)
SHIM_MATH(exp, SHIM_ONE) SHIM_MATH(expm1, SHIM_ONE) SHIM_MATH(log, SHIM_ONE) SHIM_MATH(log1p, SHIM_ONE)
SHIM_MATH(log10, SHIM_ONE) SHIM_MATH(sin, SHIM_ONE) SHIM_MATH(cos, SHIM_ONE) SHIM_MATH(tan, SHIM_ONE)
SHIM_MATH(tanh, SHIM_ONE) SHIM_MATH(atan, SHIM_ONE) SHIM_MATH(pow, SHIM_TWO) SHIM_MATH(fma, SHIM_THREE)

inline void sincospif(float x, float* sine, float* cosine) {
    const double whole = rint(x), rest = x - whole, sign = whole == 2 * floor(whole / 2) ? 1 : -1;
    *sine = float(sign * sin(rest * 3.141592653589793));
    *cosine = float(sign * sin((0.5 - fabs(rest)) * 3.141592653589793));
}

inline float __int_as_float(int bits) {
    float x;
    __builtin_memcpy(&x, &bits, sizeof x);
    return x;
}

namespace shim {

// NumPy's letter for each type that a kernel may take; capitals are pointers.
template <class T> constexpr char letter = '?';
template <> constexpr char letter<int> = 'i';
template <> constexpr char letter<float> = 'f';
template <> constexpr char letter<double> = 'd';
template <class T> constexpr char letter<T*> = letter<T> - 'a' + 'A';
template <class T> constexpr char letter<const T*> = letter<T*>;

template <class... Types> const char* signature(void (*)(Types...)) {
    static const char letters[] = {letter<Types>..., 0};
    return letters;
}

// As with cuLaunchKernel, `arguments` points at each argument's bytes. Blocks run last to first, since
// nothing may depend on their order.
template <class... Types>
void walk(void (*kernel)(Types...), unsigned blocks, unsigned threads, void** arguments) {
    struct Call {
        Call(void (*kernel)(Types...), Types... values) { kernel(values...); }
    };
    blockDim.x = threads;
    for (unsigned block = blocks; block-- > 0;)
        for (unsigned thread = 0; thread < threads; ++thread) {
            blockIdx.x = block;
            threadIdx.x = thread;
            void** next = arguments;
            Call{kernel, *static_cast<Types*>(*next++)...};  // braces evaluate from left to right
        }
}

}  // namespace shim

#define SHIM_PUBLIC extern "C" __attribute__((visibility("default")))
#define SHIM_EXPORT(name)                                                                 \
    SHIM_PUBLIC const char* signature_##name() { return shim::signature(name); }          \
    SHIM_PUBLIC void walk_##name(unsigned blocks, unsigned threads, void** arguments) {   \
        shim::walk(name, blocks, threads, arguments);                                     \
    }
