// A seasonal model: one tick is one year, cut at its break points into seasons.
#include "break_points.cuh"
#include "seasons.cuh"

namespace rs {

struct Stepper : StepperBase {
  Seasons seasons;
  BreakPoints break_points;

  RS_INLINE Stepper(const Points& points, const Setup& setup)
      : StepperBase(points, setup), seasons(points, setup), break_points(model) {}

  RS_INLINE void close() { seasons.close(); }

  template <bool TANGENT>
  RS_INLINE void apply_event(int which, const Mask& due, Real* x, Real* v) const {
    Real y[STATES], w[TANGENT_ROWS];
    copy_state<TANGENT>(x, v, y, w);
    RS_EACH_TANGENT(k) model.event<TANGENT>(x, v + k, y, w + k, which);
    // Error control marks a lane that is lost in its first row, which an event must not wipe.
    if constexpr (VARIABLE_STEPS) y[0] = select(x[0] == x[0], y[0], x[0]);
    copy_state_where<TANGENT>(due, y, w, x, v);
  }

  // A variant of the field leaves out what is switched off in all lanes, and gives the same bits as the whole.
  // With several tangents, each further copy of the step would take too long to build.
  template <bool TANGENT, int VARIANT = (RS_CUDA || TANGENTS > 1) ? 0 : VARIANTS>
  RS_INLINE void season(int place, const Real& start, const Real& end, Real* x, Real* v, const Real* weight,
                        Tracker& tracker) {
    if constexpr (VARIANT > 0) {
      if (!model.variant_applies<TANGENT, VARIANT>(x, v)) {
        return season<TANGENT, VARIANT - 1>(place, start, end, x, v, weight, tracker);
      }
    }
    seasons.run<TANGENT, VARIANT>(model, place, start, end, x, v, weight, tracker);
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* state, Real* tangent, const Real* weight) {
    Real x[STATES], v[TANGENT_ROWS];
    copy_state<TANGENT>(state, tangent, x, v);
    Real start = Scalar(0);
    Tracker tracker;
    tracker.begin_year();
#if RS_EVENT_LOCATION
    model.enter_season(break_points.year());
    seasons.integrator.resume(LockedRates{model}, break_points.year(), x);
#endif
    for (int place = 0; place <= BREAKS; ++place) {
      const Real end = break_points.end_of(place);
      seasons.begin(place, x);
#if RS_REPEATING_BREAKS
      while (any(start < end)) {
        const Real stop = break_points.next_stop(model, start, end);
        model.enter_season((start + stop) * Scalar(0.5));
        season<TANGENT>(place, start, stop, x, v, weight, tracker);
        start = stop;
      }
#else
      if (any(start < end)) {
        model.enter_season((start + end) * Scalar(0.5));
        season<TANGENT>(place, start, end, x, v, weight, tracker);
      }
#endif
      RS_EACH(j, EVENTS) {
        const Mask due = break_points.is_due(j, place);
        if (any(due)) apply_event<TANGENT>(j, due, x, v);
      }
      start = end;
    }
#if RS_EVENT_LOCATION
    model.enter_season(start);  // an event at the end of the year may have set another off
    seasons.integrator.begin<TANGENT>(LockedRates{model}, start, x, v, true);
#endif
    tracker.end_year(x);
    finish<TANGENT>(x, v);
    copy_state<TANGENT>(x, v, state, tangent);
  }

#if RS_VARIABLE_STEPS
  template <bool TANGENT>
  RS_INLINE void repeatable_tick(Real* x, Real* v, const Real* weight) {
    seasons.stop_adapting();
    tick<TANGENT>(x, v, weight);
  }
#endif
};

}  // namespace rs
