// An autonomous flow: one tick is one RK4 step.
namespace rs {

struct Stepper : StepperBase {
  StepSize h;

  RS_INLINE Stepper(const Points& points, const Scalar* parameters, Scalar step, Ring)
      : StepperBase(points, parameters), h(Real(step)) {}

  template <bool TANGENT>
  RS_INLINE void at(int, const Real* y, const Real* w, Real* dy, Real* dw) const {
    model.field<TANGENT>(y, w, dy, dw, h.whole, h.whole, nullptr, nullptr);  // it reads no time
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v) {
    Real y[STATES], w[ACTIVE];
    rk4<TANGENT>(*this, h, x, v, y, w);
    finish<TANGENT>(y, w, x, v);
  }
};

}  // namespace rs
