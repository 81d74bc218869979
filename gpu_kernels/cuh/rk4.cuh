// One step of the classical Runge-Kutta method, for the state and its tangent together.
namespace rs {

// Vectors in step with each other hide the latency of a long chain, such as an exponential's. Many rows of
// plain arithmetic are better done by one vector after another, which then has all the registers.
struct AllVectors {
  RS_INLINE void forget() {}
  template <class Value>
  RS_INLINE const Value& of(const Value& x) const { return x; }
  RS_INLINE void put(Real& to, const Real& x) const { to = x; }
};

RS_INLINE const Model& model_for(const Model& model, const AllVectors&) { return model; }
RS_INLINE Model model_for(const Model& model, const OneVector& vector) { return model.in(vector); }

// How far a stage moves the state: half a step, a whole one, or a sixth for the result.
enum StageLength { HALF, WHOLE, SIXTH };

// Those three lengths, also multiplied by the constant factor that the field leaves out of a row's rate.
struct StepSize {
  static constexpr int ROWS = RS_RATE_FACTORS ? STATES + ACTIVE : 1;
  Real plain[3], factored[3][ROWS];

  RS_INLINE StepSize(const Model& model, const Real& h) : plain{h * Scalar(0.5), h, h * Scalar(1.0 / 6)} {
    RS_EACH(length, 3) RS_EACH(i, ROWS) {
      if (Model::has_factor(i)) factored[length][i] = model.with_factor(i, plain[length]);
    }
  }

  template <class Vectors>
  RS_INLINE Real of(StageLength length, int stacked_row, const Vectors& vectors) const {
    const int row = model_row(stacked_row);
    if (RS_RATE_FACTORS && Model::has_factor(row)) return vectors.of(factored[length][row]);
    return vectors.of(length == HALF ? plain[HALF] : length == WHOLE ? plain[WHOLE] : plain[SIXTH]);
  }
};

template <bool TANGENT, class Rates, class Vectors>
RS_INLINE void rk4_on(Rates& rates, const StepSize& h, Vectors vectors, Real* x, Real* v) {
  constexpr int ROWS = TANGENT ? STACKED : STATES, VARIANT = Rates::VARIANT;
  const auto row = [&](int i) RS_LAMBDA -> Real& { return i < STATES ? x[i] : v[i - STATES]; };
  Real y[STACKED], sum[ROWS];
  RS_EACH(i, ROWS) y[i] = vectors.of(row(i));
  RS_STAGES for (int stage = 0; stage < 4; ++stage) {
    Real rate[STACKED];
    rates.template at<TANGENT>(stage, vectors, y, y + STATES, rate, rate + STATES);
    if (stage == 0) {
      RS_EACH_NOT_IDLE(i, ROWS, VARIANT) sum[i] = rate[i], y[i] = fma(h.of(HALF, i, vectors), rate[i], y[i]);
    } else if (stage < 3) {
      RS_EACH_NOT_IDLE(i, ROWS, VARIANT) {
        y[i] = fma(h.of(stage == 1 ? HALF : WHOLE, i, vectors), rate[i], vectors.of(row(i)));
        sum[i] = fma(Real(Scalar(2)), rate[i], sum[i]);
      }
    } else {
      RS_EACH_NOT_IDLE(i, ROWS, VARIANT) y[i] = fma(h.of(SIXTH, i, vectors), sum[i] + rate[i], vectors.of(row(i)));
    }
    vectors.forget();
  }
  RS_EACH_NOT_IDLE(i, ROWS, VARIANT) vectors.put(row(i), y[i]);
}

// A step in place. `rates.at<TANGENT>(stage, share, y, w, dy, dw)` evaluates the field.
template <bool TANGENT, class Rates>
RS_INLINE void rk4(Rates& rates, const StepSize& h, Real* x, Real* v) {
  if constexpr (RS_VECTORS > 1 && (TANGENT ? SERIAL_WITH_TANGENT : SERIAL_WITHOUT_TANGENT)) {
    RS_ROLLED for (int k = 0; k < RS_VECTORS; ++k) rk4_on<TANGENT>(rates, h, OneVector(k), x, v);
  } else {
    rk4_on<TANGENT>(rates, h, AllVectors{}, x, v);
  }
}

// The rates of a field that reads no time.
struct AutonomousRates {
  static constexpr int VARIANT = 0;
  const Model& model;

  template <bool TANGENT, class Vectors>
  RS_INLINE void at(int, const Vectors& vectors, const Real* y, const Real* w, Real* dy, Real* dw) const {
    RS_EACH_TANGENT(k) model_for(model, vectors).template field<TANGENT>(y, w + k, dy, dw + k, y[0], nullptr, nullptr);
  }

  template <bool TANGENT>
  RS_INLINE void at(const Real&, const Real* y, const Real* w, Real* dy, Real* dw) const {
    at<TANGENT>(0, AllVectors{}, y, w, dy, dw);
  }
};

}  // namespace rs
