// An autonomous flow under error control, or with switches: one tick is one attempt at a step, so no lane
// waits for another. Each lane has its own time, and stops at its time limit.
namespace rs {

#if RS_EVENT_LOCATION
using FlowRates = LockedRates;
#else
using FlowRates = AutonomousRates;
#endif

struct Stepper : StepperBase {
  const Points& points;
  Scalar* control_rows;
  Integrator integrator;
  Real time_limit, span;  // the time allowed in this window, and that used before this block
  Real block_span;        // adding in two stages keeps a long float32 sum accurate
  Real last_step;         // the time that the last tick took: zero if its step was refused
  Real before[ACTIVE], rate_before[ACTIVE];

  RS_INLINE Stepper(const Points& points, const Setup& setup)
      : StepperBase(points, setup), points(points), control_rows(setup.control), integrator(points, setup),
        time_limit(points.load(control_rows, rows::control::time_limit)),
        span(points.load(control_rows, rows::control::span)), block_span(Scalar(0)) {
    integrator.control.step = points.load(control_rows, rows::control::step);
  }

  RS_INLINE void close() {
    integrator.close(points, control_rows);
    points.store(control_rows, rows::control::step, integrator.control.step);
    points.store(control_rows, rows::control::span, span + block_span);
  }

  template <bool TANGENT>
  RS_INLINE void resume(int, Real* x, Real* v) {
    span += block_span, block_span = Scalar(0);
    integrator.control.scales.refresh();
    resume_events(x);
    integrator.begin<TANGENT>(FlowRates{model}, span, x, v, true);
  }

  RS_INLINE void resume_events(const Real* x) {
#if RS_EVENT_LOCATION
    integrator.resume(FlowRates{model}, span, x);
#endif
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real* weight) {
    const FlowRates rates{model};
    const Real left = time_limit - (span + block_span);
    Real h = keep_min(integrator.control.step, left);
    RS_EACH(i, ACTIVE) before[i] = x[i], rate_before[i] = integrator.rate[i];
    const Mask taken = integrator.attempt<TANGENT>(rates, span, h, left > Scalar(0), h == left, x, v, weight);
    last_step = select(taken, h, Real(Scalar(0)));
    block_span += last_step;
    integrator.control.scales.record(x);
    finish<TANGENT>(x, v);
    if constexpr (!EVENT_LOCATION) integrator.begin<TANGENT>(rates, span, x, v, true);
  }

  // With switches, this follows each tick once that has been observed. It takes no time.
  template <bool TANGENT>
  RS_INLINE void jump(Real* x, Real* v) {
    integrator.begin<TANGENT>(FlowRates{model}, span, x, v, true);
    last_step = Scalar(0);
    RS_EACH(i, ACTIVE) before[i] = x[i];
  }

  // The cubic that state `i` followed in the last tick, in powers of the share of the step.
  RS_INLINE void interpolant(int i, const Real* x, Real* c) const {
    const Real h = model.with_factor(i, last_step);
    hermite(before[i], x[i], h * rate_before[i], h * integrator.rate[i], c);
    if constexpr (HAS_CORRECTION) {  // what has just been removed stays constant
      const Mask removed = Model::logged(i) ? x[i] <= VANISHED : x[i] == Scalar(0);
      c[0] = select(removed, x[i], c[0]);
      RS_EACH(k, 3) c[k + 1] = select(removed, Real(Scalar(0)), c[k + 1]);
    }
  }

  // For Newton's method, which needs a smooth map: one RK4 step of the length that `step` has been given.
  RS_TICK void repeatable_tick(Real* x, Real* v, const Real* weight) {
    if constexpr (EVENT_LOCATION) {
      const Real step = integrator.control.step;
      Real first = step;
      resume_events(x);
      integrate_interval<true>(integrator, FlowRates{model}, Real(Scalar(0)), step, first, MOST_TRIAL_STEPS,
                               false, x, v, weight);
      integrator.control.step = step;
    } else {
      AutonomousRates rates{model};
      rk4<true>(rates, StepSize(model, integrator.control.step), x, v);
    }
    finish<true>(x, v);
  }

  // For time series: `duration` in as many steps as it takes.
  RS_INLINE void pass_time(Scalar duration, Real* x) {
    Real first = integrator.control.step, unused[ACTIVE];
    integrator.control.scales.refresh();
    resume_events(x);
    integrate_interval<false>(integrator, FlowRates{model}, Scalar(0), duration, first, MOST_STEPS, true, x,
                              unused, unused);
    finish<false>(x, unused);
  }
};

}  // namespace rs
