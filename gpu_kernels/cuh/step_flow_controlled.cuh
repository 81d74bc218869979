// An autonomous flow under error control, or with switches: one tick is one attempt at a step, so no lane waits for another.
// Each has its own time, and stops when it has used the room that it was given.
namespace rs {

#if RS_LOCATED
using FlowRates = SidedRates;
#else
using FlowRates = SteadyRates;
#endif

struct Stepper : StepperBase {
  const Points& points;
  Scalar* memory;
  Method pair;
  Real room, span;   // the time allowed in this window, and that used before this block
  Real block_span;   // adding in two stages keeps a long float32 sum accurate
  Real passed;       // in the last tick: zero if its step was refused
  Real before[ACTIVE], rate_before[ACTIVE];

  RS_INLINE Stepper(const Points& points, const Setup& setup)
      : StepperBase(points, setup), points(points), memory(setup.control), pair(points, setup),
        room(points.load(memory, rows::control::room)), span(points.load(memory, rows::control::span)),
        block_span(Scalar(0)) {
    pair.control.step = points.load(memory, rows::control::step);
  }

  RS_INLINE void close() {
    pair.close(points, memory);
    points.store(memory, rows::control::step, pair.control.step);
    points.store(memory, rows::control::span, span + block_span);
  }

  template <bool TANGENT>
  RS_INLINE void resume(int, Real* x, Real* v) {
    span += block_span, block_span = Scalar(0);
    pair.control.scales.refresh();
    take_up(x);
    pair.begin<TANGENT>(FlowRates{model}, span, x, v, true);
  }

  RS_INLINE void take_up(const Real* x) {
#if RS_LOCATED
    pair.resume(FlowRates{model}, span, x);
#endif
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real* weight) {
    const FlowRates rates{model};
    const Real left = room - (span + block_span);
    Real h = keep_min(pair.control.step, left);
    RS_EACH(i, ACTIVE) before[i] = x[i], rate_before[i] = pair.rate[i];
    const Mask taken = pair.attempt<TANGENT>(rates, span, h, left > Scalar(0), h == left, x, v, weight);
    passed = select(taken, h, Real(Scalar(0)));
    block_span += passed;
    pair.control.scales.note(x);
    finish<TANGENT>(x, v);
    if constexpr (!LOCATED) pair.begin<TANGENT>(rates, span, x, v, true);
  }

  // With switches, this follows each tick once that has been observed. It takes no time.
  template <bool TANGENT>
  RS_INLINE void jump(Real* x, Real* v) {
    pair.begin<TANGENT>(FlowRates{model}, span, x, v, true);
    passed = Scalar(0);
    RS_EACH(i, ACTIVE) before[i] = x[i];
  }

  // The cubic that state `i` followed in the last tick, in powers of the share of the step.
  RS_INLINE void course(int i, const Real* x, Real* c) const {
    const Real h = model.geared(i, passed);
    hermite(before[i], x[i], h * rate_before[i], h * pair.rate[i], c);
    if constexpr (CULLS) {  // what has just been removed has no course
      const Mask removed = Model::logged(i) ? x[i] <= VANISHED : x[i] == Scalar(0);
      c[0] = select(removed, x[i], c[0]);
      RS_EACH(k, 3) c[k + 1] = select(removed, Real(Scalar(0)), c[k + 1]);
    }
  }

  // For Newton's method, which needs a smooth map: one RK4 step of the length that `step` has been given.
  RS_TICK void repeatable_tick(Real* x, Real* v, const Real* weight) {
    if constexpr (LOCATED) {
      const Real step = pair.control.step;
      Real first = step;
      take_up(x);
      cover<true>(pair, FlowRates{model}, Real(Scalar(0)), step, first, MOST_TRIAL_STEPS, false, x, v, weight);
      pair.control.step = step;
    } else {
      SteadyRates rates{model};
      rk4<true>(rates, StepSize(model, pair.control.step), x, v);
    }
    finish<true>(x, v);
  }

  // For time series: `duration` in as many steps as it takes.
  RS_INLINE void pass(Scalar duration, Real* x) {
    Real first = pair.control.step, unused[ACTIVE];
    pair.control.scales.refresh();
    take_up(x);
    cover<false>(pair, FlowRates{model}, Scalar(0), duration, first, MOST_STEPS, true, x, unused, unused);
    finish<false>(x, unused);
  }
};

}  // namespace rs
