// A map: one tick is one iteration.
namespace rs {

struct Stepper : StepperBase {
  RS_INLINE Stepper(const Points& points, const Setup& setup) : StepperBase(points, setup) {}

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real*) {
    Real y[STATES], w[TANGENT_ROWS];
    const Real unused = Scalar(0);
    RS_EACH_TANGENT(k) model.field<TANGENT>(x, v + k, y, w + k, unused, nullptr, nullptr);
    copy_state<TANGENT>(y, w, x, v);
    finish<TANGENT>(x, v);
  }
};

}  // namespace rs
