// The steps within one season: RK4's, all of one length, or each lane's own under error control.
#if RS_YEARLY_EXTREMES
#include "yearly_extremes.cuh"
#endif

namespace rs {

#if RS_YEARLY_EXTREMES
using Tracker = YearlyExtremes;
#else
using Tracker = NoYearlyExtremes;
#endif

// The rates within a season, from the given variant of the field. Variant 0 is the whole field.
template <int WHICH>
struct SeasonalRates {
  static constexpr int VARIANT = WHICH;
  const Model& model;
  Real start, middle, end;

  template <bool TANGENT, class Vectors>
  RS_INLINE void at(int stage, const Vectors& vectors, const Real* y, const Real* w, Real* dy, Real* dw) const {
    const Real time = vectors.of(stage == 0 ? start : stage == 3 ? end : middle);
    RS_EACH_TANGENT(k) {
      model_for(model, vectors).template field<TANGENT, VARIANT>(y, w + k, dy, dw + k, time, nullptr, nullptr);
    }
  }

  template <bool TANGENT>
  RS_INLINE void at(const Real& time, const Real* y, const Real* w, Real* dy, Real* dw) const {
    RS_EACH_TANGENT(k) model.field<TANGENT, VARIANT>(y, w + k, dy, dw + k, time, nullptr, nullptr);
  }
};

#if RS_VARIABLE_STEPS

struct Seasons {
  const Points& points;
  Scalar* control_rows;
  Integrator integrator;
  Real tried;            // steps, in the last year
  Real most = MOST_STEPS;
  bool adapting = true;  // otherwise a year depends on its start alone

  RS_INLINE Seasons(const Points& points, const Setup& setup)
      : points(points), control_rows(setup.control), integrator(points, setup),
        tried(points.load(control_rows, rows::control::tried)) {}

  RS_INLINE void stop_adapting() {
    if (adapting) most = keep_min(most, (tried + Scalar(BREAKS + 8)) * MOST_TRIAL_STEPS);
    adapting = false;
  }

  RS_INLINE void close() {
    integrator.close(points, control_rows);
    points.store(control_rows, rows::control::tried, tried);
  }

  RS_INLINE void begin(int place, const Real* x, const Mask& lanes = true) {
    if (adapting) integrator.control.scales.record(x);
    if (place > 0) return;
    tried = select(both(lanes, x[0] == x[0]), Real(Scalar(0)), tried);  // a lane that gave up must still show it
    if (adapting) integrator.control.scales.refresh(lanes);
  }

  // A season begins with the step that would have suited it the year before.
  template <bool TANGENT, int VARIANT>
  RS_INLINE void run(const Model& model, int place, const Real& start, const Real& end, Real* x, Real* v,
                     const Real* weight, Tracker& tracker) {
    Real first = points.load(control_rows, rows::control::first_steps + place);
#if RS_EVENT_LOCATION
    const LockedRates rates{model};
#else
    const SeasonalRates<VARIANT> rates{model};
#endif
    tried += integrate_interval<TANGENT>(integrator, rates, start, end, first, most, adapting, x, v, weight, tracker);
    if (adapting) points.store(control_rows, rows::control::first_steps + place, first);
  }
};

#else

struct Seasons {
  Scalar steps_per_time;

  // Slightly less, so that rounding never adds a step to a season that the step divides.
  RS_INLINE Seasons(const Points&, const Setup& setup) : steps_per_time(Scalar(1 - 1e-6) / setup.step) {}
  RS_INLINE void close() {}
  RS_INLINE void begin(int, const Real*) {}

  template <bool TANGENT, int VARIANT>
  RS_INLINE void run(const Model& model, int, const Real& start, const Real& end, Real* x, Real* v,
                     const Real*, Tracker& tracker) {
    const Real steps = -floor((start - end) * steps_per_time);
    const int most = int(largest(steps)), fewest = -int(largest(-steps));
    const StepSize h(model, (end - start) / steps);
    Real kept[STACKED];
    tracker.resume(model, start, x);
    for (int i = 0; i < most; ++i) {
      const Real time = fma(Real(Scalar(i)), h.plain[WHOLE], start);
      SeasonalRates<VARIANT> rates{model, time, time + h.plain[HALF], time + h.plain[WHOLE]};
      const bool some_are_done = !RS_CUDA && RS_RARELY(i >= fewest);
      if (some_are_done) copy_state<TANGENT>(x, v, kept, kept + STATES);
      rk4<TANGENT>(rates, h, x, v);
      if (some_are_done) copy_state_where<TANGENT>(steps <= Scalar(i), kept, kept + STATES, x, v);
      tracker.record(model, steps > Scalar(i), time, h.plain[WHOLE], x);
    }
  }
};

#endif

}  // namespace rs
