// The steps of a delay equation whose discontinuities are tracked (Bellen and Zennaro 2003).
//
// A step is RK4's, with the cubic that its stages give. Where a lag reaches a discontinuity of the past, or an
// event comes due, the step is cut there and finished in further pieces. Each cut is itself a discontinuity: one
// order smoother than the one that caused it, or a jump at an event. Along the tangent its time shifts, which
// gives the tangent its own jump (saltation).
#include "segments.cuh"
#include "past.cuh"
#include "defect.cuh"
#if RS_YEARLY_EXTREMES
#include "piece_extremes.cuh"
#endif

namespace rs {

constexpr int SWITCHES = Model::SWITCHES;

struct Unwatched {
  RS_INLINE void operator()() const {}
};

struct PieceIntegrator : StepperBase, TangentSegments {
  using TangentSegments::history_size;
  using TangentSegments::rescale_history;

  Scalar* control_rows;
  Scalar step;
  PastReader past;
  Defect defect;
  Real failure;
  Real cubics[STACKED][4], length;  // of the last piece, in powers of the time since its start
  Real last_step;                   // that length in ticks
#if RS_YEARLY_EXTREMES
  PieceExtremes extremes;
#endif

  RS_INLINE PieceIntegrator(const Points& points, const Setup& setup)
      : StepperBase(points, setup), TangentSegments{{points, setup.history, setup.slots, setup.step}},
        control_rows(setup.control), step(setup.step), past{ring, setup.step}, defect(points, setup),
        failure(points.load(control_rows, rows::control::failure)) {
    ring.transfer(Loader{points, false});
  }

  RS_INLINE void close() {
    defect.close();
    ring.points.store(control_rows, rows::control::failure, failure);
  }

  template <bool TANGENT>
  RS_INLINE void resume(int, const Real*, const Real*) {
    ring.transfer(Loader{ring.points, false});
    defect.resume();
  }

  // Returns whether it is the first of the run.
  RS_INLINE bool begin_tick() {
    past.forget();
    return any(ring.tick == FIRST_TICK);
  }

  RS_INLINE void give_up(const Mask& lanes, Scalar why, Real* x) {
    failure = select(both(lanes, failure == Scalar(0)), Real(why), failure);
    x[0] = select(lanes, Real(not_a_number()), x[0]);
  }

  // The tangent as a direction that moves neither the counters nor the time.
  template <bool TANGENT>
  static RS_INLINE void extend(const Real* v, Real* direction) {
    RS_EACH(i, EXTENDED) direction[i] = TANGENT && i < ACTIVE ? v[i] : Real(Scalar(0));
  }

  // The rates of a state, and of the tangent in the rows after it.
  template <bool TANGENT>
  RS_OUTLINE_ON_CPU void rates(const Real time, const Real* z, Real* rate) {
    Real direction[EXTENDED];
    extend<TANGENT>(z + STATES, direction);
    past.read<TANGENT>(model, time, z, direction);
    model.field<TANGENT>(z, z + STATES, rate, rate + STATES, time, past.values, past.changes);
  }

  // The state and the past at a time `elapsed` into the piece.
  RS_INLINE void visit(const Real& start, const Real& elapsed, Real* y) {
    RS_EACH(i, STATES) y[i] = cubic_at(cubics[i], elapsed);
    past.read<false>(model, start + elapsed, y, nullptr);
  }

  // The cubic that state `i` followed in the last piece, in powers of its share of that.
  RS_INLINE void interpolant(int i, const Real*, Real* c) const {
    Real power = Scalar(1);
    RS_EACH(k, 4) c[k] = cubics[i][k] * power, power *= length;
  }

  // One step from `time` to `end`, in the given lanes. `watch` is called on both sides of each cut.
  template <bool TANGENT, class Watch>
  RS_INLINE void take_step(Real time, const Real& end, Mask going, Real* x, Real* v, const Real* weight,
                           const Watch& watch) {
    Real most = infinity();
    for (int piece = 0; any(going = both(going, x[0] == x[0])); ++piece) {
      past.lanes = going, past.lock = piece < KINK_CUTS ? LOCK_AT_KINKS : LOCK_AT_JUMPS;
      const Real left = end - time;
      fit_cubics<TANGENT>(time, keep_max(left, Real(step * SHORTEST_TRIAL)), x, v);
      length = select(going, until_discontinuity(time, keep_min(left, most)), Real(Scalar(0)));
      const Mask has_event = cut_at_event(time), is_cut = length < left;
      check_piece<TANGENT>(time, weight);
      Real y[STATES];
      visit(time, length, y);  // also leaves the cursors there, whatever other lanes have had visited
      time = select(is_cut, time + length, end);
      RS_EACH(i, STATES) x[i] = select(going, y[i], x[i]);
      if constexpr (TANGENT) {
        RS_EACH(i, ACTIVE) v[i] = select(going, cubic_at(cubics[STATES + i], length), v[i]);
      }
      give_up(ring.append<TANGENT>(going, cubics, time, time - ring.span - step), CROWDED, x);
      const Mask piles_up = both(has_event, length < step * ZENO_RATIO);
      give_up(both(piles_up, piece >= MOST_STALLS), PILE_UP, x);
      give_up(both(going, piece >= MOST_PIECES + 4 * LAGS), CROWDED, x);
      last_step = length / step;
      watch();
      settle<TANGENT>(time, going, x, v, true);
      last_step = length = Scalar(0);
      RS_EACH(i, STATES) cubics[i][0] = x[i];
      watch();
      going = both(going, is_cut);
      // A condition that its event leaves true, as at an impact, must be seen to turn false before the next.
      Mask holds = false;
      RS_EACH(e, TRIGGERS) holds = either(holds, ring.conditions[e] > Scalar(0));
      most = select(both(has_event, holds), Real(step * (ZENO_RATIO / 8)), Real(infinity()));
    }
  }

  // RK4's continuous extension, which ends on the step's result.
  template <bool TANGENT>
  RS_OUTLINE_ON_CPU void fit_cubics(const Real time, const Real h, const Real* x, const Real* v) {
    constexpr int ROWS = TANGENT ? STACKED : STATES;
    Real z[STACKED], rate[STACKED];
    copy_state<TANGENT>(x, v, z, z + STATES);
    RS_EACH(i, ROWS) cubics[i][0] = z[i];
    const Real half = h * Scalar(0.5), per_step = Scalar(1) / h;
    RS_ROLLED for (int stage = 0; stage < 4; ++stage) {
      rates<TANGENT>(stage == 0 ? time : time + (stage < 3 ? half : h), z, rate);
      RS_EACH(i, ROWS) {
        Real* c = cubics[i];
        z[i] = fma(stage < 2 ? half : h, rate[i], c[0]);
        if (stage == 0) {
          c[1] = rate[i], c[2] = Scalar(0);
        } else if (stage < 3) {
          c[2] += rate[i] - c[1];
        } else {
          const Real last = rate[i] - c[1];
          c[3] = (last - c[2]) * (per_step * per_step * Scalar(2.0 / 3));
          c[2] = fma(last, Real(Scalar(-0.5)), c[2]) * per_step;
        }
      }
    }
  }

  // The time from `start` until a lag reaches the discontinuity that holds it, or else `left`.
  // It is found by false position, whose first guess is exact for a constant delay.
  RS_OUTLINE_ON_CPU Real until_discontinuity(const Real start, const Real left) {
    const Real zero = Scalar(0), same = past.margin();
    Real y[STATES], sides[LAGS + 1], edges[LAGS + 1];
    visit(start, left, y);
    RS_EACH(k, LAGS) sides[k] = past.lags[k].side, edges[k] = past.lags[k].edge;
    const auto overshoot = [&]() RS_LAMBDA {
      Real most = -infinity();
      RS_EACH(k, LAGS) most = select(sides[k] != zero, keep_max(most, sides[k] * (past.lags[k].time - edges[k])), most);
      return most;
    };
    Real low = zero, high = left, above = overshoot();
    Mask seeking = both(past.lanes, above > same);
    if (!any(seeking)) return left;
    visit(start, low, y);
    Real below = overshoot();
    RS_ROLLED for (int round = 0; round < int(MOST_SECANTS) && any(seeking); ++round) {
      const Real guess = fma(high - low, keep_max(zero, below / (below - above)), low);
      visit(start, select(seeking, guess, high), y);
      const Real there = overshoot();
      const Mask is_there = both(seeking, there >= same * Scalar(-0.5)), is_short = both(seeking, !is_there);
      high = select(is_there, guess, high), above = select(is_there, there, above);
      low = select(is_short, guess, low), below = select(is_short, there, below);
      seeking = both(seeking, abs(there) > same * Scalar(0.5));
    }
    return high;
  }

  // Whether the condition of an event has turned true, given the past that was last read.
  RS_INLINE Mask is_due(const Real& time, const Real* x, Real* now) const {
    Mask due = false;
    model.conditions<false>(x, nullptr, now, nullptr, time, past.values, nullptr, 0);
    RS_EACH(e, TRIGGERS) due = either(due, now[e] > ring.conditions[e]);
    return both(past.lanes, due);
  }

  // Shortens the piece to end just after an event comes due, by bisection. Returns where one does.
  RS_OUTLINE_ON_CPU Mask cut_at_event(const Real start) {
    Real y[STATES], now[TRIGGERS + 1], low = Scalar(0);
    Mask found = false;
    RS_ROLLED for (int round = 0; round <= int(HALVINGS) && TRIGGERS > 0; ++round) {
      const Real middle = round ? (low + length) * Scalar(0.5) : length;
      visit(start, middle, y);
      const Mask due = is_due(start + middle, y, now);
      if (round == 0 && !any(found = due)) break;
      length = select(both(found, due), middle, length), low = select(due, low, middle);
    }
    return found;
  }

  // Shows the piece to error control, and to the yearly extremes.
  template <bool TANGENT>
  RS_INLINE void check_piece(const Real& start, const Real* weight) {
#if RS_VARIABLE_STEPS
    Real z[STACKED], rate[STACKED];
    const Real elapsed = length * Scalar(0.75);
    RS_EACH(i, TANGENT ? STACKED : STATES) z[i] = cubic_at(cubics[i], elapsed);
    rates<TANGENT>(start + elapsed, z, rate);
    defect.record_piece<TANGENT>(past.lanes, cubics, elapsed, rate, length, length / ring.tick_length, weight);
#endif
#if RS_YEARLY_EXTREMES
    extremes.record(past.lanes, [&](const Real& share, Real* quantities) RS_LAMBDA {
      Real y[STATES];
      visit(start, length * share, y);
      model.extreme_quantities<false>(y, nullptr, quantities, nullptr, start + length * share, past.values, nullptr);
    });
#endif
  }

  // Lets each lag pass the discontinuities that it has reached, and fires the events that are due.
  // The time depends on the state only if a piece has `just_ended`.
  template <bool TANGENT>
  RS_OUTLINE_ON_CPU void settle(const Real time, const Mask lanes, Real* x, Real* v, bool just_ended) {
    const Real zero = Scalar(0);
    Real now[TRIGGERS + 1], shift = zero;
    past.lanes = both(lanes, x[0] == x[0]), past.lock = LOCK_AT_JUMPS, past.passed = SMOOTH;
    past.read<false>(model, time, x, nullptr);
    const Mask sudden = either(is_due(time, x, now), both(past.lanes, past.is_held()));
    Mask fired = false;
    if (any(sudden)) {
      Real direction[EXTENDED];
      extend<TANGENT>(v, direction);
      if (TANGENT && just_ended) shift = follow_shifted_time(time, sudden, x, direction);
      past.lock = UNLOCKED;
      fired = fire_events<TANGENT>(time, x, direction);
      if constexpr (TANGENT) {
        Real z[STACKED], rate[STACKED];
        RS_EACH(i, STATES) z[i] = x[i];
        rates<false>(time, z, rate);
        RS_EACH(i, ACTIVE) v[i] = select(shift != zero, fma(rate[i], -shift, direction[i]), direction[i]);
      }
    } else {
      RS_EACH(e, TRIGGERS) ring.conditions[e] = select(past.lanes, now[e], ring.conditions[e]);
    }
    const Mask is_rough = either(fired, past.passed + Scalar(1) < SMOOTH);
    if (any(is_rough)) ring.mark(is_rough, select(fired, zero, past.passed + Scalar(1)), shift);
  }

  // Finds how much later the perturbed orbit meets the jump or the event, and moves the direction on by that.
  RS_INLINE Real follow_shifted_time(const Real& time, const Mask& lanes, const Real* x, Real* direction) {
    const Real zero = Scalar(0);
    Real onward[EXTENDED], speeds[LAGS + 1], value[SWITCHES + 1], slope[SWITCHES + 1], change[SWITCHES + 1];
    RS_EACH(i, EXTENDED) onward[i] = i < STATES ? cubic_slope(cubics[i], length) : Real(Scalar(1));
    past.read<true>(model, time, x, onward, false);
    RS_EACH(k, LAGS) speeds[k] = past.lags[k].time_change;
    model.switching_functions<true>(x, onward, value, slope, time, past.values, past.changes, 0);
    past.read<true>(model, time, x, direction);
    model.switching_functions<true>(x, direction, value, change, time, past.values, past.changes, 0);
    Real shift = zero, nearest = infinity();
    RS_EACH(k, SWITCHES) {
      const Real wait = abs(value[k] / slope[k]);
      shift = select(wait < nearest, -change[k] / slope[k], shift), nearest = keep_min(nearest, wait);
    }
    RS_EACH(k, LAGS) {
      const Lag& lag = past.lags[k];
      shift = select(lag.side != zero, (lag.shift - lag.time_change) / speeds[k], shift);
    }
    shift = select(both(lanes, abs(shift) < infinity()), shift, zero);
    RS_EACH(i, EXTENDED) direction[i] = select(shift != zero, fma(onward[i], shift, direction[i]), direction[i]);
    return shift;
  }

  // Fires the events that are due, in their order, and then those that these set off. Returns where any did.
  template <bool TANGENT>
  RS_INLINE Mask fire_events(const Real& time, Real* x, Real* direction) {
    Mask fired = false;
    for (int round = 0;; ++round) {
      Real now[TRIGGERS + 1];
      past.read<TANGENT>(model, time, x, direction);
      const Mask any_due = both(is_due(time, x, now), x[0] == x[0]);
      RS_EACH(e, TRIGGERS) {
        const Mask due = both(any_due, now[e] > ring.conditions[e]);
        ring.conditions[e] = select(past.lanes, now[e], ring.conditions[e]);
        if (!any(due)) continue;
        Real y[STATES], w[STATES];
        RS_EACH(i, STATES) y[i] = x[i], w[i] = direction[i];
        model.trigger<TANGENT>(x, direction, y, w, time, past.values, past.changes, e);
        RS_EACH(i, STATES) x[i] = select(due, y[i], x[i]), direction[i] = select(due, w[i], direction[i]);
      }
      fired = either(fired, any_due);
      if (!any(any_due)) return fired;
      if (round >= int(MOST_CASCADES)) give_up(any_due, PILE_UP, x);
    }
  }
};

}  // namespace rs
