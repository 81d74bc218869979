// Integrates across an interval of time, each lane with its own steps.
namespace rs {

#if RS_EVENT_LOCATION
using Integrator = EventLocator;
#else
using Integrator = EmbeddedPair;
#endif

// The way of each lane from `start` to `end`, which its last step meets exactly.
struct Interval {
  Real start, end, time;
  Real first;        // the step to begin with, and then what would have suited
  Real tried, most;  // steps
  Mask going;

  // The integrator must have begun the step.
  template <bool TANGENT, class Rates, class Tracker>
  RS_INLINE void attempt(Integrator& integrator, const Rates& rates, bool adapting, Real* x, Real* v,
                         const Real* weight, Tracker&& tracker) {
    StepController& control = integrator.control;
    // Two equal steps are better than a whole one and a sliver.
    const Real left = end - time, step = control.step;
    const Mask last = step * MOST_STRETCH >= left, is_first = time == start;
    Real h = select(last, left, keep_min(step, left * Scalar(0.5)));
    const Mask taken = integrator.attempt<TANGENT>(rates, time, h, going, last, x, v, weight);
    tracker.record(rates.model, taken, time, h, x);
    if (adapting) control.scales.record(x);
    first = select(is_first, control.step, first);
    time = select(taken, time + h, time);
    tried = select(going, tried + Scalar(1), tried);
    const Mask arrived = both(taken, EVENT_LOCATION ? h == left : last);
    going = both(both(going, !arrived), both(tried < most, x[0] == x[0]));
  }

  // Returns the steps that these `lanes` have tried. One that needed the most becomes NaN.
  RS_INLINE Real close(Integrator& integrator, const Mask& lanes, Real* x) const {
    const Real spent = select(lanes, tried, Real(Scalar(0)));
    const Mask gave_up = both(lanes, !(tried < most));
    integrator.allowance = integrator.allowance - spent;
    x[0] = select(gave_up, not_a_number(), x[0]);
    return select(gave_up, infinity(), spent);
  }
};

// Takes all lanes across an interval, and returns the steps tried. A lane that needs `most_steps`, or all
// of the launch's allowance, becomes NaN.
template <bool TANGENT, class Rates, class Tracker = NoYearlyExtremes>
RS_INLINE Real integrate_interval(
    Integrator& integrator, const Rates& rates, const Real& start, const Real& end, Real& first,
    const Real& most_steps, bool adapting, Real* x, Real* v, const Real* weight, Tracker&& tracker = {}) {
  Mask moved = both(start < end, x[0] == x[0]);
  Interval interval{start, end, start, first, Scalar(0), keep_min(most_steps, integrator.allowance), moved};
  integrator.control.step = ERROR_CONTROL ? first : Real(integrator.control.longest);
  if constexpr (!EVENT_LOCATION) tracker.resume(rates.model, start, x);
  while (any(EVENT_LOCATION ? moved : interval.going)) {
    integrator.begin<TANGENT>(rates, interval.time, x, v, moved);  // after the last step too, which may end on a switch
    if (EVENT_LOCATION && !any(interval.going)) break;
    if constexpr (EVENT_LOCATION) tracker.resume(rates.model, interval.time, x);
    moved = interval.going;
    interval.attempt<TANGENT>(integrator, rates, adapting, x, v, weight, tracker);
  }
  first = interval.first;
  return interval.close(integrator, true, x);
}

}  // namespace rs
