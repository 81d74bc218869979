// Moves a state and a tangent on by set amounts, and records nothing on the way: for shooting methods.
namespace rs {

// Takes one stride: a year, or in a flow the time `duration`, which with fixed steps is one step.
// `most` limits the steps tried.
RS_TICK void stride(Stepper& stepper, const Real& duration, Scalar most, Real* x, Real* v, const Real* weight) {
#if RS_VARIABLE_STEP_FLOW
  Real first = stepper.integrator.control.step;
  stepper.integrator.control.scales.refresh();
  stepper.resume_events(x);
  integrate_interval<true>(stepper.integrator, FlowRates{stepper.model}, Scalar(0), duration, first, most,
                           true, x, v, weight);
  if constexpr (!EVENT_LOCATION) stepper.integrator.begin<true>(FlowRates{stepper.model}, duration, x, v, true);
  stepper.finish<true>(x, v);
#elif RS_FLOW
  AutonomousRates rates{stepper.model};
  rk4<true>(rates, StepSize(stepper.model, duration), x, v);
  stepper.finish<true>(x, v);
#else
#if RS_SEASONAL && RS_VARIABLE_STEPS && !RS_DELAY
  stepper.seasons.most = most;
#endif
  stepper.tick<true>(x, v, weight);
#endif
}

// The rates of a flow, just after a stride.
RS_INLINE void velocity(const Stepper& stepper, const Real* x, Real* rate) {
#if RS_VARIABLE_STEP_FLOW
  RS_EACH(i, STATES) rate[i] = stepper.integrator.rate[i];
#elif RS_FLOW
  AutonomousRates{stepper.model}.at<false>(x[0], x, x, rate, rate);
#endif
  RS_EACH(i, ACTIVE) rate[i] = RS_FLOW ? rate[i] * stepper.model.with_factor(i, Scalar(1)) : Real(Scalar(0));
}

#if !RS_DELAY && RS_TANGENTS == 1
// Strides `first` to `last` of those that each point has in its `plan`. If `sampled`, the state after each is
// appended to `samples`. A flow leaves its rates at the end in `rates`.
RS_KERNEL void propagate(int count, const Scalar* parameters, Scalar* state, Scalar* tangent, Scalar* control,
                         const Scalar* weight_rows, const Scalar* plan, Scalar* rates, Scalar* samples,
                         int sampled, Scalar step, Scalar tolerance, Scalar most, int first, int last) {
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, Setup{parameters, nullptr, control, step, tolerance, 0});
    const Real strides = points.load(plan, rows::propagation::strides);
    const Real duration = points.load(plan, rows::propagation::duration);
    Real x[STATES], v[ACTIVE], weight[ACTIVE];
    load_rows<STATES>(points, state, 0, x);
    load_rows<ACTIVE>(points, tangent, 0, v);
    load_rows<ACTIVE>(points, weight_rows, 0, weight);
    for (int index = first; index < last && any(Scalar(index) < strides); ++index) {
      const Mask running = Scalar(index) < strides, ends = Scalar(index + 1) == strides;
      Real y[STATES], w[ACTIVE];
      copy_state<true>(x, v, y, w);
      if constexpr (VARIABLE_STEPS) y[0] = select(running, y[0], not_a_number());  // takes no steps
      stride(stepper, duration, most, y, w, weight);
      copy_state_where<true>(running, y, w, x, v);
      if (sampled) store_rows<STATES>(points, samples, index * STATES, x);
      if (RS_FLOW && any(ends)) {
        velocity(stepper, x, y);
        RS_EACH(i, ACTIVE) points.store(rates, i, select(ends, y[i], points.load(rates, i)));
      }
    }
    store_rows<STATES>(points, state, 0, x);
    store_rows<ACTIVE>(points, tangent, 0, v);
    stepper.close();
  }
}
#endif

}  // namespace rs
