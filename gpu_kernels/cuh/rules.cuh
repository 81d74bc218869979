// The NumPy functions that the rules use and the models do not. The rules' own C++ is generated.
#include "lanes.cuh"

// Unrolled, the longer loops would take a GPU's compiler many seconds.
#if RS_CUDA
#define RS_LONG_LOOP _Pragma("unroll 1")
#else
#define RS_LONG_LOOP
#endif

namespace rs {

RS_INLINE Real as_number(const Mask& m) { return select(m, Real(Scalar(1)), Real(Scalar(0))); }

// Each passes over a NaN.
RS_INLINE Real fmax(const Real& a, const Real& b) { return select(a == a, keep_max(a, b), b); }
RS_INLINE Real fmin(const Real& a, const Real& b) { return select(a == a, keep_min(a, b), b); }

// A half goes to the even neighbour.
RS_INLINE Real rint(const Real& x) {
  const Real up = floor(x + Scalar(0.5)), even = floor(up * Scalar(0.5)) * Scalar(2);
  return select(up - x == Scalar(0.5), even, up);
}

RS_INLINE Real arctan2(const Real& y, const Real& x) {
  const Real zero = Scalar(0), height = abs(y);
  const Mask acute = x > zero;
  const Real angle = atan(select(acute, height / x, -x / height)) + select(acute, zero, Scalar(1.5707963267948966));
  return select(both(height == zero, x == zero), zero, select(y < zero, -angle, angle));
}

// The value in each point's own row among the `rows` from `first` on. Any other row gives the first.
RS_INLINE Real row_at(const Points& points, const Scalar* array, int first, int rows, const Real& row) {
  Real value;
  const Mask inside = both(row >= Scalar(0), row < Scalar(rows));
  points.gather<1>(array, select(inside, row, Real(Scalar(0))) + Scalar(first), &value);
  return value;
}

}  // namespace rs
