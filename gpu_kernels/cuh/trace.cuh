// Time series, for pictures.
namespace rs {

// Ticks `first` to `last` of a run that began at tick `age`. After each `every`, the state is appended to
// `samples`. In a flow with variable steps, a tick here is a time of `pace`. With switches and a pace of zero,
// ticks alternate between a step and the jump after it. In a delay equation with events, a negative pace gives two
// samples for each `every`: the sides of the last jump, or else the first state twice.
RS_KERNEL void trace(int count, const Scalar* parameters, Scalar* state, Scalar* history, Scalar* control,
                     Scalar* samples, Scalar pace, Scalar step, Scalar tolerance, int slots, int age,
                     int first, int last, int length, int every) {
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, Setup{parameters, history, control, step, tolerance, slots});
    Real x[STATES], unused[ACTIVE];
    load_rows<STATES>(points, state, 0, x);
    RS_EACH(i, ACTIVE) unused[i] = Scalar(0);
    if constexpr (!VARIABLE_STEP_FLOW) stepper.resume<false>(age + first, x, unused);
    for (int tick = first; tick < last;) {
#if RS_VARIABLE_STEP_FLOW && RS_EVENT_LOCATION
      if (pace == 0) {
        if (tick % BLOCK == 0) stepper.resume<false>(0, x, unused);
        tick % 2 ? stepper.jump<false>(x, unused) : stepper.tick<false>(x, unused, unused);
        store_rows<STATES>(points, samples, tick++ * STATES, x);
        continue;
      }
#endif
#if RS_VARIABLE_STEP_FLOW
      // Launches begin and end with a block, so no stretch may span two.
      const int to_sample = every - tick % every, to_block = BLOCK - tick % BLOCK;
      const int ticks = to_sample < to_block ? to_sample : to_block;
      stepper.pass_time(Scalar(ticks) * pace, x);
      tick += ticks;
#elif RS_TRACKING && !RS_SEASONAL
      const int row = pace < 0 ? tick / every * 2 * STATES : -1;
      if (pace < 0 && tick % every == 0) RS_EACH(side, 2) store_rows<STATES>(points, samples, row + side * STATES, x);
      stepper.tick_noting_jumps(x, unused, samples, row);
      ++tick;
      if (pace < 0) continue;
#else
      stepper.tick<false>(x, unused, unused);
      ++tick;
#endif
      if (tick % every == 0) store_rows<STATES>(points, samples, (tick / every - 1) * STATES, x);
    }
    store_rows<STATES>(points, state, 0, x);
    stepper.close();
  }
}

}  // namespace rs
