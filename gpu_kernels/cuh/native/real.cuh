// Real and Mask on a CPU: RS_VECTORS independent vectors, so that one's latency hides behind the others.
#pragma once
#include "vector.cuh"

// RS_PARTS(f(k)) is {f(0), f(1), ...}. Loops over k would build several times more slowly.
#define RS_AT(index, ...) ({ constexpr int k = index; __VA_ARGS__; })
#define RS_LIST_1(...) RS_AT(0, __VA_ARGS__)
#define RS_LIST_2(...) RS_LIST_1(__VA_ARGS__), RS_AT(1, __VA_ARGS__)
#define RS_LIST_3(...) RS_LIST_2(__VA_ARGS__), RS_AT(2, __VA_ARGS__)
#define RS_LIST_4(...) RS_LIST_3(__VA_ARGS__), RS_AT(3, __VA_ARGS__)
#define RS_LIST_5(...) RS_LIST_4(__VA_ARGS__), RS_AT(4, __VA_ARGS__)
#define RS_LIST_6(...) RS_LIST_5(__VA_ARGS__), RS_AT(5, __VA_ARGS__)
#define RS_LIST_7(...) RS_LIST_6(__VA_ARGS__), RS_AT(6, __VA_ARGS__)
#define RS_LIST_8(...) RS_LIST_7(__VA_ARGS__), RS_AT(7, __VA_ARGS__)
#define RS_PASTE(a, b) a##b
#define RS_LIST_OF(count) RS_PASTE(RS_LIST_, count)
#define RS_LIST RS_LIST_OF(RS_VECTORS)
#define RS_PARTS(...) {detail::Parts{}, RS_LIST(__VA_ARGS__)}

namespace rs {

namespace detail {
struct Parts {};
constexpr int LANES = WIDTH * RS_VECTORS;
}  // namespace detail

struct Real {
    detail::Vector part[RS_VECTORS];

    Real() = default;
    RS_INLINE Real(Scalar x) : part{RS_LIST((void)k; detail::broadcast(x))} {}
    template <class... Vectors> RS_INLINE Real(detail::Parts, Vectors... parts) : part{parts...} {}
    // Copied as a block, a Real stays in memory. Copied part by part, it lives in registers.
    RS_INLINE Real(const Real& other) : part{RS_LIST(other.part[k])} {}
    RS_INLINE Real& operator=(const Real& other) {
        RS_LIST(void(part[k] = other.part[k]));
        return *this;
    }
};

struct Mask {
    detail::Flags part[RS_VECTORS];

    Mask() = default;
    RS_INLINE Mask(bool truth) : part{RS_LIST((void)k; detail::flags_of(truth))} {}
    template <class... Flags> RS_INLINE Mask(detail::Parts, Flags... parts) : part{detail::Flags(parts)...} {}
    RS_INLINE Mask(const Mask& other) : part{RS_LIST(other.part[k])} {}
    RS_INLINE Mask& operator=(const Mask& other) {
        RS_LIST(void(part[k] = other.part[k]));
        return *this;
    }
};

RS_INLINE Scalar infinity() { return __builtin_inff(); }
RS_INLINE Scalar not_a_number() { return __builtin_nanf(""); }

RS_INLINE Real operator+(const Real& a, const Real& b) { return RS_PARTS(a.part[k] + b.part[k]); }
RS_INLINE Real operator-(const Real& a, const Real& b) { return RS_PARTS(a.part[k] - b.part[k]); }
RS_INLINE Real operator*(const Real& a, const Real& b) { return RS_PARTS(a.part[k] * b.part[k]); }
RS_INLINE Real operator/(const Real& a, const Real& b) { return RS_PARTS(a.part[k] / b.part[k]); }
RS_INLINE Real operator-(const Real& a) { return RS_PARTS(-a.part[k]); }
RS_INLINE Real& operator+=(Real& a, const Real& b) { return a = a + b; }
RS_INLINE Real& operator-=(Real& a, const Real& b) { return a = a - b; }
RS_INLINE Real& operator*=(Real& a, const Real& b) { return a = a * b; }
RS_INLINE Real& operator/=(Real& a, const Real& b) { return a = a / b; }

RS_INLINE Mask operator<(const Real& a, const Real& b) {
    return RS_PARTS(detail::less(a.part[k], b.part[k]));
}
RS_INLINE Mask operator<=(const Real& a, const Real& b) {
    return RS_PARTS(detail::at_most(a.part[k], b.part[k]));
}
RS_INLINE Mask operator==(const Real& a, const Real& b) {
    return RS_PARTS(detail::equal(a.part[k], b.part[k]));
}
RS_INLINE Mask operator!=(const Real& a, const Real& b) {
    return RS_PARTS(detail::unequal(a.part[k], b.part[k]));
}
RS_INLINE Mask operator>(const Real& a, const Real& b) { return b < a; }
RS_INLINE Mask operator>=(const Real& a, const Real& b) { return b <= a; }

RS_INLINE Mask both(const Mask& m, const Mask& n) { return RS_PARTS(m.part[k] & n.part[k]); }
RS_INLINE Mask either(const Mask& m, const Mask& n) { return RS_PARTS(m.part[k] | n.part[k]); }
RS_INLINE Mask operator!(const Mask& m) { return RS_PARTS(~m.part[k]); }

RS_INLINE bool any(const Mask& m) {
    detail::Flags some = m.part[0];
    RS_LIST(void(some |= m.part[k]));
    return detail::lane_bits(some) != 0;
}

RS_INLINE bool all(const Mask& m) {
    detail::Flags every = m.part[0];
    RS_LIST(void(every &= m.part[k]));
    return detail::lane_bits(every) == (1u << detail::WIDTH) - 1;
}

RS_INLINE float share_of_lanes(const Mask& m) {
    int count = 0;
    RS_LIST(void(count += __builtin_popcount(detail::lane_bits(m.part[k]))));
    return count * (1.0f / detail::LANES);
}

RS_INLINE Real select(const Mask& m, const Real& a, const Real& b) {
    return RS_PARTS(detail::blend(m.part[k], a.part[k], b.part[k]));
}

RS_INLINE Real fma(const Real& a, const Real& b, const Real& c) {
    return RS_PARTS(detail::fused(a.part[k], b.part[k], c.part[k]));
}

// A NaN in `x` leaves the bound as it is.
RS_INLINE Real keep_min(const Real& bound, const Real& x) {
    return RS_PARTS(detail::lesser(x.part[k], bound.part[k]));
}
RS_INLINE Real keep_max(const Real& bound, const Real& x) {
    return RS_PARTS(detail::greater(x.part[k], bound.part[k]));
}

// A NaN on either side gives NaN.
RS_INLINE Real min(const Real& a, const Real& b) { return select(b == b, keep_min(a, b), b); }
RS_INLINE Real max(const Real& a, const Real& b) { return select(b == b, keep_max(a, b), b); }

RS_INLINE Real abs(const Real& x) { return RS_PARTS(detail::magnitude(x.part[k])); }
RS_INLINE Real floor(const Real& x) { return RS_PARTS(detail::round_down(x.part[k])); }
RS_INLINE Real sqrt(const Real& x) { return RS_PARTS(detail::square_root(x.part[k])); }
RS_INLINE Real sign(const Real& x) { return select(x > 0, 1, select(x < 0, -1, x)); }

// One of the vectors of a Real.
struct OneVector {
    long long offset;  // in bytes, so that an address needs no arithmetic

    RS_INLINE explicit OneVector(int number) : offset(number * RS_VECTOR_BYTES) {}
    // A compiler then reads a vector again where it lies, and does not spill a copy of it.
    RS_INLINE void forget() { asm volatile("" : "+r"(offset)); }

    // That vector in the place of all. A compiler sees that they are equal, and computes only one.
    RS_INLINE Real of(const Real& x) const {
        return RS_PARTS((void)k; *reinterpret_cast<const detail::Vector*>((const char*)x.part + offset));
    }
    RS_INLINE Mask of(const Mask& m) const { return RS_PARTS((void)k; m.part[offset / RS_VECTOR_BYTES]); }
    RS_INLINE void put(Real& to, const Real& x) const {
        *reinterpret_cast<detail::Vector*>((char*)to.part + offset) = x.part[0];
    }
};

// The maximum over the lanes that are not NaN; minus infinity if all are.
RS_INLINE Scalar largest(const Real& x) {
    detail::Vector top = detail::broadcast(-infinity());
    RS_LIST(void(top = detail::greater(x.part[k], top)));
    Scalar result = top[0];
    for (int lane = 1; lane < detail::WIDTH; ++lane) result = top[lane] > result ? top[lane] : result;
    return result;
}

}  // namespace rs
