// A seasonal model: one tick is one year, cut at its break points into seasons of equal RK4 steps.
namespace rs {

struct SeasonalRates {
  const Model& model;
  Real start, middle, end;

  template <bool TANGENT>
  RS_INLINE void at(int stage, const Real* y, const Real* w, Real* dy, Real* dw) const {
    const Real time = stage == 0 ? start : stage == 3 ? end : middle;
    model.field<TANGENT>(y, w, dy, dw, time, middle, nullptr, nullptr);
  }
};

struct Stepper : StepperBase {
  Real breaks[BREAKS + 1];  // the last is the end of the year
  Real rank[BREAKS + 1];    // each one's place in the year, which differs from point to point
  Scalar steps_per_time;

  RS_INLINE Stepper(const Points& points, const Scalar* parameters, Scalar step, Ring)
      : StepperBase(points, parameters) {
    // Slightly less, so that rounding never adds a step to a season that the step divides.
    steps_per_time = Scalar(1 - 1e-6) / step;
    Real year;
    model.schedule(year, breaks, nullptr);
    breaks[BREAKS] = year;
    RS_EACH(j, BREAKS) breaks[j] = keep_min(year, keep_max(Real(Scalar(0)), breaks[j]));
    RS_EACH(j, BREAKS + 1) {
      rank[j] = Scalar(0);
      RS_EACH(i, BREAKS + 1) {
        const Mask earlier = i < j ? breaks[i] <= breaks[j] : breaks[i] < breaks[j];
        rank[j] = select(earlier, rank[j] + Scalar(1), rank[j]);
      }
    }
  }

  template <bool TANGENT>
  RS_INLINE void season(const Real& start, const Real& end, Real* x, Real* v) {
    const Real steps = -floor((start - end) * steps_per_time);
    const int most = int(largest(steps));
    if (most == 0) return;
    const int fewest = -int(largest(-steps));
    const StepSize h((end - start) / steps);
    model.enter_season((start + end) * Scalar(0.5));
    for (int i = 0; i < most; ++i) {
      const Real time = fma(Real(Scalar(i)), h.whole, start);
      SeasonalRates rates{model, time, time + h.half, time + h.whole};
      Real y[STATES], w[ACTIVE];
      rk4<TANGENT>(rates, h, x, v, y, w);
      if (RS_CUDA || i < fewest) {
        copy_state<TANGENT>(y, w, x, v);
      } else {
        copy_state_where<TANGENT>(Scalar(i) < steps, y, w, x, v);
      }
    }
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* state, Real* tangent) {
    Real x[STATES], v[ACTIVE];
    copy_state<TANGENT>(state, tangent, x, v);
    Real start = Scalar(0);
    for (int place = 0; place <= BREAKS; ++place) {
      Real end = start;
      RS_EACH(j, BREAKS + 1) end = select(rank[j] == Scalar(place), breaks[j], end);
      season<TANGENT>(start, end, x, v);
      RS_EACH(j, EVENTS) {
        const Mask due = rank[j] == Scalar(place);
        if (!any(due)) continue;
        Real y[STATES], w[ACTIVE];
        copy_state<TANGENT>(x, v, y, w);
        model.event<TANGENT>(x, v, y, w, j);
        copy_state_where<TANGENT>(due, y, w, x, v);
      }
      start = end;
    }
    finish<TANGENT>(x, v, state, tangent);
  }
};

}  // namespace rs
