// Which side of each switch a state is on, and sliding along one. scan/_codegen/sliding.py has the terms.
namespace rs {

constexpr int SWITCHES = Model::SWITCHES, TRIGGERS = Model::TRIGGERS;
constexpr int EXTENDED = STATES + 1;  // the rows of a direction that moves the time too

// The two fields at the switch that a lane slides along, or might.
struct Brink {
  Real jump[STATES + 2];

  RS_INLINE Real below() const { return jump[STATES]; }  // the gauge's rate there
  RS_INLINE Real above() const { return jump[STATES + 1]; }
  // One side may merely rest on the switch, as a stock does at zero once its harvest has stopped.
  RS_INLINE Mask holds() const {
    const Real firm = max(below(), -above());
    return both(firm > Scalar(0), min(below(), -above()) >= firm * -RESTING);
  }
};

struct Gauges {
  Real value[2 * SWITCHES + 1], change[SWITCHES + 1];

  RS_INLINE Gauges(const Model& model, const Real& time, const Real* x, const Real* direction, Scalar of_time) {
    Real extended[EXTENDED];
    RS_EACH(i, STATES) extended[i] = of_time != 0 || i < ACTIVE ? direction[i] : Real(Scalar(0));
    extended[STATES] = of_time;
    model.gauges<true>(x, extended, value, change, time);
  }

  // The value at the nearest switch, and how far the gauge is above that.
  RS_INLINE Real edge(int k) const { return Model::counts(k) ? floor(value[k] + Scalar(0.5)) : Real(Scalar(0)); }
  RS_INLINE Real height(int k) const { return value[k] - edge(k); }
  RS_INLINE Real rounding(int k) const { return value[SWITCHES + k] * GAUGE_ROUNDING; }
};

// The rates with every switch at the level that the model holds for it.
struct SidedRates {
  static constexpr int LULL = 0;
  const Model& model;

  RS_INLINE Real& slid() const { return model.level[SWITCHES]; }
  RS_INLINE Mask sliding() const { return slid() >= Scalar(0); }

  template <bool TANGENT>
  RS_TICK void at(const Real& time, const Real* y, const Real* w, Real* dy, Real* dw) const {
    model.field<TANGENT>(y, w, dy, dw, time, time, nullptr, nullptr);
    if (!any(sliding())) return;
    Real along[BOTH];
    model.slide<TANGENT>(y, w, along, along + STATES, time);
    copy_state_where<TANGENT>(sliding(), along, along + STATES, dy, dw);
  }

  RS_TICK void look(const Real& time, const Real* x, Brink& brink) const {
    model.sides<false>(x, nullptr, brink.jump, nullptr, time);
  }

  RS_INLINE void read_levels(const Real& time, const Real* x) const {
    Real found[SWITCHES + 1];
    model.levels<false>(x, nullptr, found, nullptr, time);
    RS_EACH(k, SWITCHES) model.level[k] = found[k];
  }

  // The first switch that `x` lies beyond, or -1.
  RS_INLINE Real crossed(const Real& time, const Real* x) const {
    Real found[SWITCHES + 1], first = Scalar(-1);
    model.levels<false>(x, nullptr, found, nullptr, time);
    RS_EACH(j, SWITCHES) {
      const int k = SWITCHES - 1 - j;
      first = select(abs(found[k] - model.level[k]) > Scalar(0), Real(Scalar(k)), first);
    }
    return first;
  }

  // Sets the levels from the state alone. One that is on a switch slides, or has the side that it heads for.
  // It is on the one that it has `arrived_at`, even if it has no speed beyond it.
  RS_TICK void choose(const Real& time, const Real* x, const Real& step, const Real& arrived_at) const {
    const Real zero = Scalar(0);
    Real rate[STATES], heading[SWITCHES + 1], chosen = Scalar(-1);
    slid() = chosen;
    read_levels(time, x);
    at<false>(time, x, nullptr, rate, nullptr);
    const Gauges gauges(model, time, x, rate, 1);
    bool looked = false;
    RS_ROLLED for (int k = 0; k < SWITCHES; ++k) {
      const Real reach = fma(abs(gauges.change[k]), step * ON_SWITCH, gauges.rounding(k));
      const Mask near = both(either(abs(gauges.height(k)) <= reach, arrived_at == Scalar(k)), chosen < zero);
      heading[k] = zero;
      if (!any(near)) continue;
      looked = true;
      const Real level = model.level[k];
      Brink brink;
      slid() = Scalar(k), model.level[k] = gauges.edge(k);
      look(time, x, brink);
      const Mask slides = both(near, brink.holds());
      chosen = select(slides, Real(Scalar(k)), chosen);
      model.level[k] = select(slides, gauges.edge(k), level);
      const Mask passes = both(both(near, level == zero), sign(brink.below()) == sign(brink.above()));
      if (!Model::counts(k)) heading[k] = select(passes, sign(brink.above()), zero);
    }
    if (!looked) return;
    slid() = chosen;
    read_levels(time, x);
    RS_EACH(k, SWITCHES) model.level[k] = select(heading[k] == zero, model.level[k], heading[k]);
  }

  // Puts the `chosen` lanes, which slide, back on their switch. That also gives a tangent its jump on arrival.
  template <bool TANGENT>
  RS_TICK void project(const Real& time, const Mask& chosen, Real* x, Real* v) const {
    Brink brink;
    look(time, x, brink);
    const Gauges gauges(model, time, x, TANGENT ? v : x, 0);
    Real height = Scalar(0), change = Scalar(0);
    RS_EACH(k, SWITCHES) {
      const Mask here = slid() == Scalar(k);
      height = select(here, gauges.height(k), height), change = select(here, gauges.change[k], change);
    }
    const Real gap = brink.above() - brink.below();
    const Mask moves = both(chosen, gap < Scalar(0));
    RS_EACH(i, STATES) x[i] = select(moves, less(x[i], brink.jump[i] * (height / gap)), x[i]);
    if constexpr (TANGENT) {
      RS_EACH(i, ACTIVE) v[i] = select(moves, less(v[i], brink.jump[i] * (change / gap)), v[i]);
    }
  }

  // What cancels to within rounding is zero.
  static RS_INLINE Real less(const Real& a, const Real& b) {
    return select(abs(a - b) <= abs(a) * GAUGE_ROUNDING, Real(Scalar(0)), a - b);
  }
};

}  // namespace rs
