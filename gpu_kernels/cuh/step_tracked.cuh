// A delay equation whose discontinuities are tracked. One tick is one step, or in a seasonal model one year.
#include "pieces.cuh"
#if RS_SEASONAL
#include "break_points.cuh"
#endif

namespace rs {

#if RS_SEASONAL

struct Stepper : PieceIntegrator {
  BreakPoints break_points;
  Real tried;  // the steps of this year; a run that has ended keeps its last count

  RS_INLINE Stepper(const Points& points, const Setup& setup) : PieceIntegrator(points, setup), break_points(model) {
    ring.tick_length = break_points.year();
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real* weight) {
    Real start = Scalar(0);
    const Mask is_alive = x[0] == x[0];
    tried = Scalar(0);
    if (begin_tick()) settle_at<TANGENT>(start, x, v);
#if RS_YEARLY_EXTREMES
    extremes.begin_year();
#endif
    for (int place = 0; place <= BREAKS; ++place) {
      const Real end = break_points.end_of(place);
      while (any(start < end)) {
        const Real stop = break_points.next_stop(model, start, end);
        season<TANGENT>(start, stop, x, v, weight);
        start = stop;
      }
      RS_ROLLED for (int j = 0; j < EVENTS; ++j) {
        if (const Mask due = break_points.is_due(j, place); any(due)) event<TANGENT>(j, end, due, x, v);
      }
    }
    if constexpr (EVENTS > 0 && TRIGGERS > 0) settle_at<TANGENT>(start, x, v);  // one may have set another off
#if RS_YEARLY_EXTREMES
    extremes.end_year(x);
#endif
    finish<TANGENT>(x, v);
    ring.end_tick();
    if constexpr (VARIABLE_STEPS) ring.points.scatter(control_rows, Scalar(rows::control::tried), tried, is_alive);
  }

  template <bool TANGENT>
  RS_INLINE void settle_at(const Real& time, Real* x, Real* v) {
    model.enter_season(time);
    settle<TANGENT>(time, true, x, v, false);
  }

  // Steps of one length. The rates may jump as a season begins.
  template <bool TANGENT>
  RS_INLINE void season(const Real& start, const Real& end, Real* x, Real* v, const Real* weight) {
    const Mask lanes = both(start < end, x[0] == x[0]);
    model.enter_season((start + end) * Scalar(0.5));
    ring.mark(lanes, Scalar(1), Scalar(0));
    settle<TANGENT>(start, lanes, x, v, false);
    // Slightly less, so that rounding never adds a step to a season that the step divides.
    const Real steps = -floor((start - end) * (Scalar(1 - 1e-6) / step)), h = (end - start) / steps;
    Mask going = lanes;
    for (int i = 0; any(going = both(going, both(Scalar(i) < steps, x[0] == x[0]))); ++i) {
      const Real stop = select(Scalar(i + 1) < steps, fma(Real(Scalar(i + 1)), h, start), end);
      take_step<TANGENT>(fma(Real(Scalar(i)), h, start), stop, going, x, v, weight, Unwatched{});
      tried = select(going, tried + Scalar(1), tried);
    }
  }

  template <bool TANGENT>
  RS_INLINE void event(int which, const Real& time, const Mask& due, Real* x, Real* v) {
    Real direction[EXTENDED], y[STATES], w[ACTIVE];
    extend<TANGENT>(v, direction);
    model.enter_season(time);
    past.lanes = both(due, x[0] == x[0]), past.lock = LOCK_AT_JUMPS;
    past.read<TANGENT>(model, time, x, direction);
    copy_state<TANGENT>(x, v, y, w);
    model.event<TANGENT>(x, v, y, w, time, past.values, past.changes, which);
    copy_state_where<TANGENT>(past.lanes, y, w, x, v);
    ring.mark(past.lanes, Scalar(0), Scalar(0));
  }
};

#else

struct Stepper : PieceIntegrator {
  // Of the observables over the last tick. Where events make states jump, samples would give a biased mean.
  Real step_means[OBSERVABLES];

  RS_INLINE Stepper(const Points& points, const Setup& setup) : PieceIntegrator(points, setup) {}

  template <bool TANGENT, class Watch = Unwatched>
  RS_INLINE void tick(Real* x, Real* v, const Real* weight, const Watch& watch = {}) {
    if (begin_tick()) settle<TANGENT>(Scalar(0), true, x, v, false);
    constexpr bool AVERAGES = TANGENT && TRIGGERS > 0;
    if constexpr (AVERAGES) RS_EACH(i, OBSERVABLES) step_means[i] = Scalar(0);
    take_step<TANGENT>(Scalar(0), step, true, x, v, weight, [&]() RS_LAMBDA {
      if (AVERAGES && any(last_step > Scalar(0))) add_piece_to_means();
      watch();
    });
    finish<TANGENT>(x, v);
    ring.end_tick();
  }

  // A tick that writes the states on both sides of any jump to `samples`, from a `row` on, if that is not negative.
  RS_INLINE void tick_noting_jumps(Real* x, Real* unused, Scalar* samples, int row) {
    Real before[STATES];
    RS_EACH(i, STATES) before[i] = x[i];
    tick<false>(x, unused, unused, [&]() RS_LAMBDA {
      if (TRIGGERS == 0 || row < 0) return;
      Mask jumped = false;
      RS_EACH(i, STATES) jumped = either(jumped, both(last_step == Scalar(0), x[i] != before[i]));
      const auto note = [&](int at, const Real& value) RS_LAMBDA {
        ring.points.store(samples, at, select(jumped, value, ring.points.load(samples, at)));
      };
      RS_EACH(i, STATES) note(row + i, before[i]), note(row + STATES + i, x[i]), before[i] = x[i];
    });
  }

  // By Gauss's rule of two nodes, which is exact for the cubic.
  RS_INLINE void add_piece_to_means() {
    RS_ROLLED for (int side = -1; side <= 1; side += 2) {
      Real y[STATES], observed[OBSERVABLES];
      const Real elapsed = length * (side < 0 ? Scalar(0.2113248654051871) : Scalar(0.7886751345948129));
      RS_EACH(i, STATES) y[i] = cubic_at(cubics[i], elapsed);
      model.observe(y, observed);
      RS_EACH(i, OBSERVABLES) {
        const Real sum = fma(last_step * Scalar(0.5), observed[i], step_means[i]);
        step_means[i] = select(last_step > Scalar(0), sum, step_means[i]);
      }
    }
  }
};

#endif

}  // namespace rs
