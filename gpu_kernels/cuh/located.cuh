// Steps that end on the first switch that they meet, and the events that fire there.
// A step leaves the state just beyond its switch, so the next one needs no memory to know its side.
#include "sides.cuh"

namespace rs {

struct Located : Pair {
  Real trouble, stalls;
  Stored since[TRIGGERS + 1], longest_wait[TRIGGERS + 1];
  Stored was[TRIGGERS + 1];  // each event's condition
  Real met, lag;             // the switch on which the last step ended, and how much later the tangent's orbit met it

  RS_INLINE Located(const Points& points, const Setup& setup) : Pair(points, setup) {
    carry(Opening{points, false}, setup.control);
  }

  RS_INLINE void close(const Points& points, Scalar* memory) {
    Pair::close(points, memory);
    carry(Closing{points}, memory);
  }

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier, Scalar* memory) {
    carrier.rows(memory, rows::control::trouble, &trouble);
    carrier.template rows<TRIGGERS>(memory, rows::control::since, since);
    carrier.template rows<TRIGGERS>(memory, rows::control::longest_wait, longest_wait);
  }

  // A year must depend on its start alone, and so not on the step before it.
  RS_INLINE Real pace() const { return RS_FLOW ? control.step : Real(control.longest); }

  // Takes the state as it is: no event is due.
  RS_INLINE void resume(const SidedRates& rates, const Real& time, const Real* x) {
    stalls = lag = Scalar(0), met = Scalar(-1);
    RS_EACH(i, STATES) rate[i] = Scalar(0);
    if constexpr (TRIGGERS > 0) {
      Real now[TRIGGERS + 1];
      rates.choose(time, x, pace(), met);
      rates.model.conditions<false>(x, nullptr, now, nullptr, time);
      RS_EACH(e, TRIGGERS) was[e] = now[e];
    }
  }

  // After whatever has `moved` the state: fires the events that are due, and chooses the sides.
  template <bool TANGENT>
  RS_TICK void begin(const SidedRates& rates, const Real& time, Real* x, Real* v, const Mask& moved) {
    Real arrival[EXTENDED];  // the rates before the switch, carried through its events like a tangent
    RS_EACH(i, STATES) arrival[i] = rate[i];
    arrival[STATES] = Scalar(1);
    RS_ROLLED for (int round = 0; round <= int(MOST_CASCADES); ++round) {
      rates.choose(time, x, pace(), met);
      const Mask fired = fire<TANGENT>(rates.model, time, both(moved, x[0] == x[0]), x, v, arrival);
      met = select(fired, Real(Scalar(-1)), met);
      if (!any(fired)) break;
      if (round + 1 >= int(MOST_CASCADES)) give_up(fired, PILE_UP, x);
    }
    if constexpr (TANGENT) {
      if (const Mask late = both(moved, lag != Scalar(0)); any(late)) {
        rates.at<false>(time, x, v, rate, nullptr);
        RS_EACH(i, ACTIVE) v[i] = select(late, fma(arrival[i] - rate[i], lag, v[i]), v[i]);
      }
    }
    lag = Scalar(0), met = Scalar(-1);
    if (const Mask slides = both(moved, rates.sliding()); any(slides)) rates.project<TANGENT>(time, slides, x, v);
    Pair::begin<TANGENT>(rates, time, x, v, moved);
  }

  // Like a pair's, but shortens `h` where the step ends on a switch. Leaves the rates at its end in `rate`.
  template <bool TANGENT>
  RS_TICK Mask attempt(const SidedRates& rates, const Real& time, Real& h, const Mask& wanted,
                       const Mask& cut_short, Real* x, Real* v, const Real* weight) {
    constexpr int ROWS = TANGENT ? BOTH : STATES;
    const auto row = [&](int i) RS_LAMBDA -> Real& { return i < STATES ? x[i] : v[i - STATES]; };
    const Real zero = Scalar(0), whole = h;
    Real start[BOTH], end_rate[BOTH], course[BOTH][4], crossed = Scalar(-1);
    copy_state<TANGENT>(x, v, start, start + STATES);
    Mask trying = wanted, taken = false, landed = false;
    RS_ROLLED for (int pass = 0; pass < 2 && any(trying); ++pass) {
      trying = Pair::attempt<TANGENT>(rates, time, h, trying, either(cut_short, pass > 0), x, v, weight);
      rates.at<TANGENT>(time + h, x, v, end_rate, end_rate + STATES);
      RS_EACH(i, ROWS) hermite(start[i], row(i), h * rate[i], h * end_rate[i], course[i]);
      Search search{rates, course, time, h};
      const Mask found = both(trying, search.bracket(x, rate, end_rate));
      Mask again = false;
      if (any(found)) {
        search.narrow(int(FIRST_HALVINGS));
        again = both(both(found, pass == 0), abs(search.high - Scalar(0.5)) < Scalar(0.5) - NEAR_AN_END);
        const Mask lands = both(found, !again);
        const Real rough = search.high;
        if (any(lands)) search.narrow(int(HALVINGS - FIRST_HALVINGS));
        RS_EACH(i, ROWS) {
          const Mask inside = both(lands, search.high < Scalar(1));
          row(i) = select(again, start[i], select(inside, cubic_at(course[i], search.high), row(i)));
        }
        crossed = select(lands, search.crossed, crossed);
        h = select(found, h * select(again, rough, search.high), h);
        landed = either(landed, lands);
      }
      taken = either(taken, both(trying, !again));
      trying = again;
    }
    if (const Mask slid = both(both(taken, rates.sliding()), crossed < zero); any(slid)) {
      rates.project<false>(time + h, slid, x, v);
    }
    rates.at<false>(time + h, x, v, rate, nullptr);
    met = crossed;
    if constexpr (TANGENT) {
      if (any(crossed >= zero)) find_lag(rates.model, time + h, crossed, x, v);
    }
    RS_EACH(e, TRIGGERS) since[e] = select(taken, since[e] + h, since[e]);
    stalls = select(taken, select(both(landed, h <= whole * STALL), stalls + Scalar(1), zero), stalls);
    give_up(both(taken, stalls >= MOST_STALLS), NO_SLIDING, x);
    return taken;
  }

  // Finds the first share of a step at which its levels no longer hold, or its slide ends.
  struct Search {
    const SidedRates& rates;
    const Real (*course)[4];
    const Real time, h;
    Real low, high, crossed;
    Mask leaves;

    RS_INLINE void visit(const Real& share, Real* y) const { RS_EACH(i, STATES) y[i] = cubic_at(course[i], share); }

    // A gauge that turns within the step may have been across and back.
    RS_INLINE Mask bracket(const Real* end, const Real* start_rate, const Real* end_rate) {
      low = Scalar(0), high = Scalar(1), crossed = rates.crossed(time + h, end), leaves = false;
      if (any(rates.sliding())) leaves = both(rates.sliding(), ends_slide(time + h, end));
      Real y[STATES];
      RS_EACH(i, STATES) y[i] = course[i][0];
      const Gauges first(rates.model, time, y, start_rate, 1), last(rates.model, time + h, end, end_rate, 1);
      RS_ROLLED for (int k = 0; k < SWITCHES; ++k) {
        const Real share = first.change[k] / (first.change[k] - last.change[k]);
        const Mask turns = both(both(share > Scalar(0), share < high), rates.slid() != Scalar(k));
        if (!any(turns)) continue;
        visit(share, y);
        const Real there = rates.crossed(time + h * share, y);
        const Mask beyond = both(turns, there >= Scalar(0));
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
      Brink brink;
      rates.look(now, y, brink);
      return !brink.holds();
    }
  };

  // A state that merely leaves a switch, or grazes it, has none.
  RS_INLINE void find_lag(const Model& model, const Real& time, const Real& crossed, const Real* x, const Real* v) {
    const Gauges along(model, time, x, rate, 1), aside(model, time, x, v, 0);
    RS_EACH(k, SWITCHES) {
      const Real found = -aside.change[k] / along.change[k];
      const Mask arrives = both(abs(found) < infinity(), either(model.level[k] != Scalar(0), bool(Model::counts(k))));
      lag = select(both(crossed == Scalar(k), arrives), found, lag);
    }
  }

  // In their order, the events whose condition has turned true. Returns where any did.
  template <bool TANGENT>
  RS_INLINE Mask fire(const Model& model, const Real& time, const Mask& wanted, Real* x, Real* v, Real* arrival) {
    Mask fired = false;
    Real now[TRIGGERS + 1];
    model.conditions<false>(x, nullptr, now, nullptr, time);
    RS_EACH(e, TRIGGERS) {
      const Mask due = both(wanted, now[e] > was[e]);
      was[e] = select(wanted, now[e], was[e]);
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
      give_up(both(due, since[e] < longest_wait[e] * PILED_UP), PILE_UP, x);
      give_up(both(due, stalls >= MOST_STALLS / 2), PILE_UP, x);
      longest_wait[e] = select(due, keep_max(longest_wait[e], since[e]), longest_wait[e]);
      since[e] = select(due, Real(Scalar(0)), since[e]);
      fired = either(fired, due);
    }
    return fired;
  }

  RS_INLINE void give_up(const Mask& lanes, Scalar why, Real* x) {
    trouble = select(both(lanes, trouble == Scalar(0)), Real(why), trouble);
    x[0] = select(lanes, Real(not_a_number()), x[0]);
  }
};

}  // namespace rs
