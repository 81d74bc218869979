// Time series, for pictures.
namespace rs {

// Ticks `first` to `last` of a run that began at tick `age`. After each `every`, the state is appended to
// `samples`.
RS_KERNEL void trace(int count, const Scalar* parameters, Scalar* state, Scalar* history, Scalar* samples,
                     Scalar step, int slots, int age, int first, int last, int length, int every) {
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, parameters, step, Ring{history, slots});
    Real x[STATES], unused[ACTIVE];
    load_rows<STATES>(points, state, 0, x);
    stepper.resume<false>(age + first);
    for (int tick = first + 1; tick <= last; ++tick) {
      stepper.tick<false>(x, unused);
      if (tick % every == 0) store_rows<STATES>(points, samples, (tick / every - 1) * STATES, x);
    }
    store_rows<STATES>(points, state, 0, x);
  }
}

}  // namespace rs
