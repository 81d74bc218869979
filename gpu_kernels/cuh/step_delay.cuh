// A delay equation: one tick is one RK4 step. The past is a ring of nodes, joined by cubic Hermite pieces.
#include "defect.cuh"

// Many stencils do not fit a GPU's registers. In a loop that stays rolled, they are read from local memory.
#if RS_CUDA
#define RS_LAGS _Pragma("unroll (LAGS <= 2 ? 2 : 1)")
#else
#define RS_LAGS
#endif

namespace rs {

// A node holds, for each remembered state: its value and rate, and those of its tangent.
constexpr int NODE = 4 * REMEMBERED;

// The nodes and Hermite weights by which one delay reads, relative to the newest node.
// A delay shorter than the step extrapolates.
struct DelayStencil {
  Real left;        // the offset of the older of its two nodes
  Real weights[4];  // for that node's value and rate, then for the newer one's
  int shared_left;  // `left` if all lanes agree on it, which saves the gathers; else 0

  RS_INLINE void place(const Real& position, Scalar step) {
    left = keep_min(Real(Scalar(-1)), floor(position));
    const Real s = position - left, r = Scalar(1) - s;
    weights[2] = s * s * (Scalar(3) - Scalar(2) * s);
    weights[0] = Scalar(1) - weights[2];
    weights[1] = s * r * r * step;
    weights[3] = -(s * s * r * step);
    const Scalar nearest = largest(left);
    shared_left = all(left == nearest) ? int(nearest) : 0;
  }
};

struct Stepper : StepperBase {
  static constexpr int VARIANT = 0;
  const Points& points;
  struct {
    Scalar* nodes;
    int slots;
  } ring;
  Defect defect;
  StepSize h;
  const Real* weights;     // of the tick under way
  int newest, head;        // the newest node's tick, and its slot
  DelayStencil stencils[2][LAGS + 1];   // for the middle of a step, and for its end
  Real past[LAGS + 1], past_v[LAGS + 1];
  // Where lanes differ in a delay, its last three nodes are kept, so that a step gathers only one.
  bool shared[LAGS + 1];
  Real recent[RS_CUDA ? 1 : LAGS + 1][3][4];

  RS_INLINE Stepper(const Points& points, const Setup& setup)
      : StepperBase(points, setup), points(points), ring{setup.history, setup.slots}, defect(points, setup),
        h(model, setup.step) {
    const Scalar step = setup.step;
    Real year, delays[LAGS + 1];
    model.schedule(year, nullptr, delays);
    RS_LAGS for (int k = 0; k < LAGS; ++k) {
      stencils[0][k].place(Scalar(0.5) - delays[k] / step, step);
      stencils[1][k].place(Scalar(1) - delays[k] / step, step);
      shared[k] = stencils[0][k].shared_left && stencils[1][k].shared_left;
    }
  }

  RS_INLINE void close() { defect.close(); }

  // Sets `past` for the middle of the step (0) or for its end (1).
  template <bool TANGENT>
  RS_INLINE void read_past(int end) {
    constexpr int ROWS = TANGENT ? 4 : 2;
    RS_LAGS for (int k = 0; k < LAGS; ++k) {
      const DelayStencil& stencil = stencils[end][k];
      Real older[4], newer[4];
      if (RS_CUDA || shared[k]) {
        load_rows<ROWS>(points, ring.nodes, row_of(k, stencil.shared_left), older);
        load_rows<ROWS>(points, ring.nodes, row_of(k, stencil.shared_left + 1), newer);
      } else {
        Real(&nodes)[3][4] = recent[k];
        if (!end) {
          RS_EACH(i, ROWS) nodes[0][i] = nodes[1][i], nodes[1][i] = nodes[2][i];
          gather_node<ROWS>(k, 1, nodes[2]);
        }
        const Mask behind = stencil.left < stencils[1][k].left;
        RS_EACH(i, ROWS) {
          older[i] = select(behind, nodes[0][i], nodes[1][i]);
          newer[i] = select(behind, nodes[1][i], nodes[2][i]);
        }
      }
      // The constant history has no slope, although the solution leaves it with one.
      if (newest < ring.slots) newer[1] = select(stencil.left == Scalar(-1 - newest), Real(Scalar(0)), newer[1]);
      past[k] = interpolate(stencil, older, newer);
      if constexpr (TANGENT) past_v[k] = interpolate(stencil, older + 2, newer + 2);
    }
  }

  RS_INLINE int row_of(int k, int offset) const {
    const int slot = head + offset;
    return (slot < 0 ? slot + ring.slots : slot) * NODE + 4 * Model::lag_source(k);
  }

  // Each lane's older (0) or newer (1) node for the end of the step.
  template <int ROWS>
  RS_INLINE void gather_node(int k, int side, Real* node) const {
    const Real slot = stencils[1][k].left + Scalar(head + side);
    const Real first = select(slot < Scalar(0), slot + Scalar(ring.slots), slot) * Scalar(NODE);
    points.gather<ROWS>(ring.nodes, first + Scalar(4 * Model::lag_source(k)), node);
  }

  static RS_INLINE Real interpolate(const DelayStencil& stencil, const Real* older, const Real* newer) {
    const Real* w = stencil.weights;
    return fma(w[0], older[0], fma(w[1], older[1], fma(w[2], newer[0], w[3] * newer[1])));
  }

  // A step starts with the past that the one before it ended with.
  template <bool TANGENT>
  RS_INLINE void resume(int tick, const Real*, const Real*) {
    defect.resume();
    newest = tick - 1;
    head = (newest + ring.slots) % ring.slots;
    for (int k = 0; k < LAGS && !RS_CUDA; ++k) {
      if (shared[k]) continue;
      RS_EACH(side, 2) gather_node<TANGENT ? 4 : 2>(k, side, recent[k][1 + side]);
    }
    read_past<TANGENT>(1);
  }

  template <bool TANGENT>
  RS_INLINE void at(int stage, AllVectors, const Real* y, const Real* w, Real* dy, Real* dw) {
    if (stage & 1) read_past<TANGENT>(stage / 2);
    model.field<TANGENT>(y, w, dy, dw, y[0], past, past_v);  // it reads no time
    if (stage > 0) return;
    defect.record<TANGENT>(y, w, dy, dw, weights);
    ++newest;
    head = head + 1 == ring.slots ? 0 : head + 1;
    RS_EACH(r, REMEMBERED) {
      const int i = Model::remembered(r), row = head * NODE + 4 * r;
      points.store(ring.nodes, row, y[i]);
      points.store(ring.nodes, row + 1, dy[i]);
      if constexpr (TANGENT) {
        points.store(ring.nodes, row + 2, w[i]);
        points.store(ring.nodes, row + 3, dw[i]);
      }
    }
  }

  template <bool TANGENT>
  RS_TICK void tick(Real* x, Real* v, const Real* weight) {
    weights = weight;
    rk4<TANGENT>(*this, h, x, v);
    finish<TANGENT>(x, v);
  }

  // Scales the tangent's history, or where it is `lost` makes it the constant `fresh`.
  RS_INLINE void rescale_history(const Real* factor, const Mask& lost, const Real* fresh) {
    for (int slot = 0; slot < ring.slots; ++slot) {
      RS_EACH(r, REMEMBERED) {
        const int i = Model::remembered(r), row = slot * NODE + 4 * r + 2;
        points.store(ring.nodes, row, select(lost, fresh[i], points.load(ring.nodes, row) * factor[i]));
        points.store(ring.nodes, row + 1,
                     select(lost, Real(Scalar(0)), points.load(ring.nodes, row + 1) * factor[i]));
      }
    }
  }

  RS_INLINE long long history_rows() const { return (long long)ring.slots * NODE; }

  // The mean product of the tangents in two copies of the history, over the longest delay.
  RS_INLINE Real history_product(const Scalar* first, const Scalar* second, const Real* weight) const {
    Real nodes = Scalar(1), sum = Scalar(0);
    for (int k = 0; k < LAGS; ++k) nodes = keep_max(nodes, Scalar(1) - stencils[0][k].left);
    for (int back = 0, slot = head; any(Scalar(back) < nodes); ++back) {
      RS_EACH(r, REMEMBERED) {
        const Real w = weight[Model::remembered(r)];
        const int row = slot * NODE + 4 * r + 2;
        const Real a = points.load(first, row), b = points.load(second, row);
        sum = select(both(Scalar(back) < nodes, w > Scalar(0)), fma(a * w, b * w, sum), sum);
      }
      slot = (slot ? slot : ring.slots) - 1;
    }
    return sum / nodes;
  }

  // Calls `visit(row, state)` for each row of the tangent's history.
  template <class Visit>
  RS_INLINE void each_history_row(const Visit& visit) const {
    for (int slot = 0; slot < ring.slots; ++slot) {
      RS_EACH(r, REMEMBERED) RS_EACH(part, 2) visit(slot * NODE + 4 * r + 2 + part, Model::remembered(r));
    }
  }

  // The past belongs to the state, so it must tell two crossings of a section apart too.
  RS_INLINE Real history_signature(const Real* weight) const {
    Real sum = Scalar(0);
    RS_LAGS for (int k = 0; k < LAGS; ++k) {
      const int i = Model::remembered(Model::lag_source(k));
      if (!Model::angular(i)) sum = fma(weight[i] * (generic_component(ACTIVE + k) / LAGS), past[k], sum);
    }
    return sum;
  }
};

}  // namespace rs
