// Step control: what errors are measured against, and how long the next step may be.
// gpu_kernels/methods.py explains the constants.
namespace rs {

// An error is relative to its own state, so that a rare population stays accurate.
struct ErrorScales {
  Stored lowest[STATES], highest[STATES];  // ever
  Real least[STATES];                      // no scale is smaller

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array) {
    io.template rows<STATES>(array, rows::control::lowest, lowest);
    io.template rows<STATES>(array, rows::control::highest, highest);
  }

  RS_INLINE void record(const Real* x) {
    RS_EACH(i, STATES) {
      if (!Model::logged(i)) lowest[i] = keep_min(lowest[i], x[i]), highest[i] = keep_max(highest[i], x[i]);
    }
  }

  RS_INLINE Real peak(int i) const { return keep_max(-lowest[i], highest[i]); }

  // A counter or a yearly output may start from zero at any time, and is measured against its peak.
  RS_INLINE Real least_scale(int i) const {
    const Mask changes_sign = both(lowest[i] < -SMALLEST, highest[i] > SMALLEST);
    const Real share = i < ACTIVE ? select(changes_sign, Real(SIGN_CHANGE_SHARE), Real(Scalar(0))) : Real(Scalar(1));
    return fma(share, peak(i), Real(SMALLEST));
  }

  RS_INLINE void refresh() {
    RS_EACH(i, STATES) least[i] = least_scale(i);
  }

  RS_INLINE void refresh(const Mask& lanes) {
    RS_EACH(i, STATES) least[i] = select(lanes, least_scale(i), least[i]);
  }
};

RS_INLINE Real relative_error(int i, const Real& error, const Real& before, const Real& after, const Real& least) {
  if (Model::logged(i)) return abs(error);
  const Real scale = keep_max(abs(before), abs(after)) + least;
  return abs(error) / (Model::angular(i) ? keep_min(scale, Real(Scalar(1))) : scale);
}

// The error of a tangent, as a share of its size. NaN where it has met a point without a derivative.
RS_INLINE Real tangent_error(const Real* error, const Real* v, const Real* weight) {
  return weighted_norm(error, weight) / fma(weighted_norm(v, weight), Real(TANGENT_SLACK), Real(SMALLEST));
}

// Measures the error of a step, and chooses the next step from it.
struct StepController {
  ErrorScales scales;
  Real step;  // the next to try
  Scalar per_tolerance, longest;

  RS_INLINE StepController(const Points& points, const Setup& setup)
      : per_tolerance(ERROR_CONTROL ? 1 / setup.tolerance : 0), longest(setup.step) {
    scales.transfer(Loader{points, false}, setup.control);
    scales.refresh();
  }

  // The largest relative error of a step, over the tolerance. It is NaN if a state is no number.
  template <bool TANGENT, int VARIANT>
  RS_INLINE Real error_norm(const Real* before, const Real* after, const Real* error, const Real* weight) const {
    Real worst = Scalar(0), all = Scalar(0);
    RS_EACH_NOT_IDLE(i, STATES, VARIANT) {
      const Real share = relative_error(i, error[i], before[i], after[i], scales.least[i]);
      worst = keep_max(worst, share);
      if (i < ACTIVE) all += share;
    }
    if constexpr (TANGENT) {
      RS_EACH_TANGENT(k) worst = keep_max(worst, tangent_error(error + STATES + k, after + STATES + k, weight));
    }
    const Mask tiny_step = step < longest * TINY_STEP;  // errors are then relative to the states' peaks
    if (RS_RARELY(any(tiny_step))) {
      Real lenient = Scalar(0);
      RS_EACH_NOT_IDLE(i, ACTIVE, VARIANT) {
        const Real peak = keep_max(scales.peak(i), abs(before[i]));
        const Real share = relative_error(i, error[i], peak, after[i], SMALLEST);
        lenient = keep_max(lenient, Model::logged(i) ? share : select(peak > SMALLEST, share, lenient));
      }
      worst = select(tiny_step, lenient, worst);
    }
    return select(all < infinity(), worst * per_tolerance, Real(not_a_number()));
  }

  // Chooses the step after one of `h`. One that was cut short and went well says nothing against the longer one.
  RS_INLINE void adapt(const Real& h, const Real& error_norm, const Mask& wanted, const Mask& cut_short) {
    const Real factor = keep_max(Real(LEAST_FACTOR), SAFETY / (sqrt(sqrt(error_norm)) + ERROR_OFFSET));
    const Real next = keep_min(Real(longest), h * factor);
    step = select(wanted, select(both(cut_short, factor >= Scalar(1)), keep_max(step, next), next), step);
  }
};

}  // namespace rs
