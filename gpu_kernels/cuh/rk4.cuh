// One step of the classical Runge-Kutta method, for the state and its tangent together.
#if RS_SMALL_FIELD
#define RS_STAGES RS_UNROLL
#elif RS_CUDA
#define RS_STAGES _Pragma("unroll 1")
#else
#define RS_STAGES _Pragma("GCC unroll 1")
#endif

namespace rs {

struct StepSize {
  Real whole, half, sixth;
  RS_INLINE StepSize(const Real& h) : whole(h), half(h * Scalar(0.5)), sixth(h * Scalar(1.0 / 6)) {}
};

template <int SIZE>
RS_INLINE void rk4_stage(int stage, const StepSize& h, const Real* start, const Real* rate, Real* sum,
                         Real* next) {
  if (stage == 0) {
    RS_EACH(i, SIZE) sum[i] = rate[i], next[i] = fma(h.half, rate[i], start[i]);
  } else if (stage < 3) {
    const Real reach = stage == 1 ? h.half : h.whole;
    RS_EACH(i, SIZE) sum[i] = fma(Real(Scalar(2)), rate[i], sum[i]), next[i] = fma(reach, rate[i], start[i]);
  } else {
    RS_EACH(i, SIZE) next[i] = fma(h.sixth, sum[i] + rate[i], start[i]);
  }
}

// From (x, v) to (y, w). `rates.at<TANGENT>(stage, y, w, dy, dw)` evaluates the field.
template <bool TANGENT, class Rates>
RS_INLINE void rk4(Rates& rates, const StepSize& h, const Real* x, const Real* v, Real* y, Real* w) {
  Real sum_y[STATES], sum_w[ACTIVE];
  copy_state<TANGENT>(x, v, y, w);
  RS_STAGES for (int stage = 0; stage < 4; ++stage) {
    Real dy[STATES], dw[ACTIVE];
    rates.template at<TANGENT>(stage, y, w, dy, dw);
    rk4_stage<STATES>(stage, h, x, dy, sum_y, y);
    if constexpr (TANGENT) rk4_stage<ACTIVE>(stage, h, v, dw, sum_w, w);
  }
}

}  // namespace rs
