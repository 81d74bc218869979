// What the steppers and the kernels share. Throughout, `x` is a state, `v` its tangent, and `h` a step.
// scan/_codegen/printers/cpp.py prints the struct `Model`, its sizes, and the RS_ flags that describe it.

// One copy of a long tick keeps the build short. On a GPU a call would move the state out of registers.
#if RS_CUDA || (RS_SMALL_FIELD && !RS_SEASONAL)
#define RS_TICK RS_INLINE
#else
#define RS_TICK RS_OUTLINE
#endif

#if RS_CUDA
#define RS_OUTLINE_ON_CPU RS_INLINE
#else
#define RS_OUTLINE_ON_CPU RS_OUTLINE
#endif

// Left to its own judgement, g++ makes a call of a lambda in a long kernel, which is then ten times slower.
#if RS_CUDA
#define RS_LAMBDA
#else
#define RS_LAMBDA __attribute__((always_inline))
#endif

#define RS_EACH(i, size) RS_UNROLL for (int i = 0; i < (size); ++i)
// The same without the rows that stay zero in a variant of the field. The tangent's rows may follow the state's.
#define RS_EACH_NOT_IDLE(i, size, variant) \
  RS_EACH(i, size) if (!variant || !Model::idle(variant * STATES + i % STATES))
// The first row of each tangent. The model is called once for each, and the compiler merges what the calls share.
#define RS_EACH_TANGENT(k) RS_UNROLL for (int k = 0; k < (TANGENT ? TANGENT_ROWS : 1); k += ACTIVE)
#define RS_RARELY(condition) __builtin_expect(condition, 0)

#if RS_CUDA
#define RS_ROLLED _Pragma("unroll 1")
#else
#define RS_ROLLED _Pragma("GCC unroll 1")
#endif
#if RS_SMALL_FIELD
#define RS_STAGES RS_UNROLL
#else
#define RS_STAGES RS_ROLLED
#endif

// RS_VARIABLE_STEPS means that each point has its own steps: under error control, or to end on switches.
// In a flow, ticks then differ in length.
#define RS_VARIABLE_STEP_FLOW (RS_FLOW && RS_VARIABLE_STEPS)
// Error control, with nothing to do between two break points of the schedule but to step.
#define RS_PLAIN_CONTROLLED_SEASONS \
  (RS_SEASONAL && !RS_DELAY && RS_VARIABLE_STEPS && !RS_EVENT_LOCATION && !RS_YEARLY_EXTREMES && !RS_REPEATING_BREAKS)

namespace rs {

constexpr bool YEARLY = RS_MAP || RS_SEASONAL, HAS_DELAYS = RS_DELAY;
// The tangent of a single state passes through zero twice a loop, so its size is a mean over the steps of a block.
constexpr bool MEAN_TANGENT_SIZE = RS_DELAY && !RS_SEASONAL;
constexpr bool VARIABLE_STEPS = RS_VARIABLE_STEPS, VARIABLE_STEP_FLOW = RS_VARIABLE_STEP_FLOW;
constexpr bool EVENT_LOCATION = RS_EVENT_LOCATION;
// A build may carry several tangents with one state. It then has only the kernels that need them.
constexpr int TANGENTS = RS_TANGENTS, TANGENT_ROWS = TANGENTS * ACTIVE;
constexpr int STACKED = STATES + TANGENT_ROWS;  // the rows of a state, then those of its tangents
constexpr bool FLOAT32 = RS_PRECISION == 32;
constexpr Scalar SMALLEST = FLOAT32 ? Scalar(1e-37) : Scalar(1e-300);

// The arguments of a stepper. Each kind of model reads those that it needs.
struct Setup {
  const Scalar* parameters;
  Scalar *history, *control;
  Scalar step;  // under error control, the longest allowed
  Scalar tolerance;
  int slots;  // in the history
};

template <int SIZE, class Value>
RS_INLINE void load_rows(const Points& points, const Scalar* array, int first, Value* values) {
  RS_EACH(i, SIZE) values[i] = points.load(array, first + i);
}

template <int SIZE, class Value>
RS_INLINE void store_rows(const Points& points, Scalar* array, int first, const Value* values) {
  RS_EACH(i, SIZE) points.store(array, first + i, values[i]);
}

// Where a tick is long, the field needs a GPU's registers more than the records do. They wait in the thread's
// local memory, so that the compiler spills nothing inside the field.
#if RS_CUDA && (RS_SEASONAL || RS_REGISTER_PRESSURE || RS_VARIABLE_STEPS)
using Stored = volatile Real;
#else
using Stored = Real;
#endif

// A record lists its fields once, in `transfer`, which is called with a Loader as a launch starts and with a
// Saver as it ends. With `reset`, a Loader gives the starting values and reads nothing.
struct Loader {
  const Points& points;
  bool reset;

  template <int SIZE = 1, class Value>
  RS_INLINE void rows(const Scalar* array, int row, Value* values, Scalar start = 0) const {
    if (reset) {
      RS_EACH(i, SIZE) values[i] = start;
    } else {
      load_rows<SIZE>(points, array, row, values);
    }
  }
};

struct Saver {
  const Points& points;

  template <int SIZE = 1, class Value>
  RS_INLINE void rows(Scalar* array, int row, const Value* values, Scalar = 0) const {
    store_rows<SIZE>(points, array, row, values);
  }
};

template <bool TANGENT>
RS_INLINE void copy_state(const Real* x, const Real* v, Real* y, Real* w) {
  RS_EACH(i, STATES) y[i] = x[i];
  if constexpr (TANGENT) {
    RS_EACH(i, TANGENT_ROWS) w[i] = v[i];
  }
}

template <bool TANGENT>
RS_INLINE void copy_state_where(const Mask& chosen, const Real* x, const Real* v, Real* y, Real* w) {
  RS_EACH(i, STATES) y[i] = select(chosen, x[i], y[i]);
  if constexpr (TANGENT) {
    RS_EACH(i, TANGENT_ROWS) w[i] = select(chosen, v[i], w[i]);
  }
}

// The number by which the model knows a stacked row.
RS_INLINE int model_row(int i) { return i < STATES ? i : STATES + (i - STATES) % ACTIVE; }

RS_INLINE Mask is_finite(const Real* x) {
  Real probe = x[0] - x[0];
  RS_EACH(i, ACTIVE - 1) probe = fma(x[i + 1], Real(Scalar(0)), probe);
  return probe == probe;
}

// The weighted 1-norm of a tangent.
RS_INLINE Real weighted_norm(const Real* v, const Real* weight) {
  Real size = abs(v[0]) * weight[0];
  RS_EACH(i, ACTIVE - 1) size = fma(abs(v[i + 1]), weight[i + 1], size);
  return size;
}

RS_INLINE Real cubic_at(const Real* c, const Real& s) { return fma(fma(fma(c[3], s, c[2]), s, c[1]), s, c[0]); }

RS_INLINE Real cubic_slope(const Real* c, const Real& s) {
  return fma(fma(c[3] * Scalar(3), s, c[2] + c[2]), s, c[1]);
}

// The cubic Hermite interpolant, in powers of the share of a step, from the values and the slopes at its ends.
RS_INLINE void hermite(const Real& start, const Real& end, const Real& first, const Real& last, Real* c) {
  const Real rise = end - start;
  c[0] = start;
  c[1] = first;
  c[3] = (first + last) - (rise + rise);
  c[2] = (rise - first) - c[3];
}

// Components of a direction in general position: no symmetry of a model can hide from it.
RS_INLINE Scalar generic_component(int i) { return Scalar(0.5) + Scalar((i * 37 + 11) % 61) * Scalar(1.0 / 61); }

// Stands in for `YearlyExtremes` where there are none to follow.
struct NoYearlyExtremes {
  RS_INLINE void begin_year() {}
  RS_INLINE void end_year(Real*) {}
  RS_INLINE void resume(const Model&, const Real&, const Real*) {}
  RS_INLINE void record(const Model&, const Mask&, const Real&, const Real&, const Real*) {}
};

// The base of every stepper. The functions of the history do nothing but in a delay equation.
struct StepperBase {
  Model model;

  RS_INLINE StepperBase(const Points& points, const Setup& setup) {
    Real p[PARAMETERS + 1];
    load_rows<PARAMETERS>(points, setup.parameters, 0, p);
    model.prepare(p, setup.step);
#if RS_EVENT_LOCATION
    RS_EACH(k, Model::SWITCHES + 1) model.level[k] = Scalar(-1);
#endif
  }

  // Ends a tick: removes quasi-extinct populations, or holds conserved totals.
  template <bool TANGENT>
  RS_INLINE void finish(Real* x, Real* v) const {
    if constexpr (HAS_CORRECTION) {
      Real y[STATES], w[TANGENT_ROWS];
      copy_state<TANGENT>(x, v, y, w);
      RS_EACH_TANGENT(k) model.correct<TANGENT>(y, w + k, x, v + k);
    }
  }

  // Takes whole turns off the angles of a state, or of the difference between two.
  RS_INLINE void wrap_angles(Real* x) const {
    if constexpr (ANGLES > 0) {
      Real y[STATES];
      RS_EACH(i, STATES) y[i] = x[i];
      model.wrap_angles(y, x);
    }
  }

  template <bool TANGENT>
  RS_INLINE void resume(int, const Real*, const Real*) {}
  RS_INLINE void close() {}
  RS_INLINE void rescale_history(const Real*, const Mask&, const Real*) {}
  RS_INLINE Real history_size(const Real*) const { return Real(Scalar(0)); }
  RS_INLINE Real history_signature(const Real*) const { return Real(Scalar(0)); }
};

}  // namespace rs
