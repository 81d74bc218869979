// Steps of an embedded Runge-Kutta pair, each lane with its own length. gpu_kernels/methods.py has the tableau.
#if RS_REGISTER_PRESSURE
#define RS_PAIR_STAGES RS_ROLLED
#else
#define RS_PAIR_STAGES RS_UNROLL
#endif

namespace rs {

// Tries steps, estimates their error from the two orders, and has its controller choose the next.
struct EmbeddedPair {
  StepController control;
  Real rate[STACKED];  // at the start of a step
  Stored allowance;  // the steps that `integrate_interval` may still take in this launch

  RS_INLINE EmbeddedPair(const Points& points, const Setup& setup)
      : control(points, setup), allowance(points.load(setup.control, rows::control::allowance)) {}

  RS_INLINE void close(const Points& points, Scalar* control_rows) {
    control.scales.transfer(Saver{points}, control_rows);
    points.store(control_rows, rows::control::allowance, allowance);
  }

  // Evaluates the first stage, before every attempt. `rates.at<TANGENT>(time, y, w, dy, dw)` is the field.
  template <bool TANGENT, class Rates>
  RS_INLINE void begin(const Rates& rates, const Real& time, const Real* x, const Real* v, const Mask&) {
    rates.template at<TANGENT>(time, x, v, rate, rate + STATES);
  }

  // Tries a step of `h`, and returns the lanes that took it. One that cannot stay a number becomes NaN.
  template <bool TANGENT, class Rates>
  RS_INLINE Mask attempt(const Rates& rates, const Real& time, const Real& h, const Mask& wanted,
                         const Mask& cut_short, Real* x, Real* v, const Real* weight) {
    constexpr int ROWS = TANGENT ? STACKED : STATES, VARIANT = Rates::VARIANT;
    const auto row = [&](int i) RS_LAMBDA -> Real& { return i < STATES ? x[i] : v[i - STATES]; };
    const auto step_for = [&](int i) RS_LAMBDA { return rates.model.with_factor(model_row(i), h); };
    Real y[STACKED], error[STACKED], k[STAGES][STACKED];
    // The stages' rates by one row of the tableau.
    const auto combined = [&](int i, int line, int count) RS_LAMBDA {
      Real sum = rate[i] * tableau_weight(line * STAGES);
      RS_UNROLL for (int j = 1; j < count; ++j) {
        if (tableau_weight(line * STAGES + j) != 0) sum = fma(Real(tableau_weight(line * STAGES + j)), k[j][i], sum);
      }
      return sum;
    };
    RS_EACH(i, ROWS) y[i] = row(i), error[i] = Scalar(0);
    RS_PAIR_STAGES for (int stage = 1; stage < STAGES; ++stage) {
      Real now;
      RS_UNROLL for (int line = 1; line < STAGES; ++line) {  // so that the weights are constants in any case
        if (line != stage) continue;
        RS_EACH_NOT_IDLE(i, ROWS, VARIANT) y[i] = fma(step_for(i), combined(i, line, line), row(i));
        now = fma(h, Real(tableau_time(line)), time);
      }
      rates.template at<TANGENT>(now, y, y + STATES, k[stage], k[stage] + STATES);
    }
    RS_EACH_NOT_IDLE(i, ROWS, VARIANT) {
      y[i] = fma(step_for(i), combined(i, STAGES, STAGES), row(i));
      error[i] = step_for(i) * combined(i, STAGES + 1, STAGES);
    }

    const Real error_norm = control.error_norm<TANGENT, VARIANT>(x, y, error, weight);
    const Mask taken = both(wanted, error_norm <= Scalar(1)), failed = both(wanted, error_norm != error_norm);
    control.adapt(h, error_norm, wanted, cut_short);
    RS_EACH_NOT_IDLE(i, ROWS, VARIANT) row(i) = select(taken, y[i], row(i));
    if (RS_RARELY(any(failed))) x[0] = select(both(failed, cannot_move(rates.model, h, x)), not_a_number(), x[0]);
    return taken;
  }

  // Whether a step of `h` is too short to move the state, or the rates themselves are no numbers.
  RS_INLINE Mask cannot_move(const Model& model, const Real& h, const Real* x) const {
    Real move = Scalar(0);
    RS_EACH(i, ACTIVE) {
      move += relative_error(i, model.with_factor(i, h) * rate[i], x[i], x[i], control.scales.least[i]);
    }
    return !both(move > LEAST_MOVE, move < infinity());
  }
};

}  // namespace rs
