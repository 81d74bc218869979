// The entry points. Each works on arrays of shape (rows, count), one point to a column.
// gpu_kernels/records.py names their rows.
#include "common.cuh"
#if !RS_MAP
#include "rk4.cuh"
#endif
#if RS_VARIABLE_STEPS
#include "error_control.cuh"
#include "embedded_pair.cuh"
#if RS_EVENT_LOCATION
#include "event_location.cuh"
#endif
#include "interval.cuh"
#endif
#if RS_MAP
#include "step_map.cuh"
#elif RS_TRACKING
#include "step_tracked.cuh"
#elif RS_SEASONAL
#include "step_seasonal.cuh"
#if RS_PLAIN_CONTROLLED_SEASONS && RS_TANGENTS == 1
#include "years_ahead.cuh"
#endif
#elif RS_DELAY
#include "step_delay.cuh"
#elif RS_VARIABLE_STEPS
#include "step_flow_variable.cuh"
#else
#include "step_flow.cuh"
#endif
#include "window_records.cuh"
#if RS_TANGENTS == 1
#include "crossings.cuh"
#include "averages.cuh"
#include "window.cuh"
#include "trace.cuh"
#endif
#include "propagate.cuh"
#include "exponents.cuh"
#if !RS_DELAY && (RS_TANGENTS == 1 || RS_SEASONAL)
#include "newton.cuh"
#include "eigenvalue.cuh"
#endif

namespace rs {

#if RS_TANGENTS == 1
// Ticks `first` to `last` of a window of `length`, which began at tick `age` of the run.
// It keeps extremes and near-returns: all that a transient needs. A flow with variable steps stops at `until`.
RS_KERNEL void advance(int count, const Scalar* parameters, Scalar* state, Scalar* history, Scalar* control,
                       const Scalar* weight, Scalar* extremes, Scalar* returns, Scalar until, Scalar step,
                       Scalar tolerance, int slots, int age, int first, int last, int length, int search) {
  const WindowSlice window{age, first, last, length, search, tolerance, false};
  RS_FOR_POINTS(points, count) {
    if (first == 0) open_window(points, control, until);
    Stepper stepper(points, Setup{parameters, history, control, step, tolerance, slots});
    TransientObserver observer(points, window, extremes, returns);
    run_window(points, window, stepper, state, weight, observer);
  }
}

// The same with a tangent and averages; if `detailed`, also with peaks or section crossings.
RS_KERNEL void measure(int count, const Scalar* parameters, Scalar* state, Scalar* history, Scalar* control,
                       const Scalar* weight, Scalar* extremes, Scalar* returns, Scalar* tangent,
                       Scalar* growth, Scalar* sums, Scalar* turns, const Scalar* section, Scalar* crossings,
                       int detailed, Scalar until, Scalar step, Scalar tolerance, int slots, int age,
                       int first, int last, int length, int search) {
  const WindowSlice window{age, first, last, length, search, tolerance, detailed != 0};
  RS_FOR_POINTS(points, count) {
    if (first == 0) open_window(points, control, until);
    Stepper stepper(points, Setup{parameters, history, control, step, tolerance, slots});
    AttractorObserver observer(points, window, extremes, returns, tangent, growth, sums, turns, section, crossings);
    run_window(points, window, stepper, state, weight, observer);
  }
}
#endif

#if !RS_DELAY && (RS_TANGENTS == 1 || RS_SEASONAL)
// Moves `state` onto the nearby orbit of the given period, and surveys that orbit: the ticks `first` to
// `last` of that work, counting the `longest` period for each pass over an orbit.
RS_KERNEL void refine(int count, const Scalar* parameters, Scalar* state, Scalar* control, const Scalar* period,
                      const Scalar* scale, Scalar* jacobians, Scalar* work, Scalar* survey, Scalar* newton_state,
                      Scalar step, Scalar tolerance, Scalar closeness, Scalar rounding, int longest, int first,
                      int last) {
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, Setup{parameters, nullptr, control, step, tolerance, 0});
    Shooting shooting{points, stepper, newton_state, longest, first, last, points.load(period, 0)};
    refine_orbit(shooting, state, scale, jacobians, work, survey, closeness, rounding);
  }
}
#endif

#if !RS_DELAY && RS_TANGENTS == 1
// The eigenvalue of largest modulus, without the rows and columns of the states that are `left_out`.
RS_KERNEL void dominant_eigenvalue(int count, const Scalar* matrix, const Scalar* left_out, Scalar* work,
                                   Scalar* result) {
  RS_FOR_POINTS(points, count) find_dominant_eigenvalue(Submatrix{points, matrix, left_out}, work, result);
}

// Newton's step for a flow's cycle, whose unknowns are the state and the period. Each row of the `system`
// ends with its right-hand side, which becomes the solution.
RS_KERNEL void solve_for_cycle(int count, Scalar* system) {
  RS_FOR_POINTS(points, count) solve<ACTIVE + 1>(points, system);
}
#endif

}  // namespace rs
