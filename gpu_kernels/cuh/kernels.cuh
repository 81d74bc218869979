// The entry points. Each works on arrays of shape (rows, count), one point to a column.
// gpu_kernels/records.py names their rows.
#include "common.cuh"
#if RS_MAP
#include "step_map.cuh"
#else
#include "rk4.cuh"
#endif
#if RS_SEASONAL
#include "step_seasonal.cuh"
#elif RS_FLOW
#include "step_flow.cuh"
#elif RS_DELAY
#include "step_delay.cuh"
#endif
#include "evidence.cuh"
#include "window.cuh"
#include "trace.cuh"
#if !RS_DELAY
#include "newton.cuh"
#include "spectrum.cuh"
#endif

namespace rs {

// Ticks `first` to `last` of a window of `length`, which began at tick `age` of the run.
// It keeps extremes and near-returns: all that a transient needs.
RS_KERNEL void advance(int count, const Scalar* parameters, Scalar* state, Scalar* history,
                       const Scalar* weight, Scalar* extremes, Scalar* returns, Scalar step, int slots,
                       int age, int first, int last, int length, int search) {
  const Window window{age, first, last, length, search};
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, parameters, step, Ring{history, slots});
    Glance glance(points, window, extremes, returns);
    run_window(points, window, stepper, state, weight, glance);
  }
}

// The same with a tangent, averages, and peaks or section crossings.
RS_KERNEL void measure(int count, const Scalar* parameters, Scalar* state, Scalar* history,
                       const Scalar* weight, Scalar* extremes, Scalar* returns, Scalar* tangent,
                       Scalar* growth, Scalar* sums, Scalar* turns, const Scalar* section,
                       Scalar* crossings, Scalar step, int slots, int age, int first, int last,
                       int length, int search) {
  const Window window{age, first, last, length, search};
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, parameters, step, Ring{history, slots});
    Study study(points, window, extremes, returns, tangent, growth, sums, turns, section, crossings);
    run_window(points, window, stepper, state, weight, study);
  }
}

#if !RS_DELAY
// Moves `state` onto the nearby orbit of the given period, and surveys that orbit.
RS_KERNEL void refine(int count, const Scalar* parameters, Scalar* state, const Scalar* period,
                      const Scalar* scale, Scalar* jacobians, Scalar* work, Scalar* survey, Scalar step,
                      Scalar tolerance, Scalar rounding) {
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, parameters, step, Ring{nullptr, 0});
    refine_orbit(points, stepper, state, period, scale, jacobians, work, survey, tolerance, rounding);
  }
}

RS_KERNEL void spectrum(int count, const Scalar* matrix, Scalar* work, Scalar* result) {
  RS_FOR_POINTS(points, count) { dominant_eigenvalue(points, matrix, work, result); }
}
#endif

}  // namespace rs
