// Event location: steps that end on the first switch that they meet, and the events that fire there.
// A step leaves the state just beyond its switch, so the next one needs no memory to know its side.
#include "switches.cuh"

namespace rs {

// An embedded pair that seeks switches by bisection on each step's interpolant.
struct EventLocator : EmbeddedPair {
  Real failure, stalls;
  Stored since[TRIGGERS + 1], longest_wait[TRIGGERS + 1];
  Stored last_conditions[TRIGGERS + 1];  // of each event
  Real last_switch;  // on which the last step ended, or -1
  Real time_shift;  // how much later the perturbed orbit met it, which gives the tangent its jump (saltation)

  RS_INLINE EventLocator(const Points& points, const Setup& setup) : EmbeddedPair(points, setup) {
    transfer(Loader{points, false}, setup.control);
  }

  RS_INLINE void close(const Points& points, Scalar* control_rows) {
    EmbeddedPair::close(points, control_rows);
    transfer(Saver{points}, control_rows);
  }

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* control_rows) {
    io.rows(control_rows, rows::control::failure, &failure);
    io.template rows<TRIGGERS>(control_rows, rows::control::since, since);
    io.template rows<TRIGGERS>(control_rows, rows::control::longest_wait, longest_wait);
  }

  // The step by which nearness to a switch is judged. A year must not depend on the step before it.
  RS_INLINE Real typical_step() const { return RS_FLOW ? control.step : Real(control.longest); }

  // Takes the state as it is: no event is due.
  RS_INLINE void resume(const LockedRates& rates, const Real& time, const Real* x) {
    stalls = time_shift = Scalar(0), last_switch = Scalar(-1);
    RS_EACH(i, STATES) rate[i] = Scalar(0);
    if constexpr (TRIGGERS > 0) {
      Real now[TRIGGERS + 1];
      rates.choose(time, x, typical_step(), last_switch);
      rates.model.conditions<false>(x, nullptr, now, nullptr, time);
      RS_EACH(e, TRIGGERS) last_conditions[e] = now[e];
    }
  }

  // After whatever has `moved` the state: fires the events that are due, and chooses the sides.
  template <bool TANGENT>
  RS_TICK void begin(const LockedRates& rates, const Real& time, Real* x, Real* v, const Mask& moved) {
    Real arrival[EXTENDED];  // the rates before the switch, carried through its events like a tangent
    RS_EACH(i, STATES) arrival[i] = rate[i];
    arrival[STATES] = Scalar(1);
    RS_ROLLED for (int round = 0; round <= int(MOST_CASCADES); ++round) {
      rates.choose(time, x, typical_step(), last_switch);
      const Mask fired = fire<TANGENT>(rates.model, time, both(moved, x[0] == x[0]), x, v, arrival);
      last_switch = select(fired, Real(Scalar(-1)), last_switch);
      if (!any(fired)) break;
      if (round + 1 >= int(MOST_CASCADES)) give_up(fired, PILE_UP, x);
    }
    if constexpr (TANGENT) {
      if (const Mask late = both(moved, time_shift != Scalar(0)); any(late)) {
        rates.at<false>(time, x, v, rate, nullptr);
        RS_EACH(i, ACTIVE) v[i] = select(late, fma(arrival[i] - rate[i], time_shift, v[i]), v[i]);
      }
    }
    time_shift = Scalar(0), last_switch = Scalar(-1);
    if (const Mask slides = both(moved, rates.sliding()); any(slides)) rates.project<TANGENT>(time, slides, x, v);
    EmbeddedPair::begin<TANGENT>(rates, time, x, v, moved);
  }

  // Tries a step as the pair does, but shortens `h` where the step ends on a switch.
  // Leaves the rates at its end in `rate`.
  template <bool TANGENT>
  RS_TICK Mask attempt(const LockedRates& rates, const Real& time, Real& h, const Mask& wanted,
                       const Mask& cut_short, Real* x, Real* v, const Real* weight) {
    constexpr int ROWS = TANGENT ? STACKED : STATES;
    const auto row = [&](int i) RS_LAMBDA -> Real& { return i < STATES ? x[i] : v[i - STATES]; };
    const Real zero = Scalar(0), whole = h;
    Real start[STACKED], end_rate[STACKED], interpolant[STACKED][4], crossed = Scalar(-1);
    copy_state<TANGENT>(x, v, start, start + STATES);
    Mask trying = wanted, taken = false, landed = false;
    RS_ROLLED for (int pass = 0; pass < 2 && any(trying); ++pass) {
      trying = EmbeddedPair::attempt<TANGENT>(rates, time, h, trying, either(cut_short, pass > 0), x, v, weight);
      rates.at<TANGENT>(time + h, x, v, end_rate, end_rate + STATES);
      RS_EACH(i, ROWS) hermite(start[i], row(i), h * rate[i], h * end_rate[i], interpolant[i]);
      Bisection bisection{rates, interpolant, time, h};
      const Mask found = both(trying, bisection.bracket(x, rate, end_rate));
      Mask again = false;
      if (any(found)) {
        bisection.narrow(int(FIRST_HALVINGS));
        again = both(both(found, pass == 0), abs(bisection.high - Scalar(0.5)) < Scalar(0.5) - NEAR_AN_END);
        const Mask lands = both(found, !again);
        const Real rough = bisection.high;
        if (any(lands)) bisection.narrow(int(HALVINGS - FIRST_HALVINGS));
        RS_EACH(i, ROWS) {
          const Mask inside = both(lands, bisection.high < Scalar(1));
          row(i) = select(again, start[i], select(inside, cubic_at(interpolant[i], bisection.high), row(i)));
        }
        crossed = select(lands, bisection.crossed, crossed);
        h = select(found, h * select(again, rough, bisection.high), h);
        landed = either(landed, lands);
      }
      taken = either(taken, both(trying, !again));
      trying = again;
    }
    if (const Mask sliding_switch = both(both(taken, rates.sliding()), crossed < zero); any(sliding_switch)) {
      rates.project<false>(time + h, sliding_switch, x, v);
    }
    rates.at<false>(time + h, x, v, rate, nullptr);
    last_switch = crossed;
    if constexpr (TANGENT) {
      if (any(crossed >= zero)) find_time_shift(rates.model, time + h, crossed, x, v);
    }
    RS_EACH(e, TRIGGERS) since[e] = select(taken, since[e] + h, since[e]);
    stalls = select(taken, select(both(landed, h <= whole * STALL_SHARE), stalls + Scalar(1), zero), stalls);
    give_up(both(taken, stalls >= MOST_STALLS), NO_SLIDING, x);
    return taken;
  }

  // Finds the first share of a step at which its levels no longer hold, or its slide ends.
  struct Bisection {
    const LockedRates& rates;
    const Real (*interpolant)[4];
    const Real time, h;
    Real low, high, crossed;
    Mask leaves;

    RS_INLINE void visit(const Real& share, Real* y) const {
      RS_EACH(i, STATES) y[i] = cubic_at(interpolant[i], share);
    }

    // A switching function that reverses within the step may have been across and back.
    RS_INLINE Mask bracket(const Real* end, const Real* start_rate, const Real* end_rate) {
      low = Scalar(0), high = Scalar(1), crossed = rates.crossed(time + h, end), leaves = false;
      if (any(rates.sliding())) leaves = both(rates.sliding(), ends_slide(time + h, end));
      Real y[STATES];
      RS_EACH(i, STATES) y[i] = interpolant[i][0];
      const SwitchingFunctions first(rates.model, time, y, start_rate, 1);
      const SwitchingFunctions last(rates.model, time + h, end, end_rate, 1);
      RS_ROLLED for (int k = 0; k < SWITCHES; ++k) {
        const Real share = first.change[k] / (first.change[k] - last.change[k]);
        const Mask reverses = both(both(share > Scalar(0), share < high), rates.sliding_switch() != Scalar(k));
        if (!any(reverses)) continue;
        visit(share, y);
        const Real there = rates.crossed(time + h * share, y);
        const Mask beyond = both(reverses, there >= Scalar(0));
        high = select(beyond, share, high), crossed = select(beyond, there, crossed);
      }
      return either(leaves, crossed >= Scalar(0));
    }

    RS_INLINE void narrow(int halvings) {
      RS_ROLLED for (int i = 0; i < halvings; ++i) {
        const Real share = (low + high) * Scalar(0.5), now = time + h * share;
        Real y[STATES];
        visit(share, y);
        const Real there = rates.crossed(now, y);
        Mask beyond = there >= Scalar(0);
        if (any(leaves)) beyond = either(beyond, both(leaves, ends_slide(now, y)));
        low = select(beyond, low, share), high = select(beyond, share, high);
        crossed = select(beyond, there, crossed);
      }
    }

    RS_INLINE Mask ends_slide(const Real& now, const Real* y) const {
      SwitchSides sides;
      rates.evaluate_sides(now, y, sides);
      return !sides.holds();
    }
  };

  // Sets `time_shift`. A state that merely leaves a switch, or grazes it, has none.
  RS_INLINE void find_time_shift(const Model& model, const Real& time, const Real& crossed, const Real* x,
                                 const Real* v) {
    const SwitchingFunctions along(model, time, x, rate, 1), aside(model, time, x, v, 0);
    RS_EACH(k, SWITCHES) {
      const Real found = -aside.change[k] / along.change[k];
      const Mask was_off_switch = either(model.level[k] != Scalar(0), bool(Model::is_floor(k)));
      const Mask arrives = both(abs(found) < infinity(), was_off_switch);
      time_shift = select(both(crossed == Scalar(k), arrives), found, time_shift);
    }
  }

  // Fires, in their order, the events whose condition has turned true. Returns where any did.
  template <bool TANGENT>
  RS_INLINE Mask fire(const Model& model, const Real& time, const Mask& wanted, Real* x, Real* v, Real* arrival) {
    Mask fired = false;
    Real now[TRIGGERS + 1];
    model.conditions<false>(x, nullptr, now, nullptr, time);
    RS_EACH(e, TRIGGERS) {
      const Mask due = both(wanted, now[e] > last_conditions[e]);
      last_conditions[e] = select(wanted, now[e], last_conditions[e]);
      if (!any(due)) continue;
      Real y[STATES], extended[EXTENDED], w[STATES];
      RS_EACH(i, STATES) y[i] = x[i];
      if constexpr (TANGENT) {
        RS_EACH(i, STATES) w[i] = arrival[i];
        model.trigger<true>(x, arrival, y, w, time, e);
        RS_EACH(i, STATES) arrival[i] = select(due, w[i], arrival[i]);
        RS_EACH(i, EXTENDED) extended[i] = i < ACTIVE ? v[i] : Real(Scalar(0));
        RS_EACH(i, ACTIVE) w[i] = v[i];
      }
      model.trigger<TANGENT>(x, extended, y, w, time, e);
      y[0] = select(x[0] == x[0], y[0], x[0]);
      copy_state_where<TANGENT>(due, y, w, x, v);
      give_up(both(due, since[e] < longest_wait[e] * ZENO_RATIO), PILE_UP, x);
      give_up(both(due, stalls >= MOST_STALLS / 2), PILE_UP, x);
      longest_wait[e] = select(due, keep_max(longest_wait[e], since[e]), longest_wait[e]);
      since[e] = select(due, Real(Scalar(0)), since[e]);
      fired = either(fired, due);
    }
    return fired;
  }

  RS_INLINE void give_up(const Mask& lanes, Scalar why, Real* x) {
    failure = select(both(lanes, failure == Scalar(0)), Real(why), failure);
    x[0] = select(lanes, Real(not_a_number()), x[0]);
  }
};

}  // namespace rs
