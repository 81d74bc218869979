// One step of the classical Runge-Kutta method, for the state and its tangent together.
namespace rs {

// Vectors in step with each other hide the latency of a long chain, such as an exponential's. Many rows of
// plain arithmetic are better done by one vector after another, which then has all the registers.
struct AllAtOnce {
  RS_INLINE void forget() {}
  template <class Value>
  RS_INLINE const Value& of(const Value& x) const { return x; }
  RS_INLINE void put(Real& to, const Real& x) const { to = x; }
};

RS_INLINE const Model& share_of(const Model& model, const AllAtOnce&) { return model; }
RS_INLINE Model share_of(const Model& model, const Turn& turn) { return model.in(turn); }

// How far a stage reaches: half a step, a whole one, or a sixth for the result.
enum Reach { HALF, WHOLE, SIXTH };

struct StepSize {
  static constexpr int ROWS = RS_GEARED ? BOTH : 1;
  Real plain[3], geared[3][ROWS];

  RS_INLINE StepSize(const Model& model, const Real& h) : plain{h * Scalar(0.5), h, h * Scalar(1.0 / 6)} {
    RS_EACH(reach, 3) RS_EACH(i, ROWS) if (Model::has_gear(i)) geared[reach][i] = model.geared(i, plain[reach]);
  }

  template <class Share>
  RS_INLINE Real of(Reach reach, int row, const Share& share) const {
    if (RS_GEARED && Model::has_gear(row)) return share.of(geared[reach][row]);
    return share.of(reach == HALF ? plain[HALF] : reach == WHOLE ? plain[WHOLE] : plain[SIXTH]);
  }
};

template <bool TANGENT, class Rates, class Share>
RS_INLINE void rk4_share(Rates& rates, const StepSize& h, Share share, Real* x, Real* v) {
  constexpr int ROWS = TANGENT ? BOTH : STATES, LULL = Rates::LULL;
  const auto row = [&](int i) RS_LAMBDA -> Real& { return i < STATES ? x[i] : v[i - STATES]; };
  Real y[BOTH], sum[ROWS];
  RS_EACH(i, ROWS) y[i] = share.of(row(i));
  RS_STAGES for (int stage = 0; stage < 4; ++stage) {
    Real rate[BOTH];
    rates.template at<TANGENT>(stage, share, y, y + STATES, rate, rate + STATES);
    if (stage == 0) {
      RS_EACH_BUSY(i, ROWS, LULL) sum[i] = rate[i], y[i] = fma(h.of(HALF, i, share), rate[i], y[i]);
    } else if (stage < 3) {
      RS_EACH_BUSY(i, ROWS, LULL) {
        y[i] = fma(h.of(stage == 1 ? HALF : WHOLE, i, share), rate[i], share.of(row(i)));
        sum[i] = fma(Real(Scalar(2)), rate[i], sum[i]);
      }
    } else {
      RS_EACH_BUSY(i, ROWS, LULL) y[i] = fma(h.of(SIXTH, i, share), sum[i] + rate[i], share.of(row(i)));
    }
    share.forget();
  }
  RS_EACH_BUSY(i, ROWS, LULL) share.put(row(i), y[i]);
}

// A step in place. `rates.at<TANGENT>(stage, share, y, w, dy, dw)` evaluates the field.
template <bool TANGENT, class Rates>
RS_INLINE void rk4(Rates& rates, const StepSize& h, Real* x, Real* v) {
  if constexpr (RS_VECTORS > 1 && (TANGENT ? TURNS_WITH_TANGENT : TURNS_WITHOUT)) {
    RS_ROLLED for (int k = 0; k < RS_VECTORS; ++k) rk4_share<TANGENT>(rates, h, Turn(k), x, v);
  } else {
    rk4_share<TANGENT>(rates, h, AllAtOnce{}, x, v);
  }
}

// The rates of a field that reads no time.
struct SteadyRates {
  static constexpr int LULL = 0;
  const Model& model;

  template <bool TANGENT, class Share>
  RS_INLINE void at(int, const Share& share, const Real* y, const Real* w, Real* dy, Real* dw) const {
    share_of(model, share).template field<TANGENT>(y, w, dy, dw, y[0], y[0], nullptr, nullptr);
  }

  template <bool TANGENT>
  RS_INLINE void at(const Real&, const Real* y, const Real* w, Real* dy, Real* dw) const {
    at<TANGENT>(0, AllAtOnce{}, y, w, dy, dw);
  }
};

}  // namespace rs
