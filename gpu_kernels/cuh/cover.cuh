// Steps across a stretch of time, each lane at its own pace.
namespace rs {

#if RS_LOCATED
using Method = Located;
#else
using Method = Pair;
#endif

// From `start` to `end`, which the last step meets exactly. `first` is the step to begin with, and
// becomes what would have suited. Returns the steps tried. A lane that needs `most_steps`, or all
// of the launch's allowance, becomes NaN.
template <bool TANGENT, class Rates, class Watch = Unwatched>
RS_INLINE Real cover(Method& pair, const Rates& rates, const Real& start, const Real& end, Real& first,
                     const Real& most_steps, bool learning, Real* x, Real* v, const Real* weight, Watch&& watch = {}) {
  Control& control = pair.control;
  const Real most = keep_min(most_steps, pair.allowance);
  Real time = start, tried = Scalar(0);
  Mask going = both(start < end, x[0] == x[0]), moved = going;
  control.step = FIXED ? Real(control.longest) : first;
  if constexpr (!LOCATED) watch.resume(rates.model, time, x);
  while (any(LOCATED ? moved : going)) {
    pair.begin<TANGENT>(rates, time, x, v, moved);  // after the last step too, which may end on a switch
    if (LOCATED && !any(going)) break;
    if constexpr (LOCATED) watch.resume(rates.model, time, x);
    // Two equal steps are better than a whole one and a sliver.
    const Real left = end - time, step = control.step;
    const Mask last = step * STRETCH >= left, opening = time == start;
    Real h = select(last, left, keep_min(step, left * Scalar(0.5)));
    const Mask taken = pair.attempt<TANGENT>(rates, time, h, going, last, x, v, weight);
    watch.note(rates.model, taken, time, h, x);
    if (learning) control.scales.note(x);
    first = select(opening, control.step, first);
    time = select(taken, time + h, time);
    tried = select(going, tried + Scalar(1), tried);
    moved = going;
    const Mask arrived = both(taken, LOCATED ? h == left : last);
    going = both(both(going, !arrived), both(tried < most, x[0] == x[0]));
  }
  pair.allowance = pair.allowance - tried;
  x[0] = select(tried < most, x[0], not_a_number());
  return select(tried < most, tried, infinity());
}

}  // namespace rs
