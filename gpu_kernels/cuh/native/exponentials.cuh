// Exponentials, logarithms and powers on vectors. Subnormal numbers count as zero.
#pragma once
#include "coefficients.cuh"
#include "real.cuh"

// Large and seldom on the hot path: one copy keeps builds short.
#define RS_SHARED [[maybe_unused]] static __attribute__((noinline))

namespace rs {
namespace detail {

// Horner's rule on every STRIDE-th term, ending with terms[LAST].
template <int LAST, int STRIDE> RS_INLINE Real horner(const Scalar* terms, const Real& x) {
    if constexpr (LAST < STRIDE) return terms[LAST];
    else return fma(horner<LAST - STRIDE, STRIDE>(terms, x), x, terms[LAST]);
}

// Kernels wait on latency, so a long one runs as two chains: the even powers, and the odd.
template <int TERMS> RS_INLINE Real polynomial(const Scalar (&terms)[TERMS], const Real& x) {
    if constexpr (TERMS < 8) return horner<TERMS - 1, 1>(terms, x);
    else return fma(horner<TERMS - 2, 2>(terms, x * x), x, horner<TERMS - 1, 2>(terms, x * x));
}

RS_INLINE Real scaled(const Real& x, const Real& n) { return RS_PARTS(scaled(x.part[k], n.part[k])); }
RS_INLINE Real times_sign(const Real& x, const Real& of) {
    return RS_PARTS(times_sign(x.part[k], of.part[k]));
}
RS_INLINE Real nearest_to_product(const Real& x, Scalar factor) { return fma(x, factor, ROUNDER) - ROUNDER; }
RS_INLINE Real minus_ln2_times(const Real& x, const Real& n) {
    return fma(n, -LN2_PARTS[1], fma(n, -LN2_PARTS[0], x));
}
RS_INLINE Real small_exprel(const Real& r) { return fma(polynomial(EXP_WIDE, r), r, 1); }

// Just beyond these, exp is infinite or zero.
RS_INLINE Real below_overflow(const Real& x) { return keep_min(x, RS_BY_PRECISION(710, 89)); }
RS_INLINE Real above_underflow(const Real& x) { return keep_max(x, RS_BY_PRECISION(-708.5, -87.5f)); }

// x = n ln(2) + r, from which both expm1 and exprel follow without cancellation. x must lie in those bounds.
struct ReducedExponent {
    Real n, r, exprel_r;
    Real half;  // 2^n / 2, because 2^n overflows a little before exp(x) does

    RS_INLINE explicit ReducedExponent(const Real& x) {
        constexpr Scalar OFFSET = ROUNDER + (EXPONENT_BIAS - 1);
        const Real biased = fma(x, LOG2_E, OFFSET);
        half = RS_PARTS(Vector(Words(biased.part[k]) << FRACTION_BITS));
        n = biased - OFFSET;
        r = minus_ln2_times(x, n);
        exprel_r = small_exprel(r);
    }

    RS_INLINE Real expm1() const {
        const Real result = fma(half * r, exprel_r, half - Scalar(0.5));
        return result + result;
    }
};

// log(x + tail) = exponent ln(2) + rest, where `tail` is below x's last bit.
// The exponent is infinite for zero and infinity; one of the two is NaN where the logarithm is.
struct SplitLogarithm {
    Real exponent, rest;
};

#if RS_AVX512

RS_INLINE Real entries(const Scalar (&table)[16], const Real& index) {
    return RS_PARTS(entries(table, index.part[k]));
}

template <bool HAS_TAIL> RS_INLINE SplitLogarithm split_logarithm(const Real& x, const Real& tail) {
    const Real mantissa = RS_PARTS(mantissa_of(x.part[k]));
    const Real exponent = RS_PARTS(exponent_of(x.part[k]) - exponent_of(mantissa.part[k]));
    const Real index = fma(mantissa, 20, ROUNDER), reciprocal = entries(RECIPROCALS, index);
    Real r = fma(mantissa, reciprocal, -1);
    // keep_min turns the NaN that an infinite exponent causes into a harmless number.
    if constexpr (HAS_TAIL) r = fma(keep_min(1, scaled(tail, -exponent)), reciprocal, r);
    return {exponent, fma(fma(polynomial(LOG_NARROW, r), r, 1), r, entries(LOGARITHMS, index))};
}

#else

template <bool HAS_TAIL> RS_INLINE SplitLogarithm split_logarithm(const Real& x, const Real& tail) {
    // Offsetting the bits moves the exponent's step from 1 to sqrt(1/2).
    const Words root_half = Words(broadcast(Scalar(0.7071067811865476)));
    const Real moved = RS_PARTS(Vector(Words(x.part[k]) + (Words(broadcast(1)) - root_half)));
    constexpr Word FRACTION = (Word(1) << FRACTION_BITS) - 1, EXPONENT = ~FRACTION & ~SIGN_BIT;
    const Real mantissa = RS_PARTS(Vector((Words(moved.part[k]) & FRACTION) + root_half));
    const Real biased = RS_PARTS(Vector(Words(moved.part[k]) >> FRACTION_BITS | Words(broadcast(WHOLE))));
    const Real exponent = biased - (WHOLE + EXPONENT_BIAS);
    Real f = mantissa - 1;
    if constexpr (HAS_TAIL) {
        const Real twice_inverse = RS_PARTS(Vector(~Words(moved.part[k]) & EXPONENT));  // 2^(1 - exponent)
        f = fma(tail * Scalar(0.5), twice_inverse, f);
    }
    const Real s = f / (f + 2), square = s * s;
    const Real rest = fma(s, fma(polynomial(LOG_WIDE, square), square, -f), f);
    // Clang may turn a comparison with zero into a test of bits, which would let subnormal numbers through.
    constexpr Scalar LEAST_NORMAL = RS_BY_PRECISION(0x1p-1022, 0x1p-126f);
    const Mask ordinary = both(x >= LEAST_NORMAL, x < infinity());
    if (__builtin_expect(all(ordinary), 1)) return {exponent, rest};
    const Real special = select(x < 0, not_a_number(), select(x < LEAST_NORMAL, -infinity(), x));
    return {select(ordinary, exponent, special), select(ordinary, rest, 0)};
}

#endif

}  // namespace detail

RS_INLINE Real exp(const Real& x) {
    using namespace detail;
#if RS_AVX512
    // n counts in sixteenths. Large x needs no bound: scaling then gives infinity whatever r is.
    const Real bounded = RS_BY_PRECISION(above_underflow(x), above_underflow(below_overflow(x)));
    const Real index = fma(bounded, LOG2_E, ROUNDER / 16), n = index - ROUNDER / 16;
    const Real r = minus_ln2_times(bounded, n), power = entries(SIXTEENTH_POWERS, index);
    return scaled(fma(fma(polynomial(EXP_NARROW, r), r, 1), r * power, power), n);
#else
    const ReducedExponent reduced(above_underflow(below_overflow(x)));
    return fma(reduced.exprel_r, reduced.r + reduced.r, 2) * reduced.half;
#endif
}

// Within 1e-11, in half the time. It turns the logarithm of a state back in every stage of every step.
RS_INLINE Real rough_exp(const Real& x) {
#if RS_AVX512 || RS_PRECISION == 32
    return exp(x);
#else
    using namespace detail;
    constexpr Scalar OFFSET = ROUNDER + EXPONENT_BIAS;
    const Real bounded = keep_max(below_overflow(x), -709), biased = fma(bounded, LOG2_E, OFFSET);
    const Real power = RS_PARTS(Vector(Words(biased.part[k]) << FRACTION_BITS));
    const Real r = fma(biased - OFFSET, -LN2, bounded), square = r * r;
    const Real even = horner<6, 2>(EXP_ROUGH, square), odd = horner<5, 2>(EXP_ROUGH, square);
    return fma(fma(odd, r, even), square, r + 1) * power;
#endif
}

RS_INLINE Real expm1(const Real& x) {
    return detail::ReducedExponent(detail::above_underflow(detail::below_overflow(x))).expm1();
}

// expm1(x)/x
RS_INLINE Real exprel(const Real& x) {
    const Real bounded = detail::below_overflow(x);
    const detail::ReducedExponent reduced(detail::above_underflow(bounded));
    return select(reduced.n == 0, reduced.exprel_r, reduced.expm1() / bounded);
}

RS_INLINE Real log(const Real& x) {
    const detail::SplitLogarithm split = detail::split_logarithm<false>(x, x);
    return fma(split.exponent, detail::LN2, split.rest);
}

RS_INLINE Real log1p(const Real& x) {
    const Real sum = x + 1;
    const detail::SplitLogarithm split = detail::split_logarithm<true>(sum, x - (sum - 1));
    return fma(split.exponent, detail::LN2, split.rest);
}

RS_SHARED Real log10(const Real& x) {
    using namespace detail;
    const SplitLogarithm split = split_logarithm<false>(x, x);
    const Real small = fma(split.exponent, LOG10_2_PARTS[1], split.rest * LOG10_E);
    const Real result = fma(split.exponent, LOG10_2_PARTS[0], small), whole = nearest_to_product(result, 1);
    // Powers of ten must give whole numbers, or floor(log10(1000)) would be 2.
    return select(abs(result - whole) <= abs(whole) * (Scalar(0.99) / WHOLE), whole, result);
}

RS_SHARED Real tanh(const Real& x) {
    const Real decay = expm1(abs(x) * -2);
    return detail::times_sign(abs(decay) / (decay + 2), x);
}

// The error grows by up to an ULP for each unit of |y|, as it would from rounding x itself.
RS_SHARED Real pow(const Real& x, const Real& y) {
    using namespace detail;
    constexpr Scalar BEYOND_RANGE = EXPONENT_BIAS + 30;
    const SplitLogarithm split = split_logarithm<false>(abs(x), x);
    const Real log2_result = y * fma(split.rest, LOG2_E, split.exponent);
    const Real n = nearest_to_product(log2_result, 1);
    // With y's last bits apart, its product with the exponent is exact.
    const Real y_head = RS_PARTS(Vector(Words(y.part[k]) & ~Word(0xfff)));
    const Real twos = fma(y - y_head, split.exponent, fma(y_head, split.exponent, -n));
    const Real r = fma(twos, LN2, y * split.rest);
    Real result = scaled(fma(small_exprel(r), r, 1), n);
    if (all(both(x > 0, abs(log2_result) < BEYOND_RANGE))) return result;

    result = select(abs(log2_result) >= BEYOND_RANGE, select(log2_result > 0, infinity(), 0), result);
    const Mask whole = floor(y) == y, odd = both(whole, floor(y * Scalar(0.5)) * 2 != y);
    result = select(both(x == -1, whole), 1, result);
    result = select(odd, times_sign(result, x), result);
    result = select(both(both(x < 0, x > -infinity()), !whole), not_a_number(), result);
    return select(either(y == 0, x == 1), 1, result);
}

}  // namespace rs
