// Integrates across an interval of time, each lane with its own steps.
namespace rs {

#if RS_EVENT_LOCATION
using Integrator = EventLocator;
#else
using Integrator = EmbeddedPair;
#endif

// Steps from `start` to `end`, which the last step meets exactly. `first` is the step to begin with, and
// becomes what would have suited. Returns the steps tried. A lane that needs `most_steps`, or all
// of the launch's allowance, becomes NaN.
template <bool TANGENT, class Rates, class Tracker = NoYearlyExtremes>
RS_INLINE Real integrate_interval(
    Integrator& integrator, const Rates& rates, const Real& start, const Real& end, Real& first,
    const Real& most_steps, bool adapting, Real* x, Real* v, const Real* weight, Tracker&& tracker = {}) {
  StepController& control = integrator.control;
  const Real most = keep_min(most_steps, integrator.allowance);
  Real time = start, tried = Scalar(0);
  Mask going = both(start < end, x[0] == x[0]), moved = going;
  control.step = ERROR_CONTROL ? first : Real(control.longest);
  if constexpr (!EVENT_LOCATION) tracker.resume(rates.model, time, x);
  while (any(EVENT_LOCATION ? moved : going)) {
    integrator.begin<TANGENT>(rates, time, x, v, moved);  // after the last step too, which may end on a switch
    if (EVENT_LOCATION && !any(going)) break;
    if constexpr (EVENT_LOCATION) tracker.resume(rates.model, time, x);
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
    moved = going;
    const Mask arrived = both(taken, EVENT_LOCATION ? h == left : last);
    going = both(both(going, !arrived), both(tried < most, x[0] == x[0]));
  }
  integrator.allowance = integrator.allowance - tried;
  x[0] = select(tried < most, x[0], not_a_number());
  return select(tried < most, tried, infinity());
}

}  // namespace rs
