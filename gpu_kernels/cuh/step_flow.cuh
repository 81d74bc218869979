// An autonomous flow: one tick is one RK4 step.
namespace rs {

struct Stepper : StepperBase {
  StepSize h;

  RS_INLINE Stepper(const Points& points, const Setup& setup) : StepperBase(points, setup), h(model, setup.step) {}

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real*) {
    AutonomousRates rates{model};
    rk4<TANGENT>(rates, h, x, v);
    finish<TANGENT>(x, v);
  }
};

}  // namespace rs
