// A map: one tick is one iteration.
namespace rs {

struct Stepper : StepperBase {
  RS_INLINE Stepper(const Points& points, const Scalar* parameters, Scalar, Ring)
      : StepperBase(points, parameters) {}

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v) {
    Real y[STATES], w[ACTIVE];
    const Real unused = Scalar(0);
    model.field<TANGENT>(x, v, y, w, unused, unused, nullptr, nullptr);
    finish<TANGENT>(y, w, x, v);
  }
};

}  // namespace rs
