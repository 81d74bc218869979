// A map: one tick is one iteration.
namespace rs {

struct Stepper : StepperBase {
  RS_INLINE Stepper(const Points& points, const Setup& setup) : StepperBase(points, setup) {}

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real*) {
    Real y[STATES], w[ACTIVE];
    const Real unused = Scalar(0);
    model.field<TANGENT>(x, v, y, w, unused, nullptr, nullptr);
    copy_state<TANGENT>(y, w, x, v);
    finish<TANGENT>(x, v);
  }
};

}  // namespace rs
