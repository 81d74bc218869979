// Trigonometric functions on vectors.
#pragma once
#include "exponentials.cuh"

namespace rs {
namespace detail {

// x = quarters pi/2 + r, by the method of Cody and Waite (1980).
struct ReducedAngle {
    Real quarters, sine, cosine;  // sine and cosine are of r

    RS_INLINE explicit ReducedAngle(const Real& x) : quarters(nearest_to_product(x, 1 / HALF_PI)) {
        Real r = fma(quarters, -HALF_PI_PARTS[1], fma(quarters, -HALF_PI_PARTS[0], x));
        r = fma(quarters, -HALF_PI_PARTS[3], fma(quarters, -HALF_PI_PARTS[2], r));
        const Real square = r * r;
        sine = fma(polynomial(SINE, square) * square, r, r);
        cosine = fma(polynomial(COSINE, square), square, 1);
    }

    // sin(x + ahead pi/2)
    RS_INLINE Real wave(int ahead) const {
        const Real count = quarters + (ROUNDER + ahead);
        const Real odd = RS_PARTS(Vector(-(Words(count.part[k]) & 1) & Words(broadcast(1))));
        const Real second_half = RS_PARTS(Vector(Words(count.part[k]) << (RS_PRECISION - 2)));
        return times_sign(select(odd == 1, cosine, sine), second_half);
    }
};

// Beyond this the reduction is no longer exact, and the C library takes the lane.
constexpr Scalar ANGLE_LIMIT = RS_BY_PRECISION(1e6, 6e3f);

template <class Exact> RS_INLINE Real with_huge_angles(const Real& x, Real result, Exact exact) {
    if (__builtin_expect(!any(abs(x) > ANGLE_LIMIT), 1)) return result;
    Real mended = result;
    for (int k = 0; k < RS_VECTORS; ++k)
        for (int lane = 0; lane < WIDTH; ++lane) {
            const Scalar angle = x.part[k][lane];
            if (angle > ANGLE_LIMIT || angle < -ANGLE_LIMIT) mended.part[k][lane] = Scalar(exact(angle));
        }
    return mended;
}

}  // namespace detail

RS_SHARED Real sin(const Real& x) {
    return detail::with_huge_angles(x, detail::ReducedAngle(x).wave(0),
                                    [](double a) { return __builtin_sin(a); });
}

RS_SHARED Real cos(const Real& x) {
    return detail::with_huge_angles(x, detail::ReducedAngle(x).wave(1),
                                    [](double a) { return __builtin_cos(a); });
}

RS_SHARED Real tan(const Real& x) {
    const detail::ReducedAngle angle(x);
    return detail::with_huge_angles(x, angle.wave(0) / angle.wave(1),
                                    [](double a) { return __builtin_tan(a); });
}

RS_SHARED Real atan(const Real& x) {
    using namespace detail;
    // Measure the angle from 0, pi/4 or pi/2, whichever is nearest.
    const Real size = abs(x);
    const Mask steep = size > Scalar(2.414213562373095), middle = size > Scalar(0.41421356237309503);
    const Real r =
        select(steep, -1, select(middle, size - 1, size)) / select(steep, size, select(middle, size + 1, 1));
    const Real square = r * r, rest = fma(polynomial(ARCTANGENT, square) * square, r, r);
    return times_sign(select(steep, HALF_PI, select(middle, HALF_PI / 2, 0)) + rest, x);
}

}  // namespace rs
