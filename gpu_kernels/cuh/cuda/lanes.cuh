// The lane type for GPUs: one point a thread. native/lanes.cuh offers the same names on SIMD vectors.
//
// A kernel that keeps to these names runs on both. Real holds one number for each point in flight and
// Mask one truth value; Scalar is a number that all points share. A point's result must not depend on
// the other lanes, so any(), all(), largest() and share_of_lanes() may only skip or put off work,
// where that changes nothing.
//
// NVRTC has no standard headers, and an unconverted literal such as 0.1 would bring in float64.
#pragma once

#define RS_INLINE __device__ __forceinline__
#define RS_OUTLINE __device__ __noinline__
#define RS_UNROLL _Pragma("unroll")
#define RS_FEW_REGISTERS 0
#define RS_KERNEL extern "C" __global__
#define RS_FOR_POINTS(points, count) for (rs::Points points(count); points.remain(); points.advance())
#define RS_TABLE __device__ const

// For kernels that do no arithmetic on lanes. A thread takes one item, or one span of neighbouring columns.
#define RS_FOR_ITEMS(item, count) if (const int item = blockIdx.x * blockDim.x + threadIdx.x; item < count)
#define RS_FOR_SPANS(first, length, count) RS_FOR_ITEMS(first, count) if (constexpr int length = rs::SPAN; true)

#if RS_PRECISION == 64
#define RS_MATH(name) ::name
#else
#define RS_MATH(name) ::name##f
#endif

namespace rs {

#if RS_PRECISION == 64
using Scalar = double;
#else
using Scalar = float;
#endif
using Real = Scalar;
using Mask = bool;
constexpr int SPAN = 1;

RS_INLINE Scalar infinity() { return __int_as_float(0x7f800000); }
RS_INLINE Scalar not_a_number() { return __int_as_float(0x7fc00000); }

RS_INLINE Mask both(Mask m, Mask n) { return m && n; }
RS_INLINE Mask either(Mask m, Mask n) { return m || n; }
RS_INLINE bool any(Mask m) { return m; }
RS_INLINE bool all(Mask m) { return m; }
// Of the lanes that move in step. A thread cannot see its warp, so there it is a guess.
RS_INLINE float share_of_lanes(Mask) { return 0.25f; }
RS_INLINE Real select(Mask m, Real a, Real b) { return m ? a : b; }
RS_INLINE Real fma(Real a, Real b, Real c) { return RS_MATH(fma)(a, b, c); }

// A NaN in `x` leaves the bound as it is.
RS_INLINE Real keep_min(Real bound, Real x) { return x < bound ? x : bound; }
RS_INLINE Real keep_max(Real bound, Real x) { return x > bound ? x : bound; }

// A NaN on either side gives NaN.
RS_INLINE Real min(Real a, Real b) { return b == b ? keep_min(a, b) : b; }
RS_INLINE Real max(Real a, Real b) { return b == b ? keep_max(a, b) : b; }

// A Real is RS_VECTORS vectors. This names one, so that a long calculation can take them one by one.
struct OneVector {
    RS_INLINE explicit OneVector(int) {}
    RS_INLINE void forget() {}
    template <class Value> RS_INLINE Value of(Value x) const { return x; }
    RS_INLINE void put(Real& to, Real x) const { to = x; }
};

// The maximum over the lanes that are not NaN; minus infinity if all are.
RS_INLINE Scalar largest(Real x) { return keep_max(-infinity(), x); }

RS_INLINE Real abs(Real x) { return RS_MATH(fabs)(x); }
RS_INLINE Real sign(Real x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
RS_INLINE Real floor(Real x) { return RS_MATH(floor)(x); }
RS_INLINE Real sqrt(Real x) { return RS_MATH(sqrt)(x); }
RS_INLINE Real exp(Real x) { return RS_MATH(exp)(x); }
RS_INLINE Real rough_exp(Real x) { return exp(x); }  // may err by 1e-11, where that is faster
RS_INLINE Real expm1(Real x) { return RS_MATH(expm1)(x); }
RS_INLINE Real exprel(Real x) { return x == 0 ? 1 : x == infinity() ? x : expm1(x) / x; }
RS_INLINE Real log(Real x) { return RS_MATH(log)(x); }
RS_INLINE Real log1p(Real x) { return RS_MATH(log1p)(x); }
RS_INLINE Real log10(Real x) { return RS_MATH(log10)(x); }
RS_INLINE Real pow(Real x, Real y) { return RS_MATH(pow)(x, y); }
RS_INLINE Real tanh(Real x) { return RS_MATH(tanh)(x); }
RS_INLINE Real atan(Real x) { return RS_MATH(atan)(x); }

#if RS_PRECISION == 64

RS_INLINE Real sin(Real x) { return ::sin(x); }
RS_INLINE Real cos(Real x) { return ::cos(x); }
RS_INLINE Real tan(Real x) { return ::tan(x); }

#else

// sinf and cosf reduce large angles in float64 and in local memory. Counting half turns needs neither,
// and adds an error of about 1e-15 |x|: far less than rounding x did.
struct Angle {
    float sine, cosine;

    RS_INLINE explicit Angle(float x) {
        const float per_pi = 0.31830987f, per_pi_tail = 1.2841276e-8f;
        const float turns = x * per_pi, tail = fma(x, per_pi_tail, fma(x, per_pi, -turns));
        const float within = turns - 2 * ::rintf(turns * 0.5f), head = within + tail;
        const float rest = ((within - head) + tail) * 3.14159265f;
        float s, c;
        ::sincospif(head, &s, &c);
        const bool small = abs(rest) < 1e-3f;
        sine = small ? fma(rest, c, s) : s;
        cosine = small ? fma(-rest, s, c) : c;
    }
};

RS_INLINE Real sin(Real x) { return Angle(x).sine; }
RS_INLINE Real cos(Real x) { return Angle(x).cosine; }
RS_INLINE Real tan(Real x) { return sin(x) / cos(x); }

#endif

// Lines of numbers that each lane fills at its own pace, and that all then read together.
template <int LINES, int ROWS>
class LaneTable {
    Real cells[LINES][ROWS];

public:
    // Lanes that are not chosen may hold any line.
    RS_INLINE void put(Real line, const Real* values, Mask chosen) {
        if (!chosen) return;
        RS_UNROLL for (int i = 0; i < ROWS; ++i) cells[int(line)][i] = values[i];
    }
    RS_INLINE Real get(int line, int row) const { return cells[line][row]; }
};

// This thread's column in arrays shaped (rows, count), so that a warp's accesses coalesce.
class Points {
    long long count, point;

public:
    RS_INLINE explicit Points(int count)
        : count(count), point((long long)blockIdx.x * blockDim.x + threadIdx.x) {}
    RS_INLINE bool remain() const { return point < count; }
    RS_INLINE void advance() { point = count; }

    RS_INLINE Real load(const Scalar* array, int row) const { return array[row * count + point]; }
    RS_INLINE void store(Scalar* array, int row, Real x) const { array[row * count + point] = x; }

    // ROWS rows from each point's own `row` on, which must be a whole number that keeps them in the array.
    template <int ROWS> RS_INLINE void gather(const Scalar* array, Real row, Real* values) const {
        for (int i = 0; i < ROWS; ++i) values[i] = load(array, int(row) + i);
    }
    RS_INLINE void scatter(Scalar* array, Real row, Real x, Mask chosen) const {
        if (chosen) store(array, int(row), x);
    }
};

}  // namespace rs
