// Small things that the steppers and the kernels share.

// One copy of a long tick keeps the build short. On a GPU a call would move the state out of registers.
#if RS_CUDA || (RS_SMALL_FIELD && !RS_SEASONAL)
#define RS_TICK RS_INLINE
#else
#define RS_TICK RS_OUTLINE
#endif

#define RS_EACH(i, size) RS_UNROLL for (int i = 0; i < (size); ++i)
#define RS_RARELY(condition) __builtin_expect(condition, 0)

namespace rs {

constexpr bool SINGLE = RS_PRECISION == 32;
constexpr Scalar SMALLEST = SINGLE ? Scalar(1e-37) : Scalar(1e-300);

// Where a delay equation keeps its history. Other kinds ignore it.
struct Ring {
  Scalar* nodes;
  int slots;
};

template <int SIZE, class Value>
RS_INLINE void load_rows(const Points& points, const Scalar* array, int first, Value* values) {
  RS_EACH(i, SIZE) values[i] = points.load(array, first + i);
}

template <int SIZE, class Value>
RS_INLINE void store_rows(const Points& points, Scalar* array, int first, const Value* values) {
  RS_EACH(i, SIZE) points.store(array, first + i, values[i]);
}

template <bool TANGENT>
RS_INLINE void copy_state(const Real* x, const Real* v, Real* y, Real* w) {
  RS_EACH(i, STATES) y[i] = x[i];
  if constexpr (TANGENT) {
    RS_EACH(i, ACTIVE) w[i] = v[i];
  }
}

template <bool TANGENT>
RS_INLINE void copy_state_where(const Mask& chosen, const Real* x, const Real* v, Real* y, Real* w) {
  RS_EACH(i, STATES) y[i] = select(chosen, x[i], y[i]);
  if constexpr (TANGENT) {
    RS_EACH(i, ACTIVE) w[i] = select(chosen, v[i], w[i]);
  }
}

// Components of a direction in general position: no symmetry of a model can hide from it.
RS_INLINE Scalar irregular(int i) { return Scalar(0.5) + Scalar((i * 37 + 11) % 61) * Scalar(1.0 / 61); }

// What every stepper has. One without a history has nothing to add to the last three.
struct StepperBase {
  Model model;

  RS_INLINE StepperBase(const Points& points, const Scalar* parameters) {
    Real p[PARAMETERS + 1];
    load_rows<PARAMETERS>(points, parameters, 0, p);
    model.prepare(p);
  }

  // Ends a tick on the state (y, w): removes quasi-extinct populations and hands the rest to (x, v).
  template <bool TANGENT>
  RS_INLINE void finish(const Real* y, const Real* w, Real* x, Real* v) const {
    copy_state<TANGENT>(y, w, x, v);
    model.cull<TANGENT>(y, w, x, v);
  }

  template <bool TANGENT>
  RS_INLINE void resume(int) {}
  RS_INLINE void rescale_history(const Real*, const Mask&, const Real*) {}
  RS_INLINE Real memory_signature(const Real*) const { return Real(Scalar(0)); }
};

}  // namespace rs
