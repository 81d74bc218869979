// Which side of each switch a state is on, and sliding along one. The terms are defined in
// scan/_codegen/transforms/switches.py.
namespace rs {

constexpr int SWITCHES = Model::SWITCHES, TRIGGERS = Model::TRIGGERS;
constexpr int EXTENDED = STATES + 1;  // the rows of a direction that moves the time too

// The two fields at the switch that a lane slides along, or might.
struct SwitchSides {
  Real jump[STATES + 2];

  RS_INLINE Real below() const { return jump[STATES]; }  // the switching function's rate there
  RS_INLINE Real above() const { return jump[STATES + 1]; }
  // One side may merely rest on the switch, as a stock does at zero once its harvest has stopped.
  RS_INLINE Mask holds() const {
    const Real firm = max(below(), -above());
    return both(firm > Scalar(0), min(below(), -above()) >= firm * -RESTING_RATE);
  }
};

// The value of each switching function, and its derivative along a direction in the state and the time.
struct SwitchingFunctions {
  Real value[2 * SWITCHES + 1], change[SWITCHES + 1];

  RS_INLINE SwitchingFunctions(const Model& model, const Real& time, const Real* x, const Real* direction,
                               Scalar of_time) {
    Real extended[EXTENDED];
    RS_EACH(i, STATES) extended[i] = of_time != 0 || i < ACTIVE ? direction[i] : Real(Scalar(0));
    extended[STATES] = of_time;
    model.switching_functions<true>(x, extended, value, change, time);
  }

  // The value at the nearest switch, and how far the function is above that.
  RS_INLINE Real edge(int k) const { return Model::is_floor(k) ? floor(value[k] + Scalar(0.5)) : Real(Scalar(0)); }
  RS_INLINE Real height(int k) const { return value[k] - edge(k); }
  RS_INLINE Real rounding(int k) const { return value[SWITCHES + k] * SWITCH_ROUNDING; }
};

// The rates with every switch locked at the level that the model holds for it, so that they are smooth.
struct LockedRates {
  static constexpr int VARIANT = 0;
  const Model& model;

  // The number of the switch that is slid along, or -1.
  RS_INLINE Real& sliding_switch() const { return model.level[SWITCHES]; }
  RS_INLINE Mask sliding() const { return sliding_switch() >= Scalar(0); }

  template <bool TANGENT>
  RS_TICK void at(const Real& time, const Real* y, const Real* w, Real* dy, Real* dw) const {
    model.field<TANGENT>(y, w, dy, dw, time, nullptr, nullptr);
    if (!any(sliding())) return;
    Real along[STACKED];
    model.slide<TANGENT>(y, w, along, along + STATES, time);
    copy_state_where<TANGENT>(sliding(), along, along + STATES, dy, dw);
  }

  RS_TICK void evaluate_sides(const Real& time, const Real* x, SwitchSides& sides) const {
    model.sides<false>(x, nullptr, sides.jump, nullptr, time);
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
    sliding_switch() = chosen;
    read_levels(time, x);
    at<false>(time, x, nullptr, rate, nullptr);
    const SwitchingFunctions functions(model, time, x, rate, 1);
    bool looked = false;
    RS_ROLLED for (int k = 0; k < SWITCHES; ++k) {
      const Real reach = fma(abs(functions.change[k]), step * ON_SWITCH, functions.rounding(k));
      const Mask near = both(either(abs(functions.height(k)) <= reach, arrived_at == Scalar(k)), chosen < zero);
      heading[k] = zero;
      if (!any(near)) continue;
      looked = true;
      const Real level = model.level[k];
      SwitchSides sides;
      sliding_switch() = Scalar(k), model.level[k] = functions.edge(k);
      evaluate_sides(time, x, sides);
      const Mask slides = both(near, sides.holds());
      chosen = select(slides, Real(Scalar(k)), chosen);
      model.level[k] = select(slides, functions.edge(k), level);
      const Mask passes = both(both(near, level == zero), sign(sides.below()) == sign(sides.above()));
      if (!Model::is_floor(k)) heading[k] = select(passes, sign(sides.above()), zero);
    }
    if (!looked) return;
    sliding_switch() = chosen;
    read_levels(time, x);
    RS_EACH(k, SWITCHES) model.level[k] = select(heading[k] == zero, model.level[k], heading[k]);
  }

  // Puts the `chosen` lanes, which slide, back on their switch. That also gives a tangent its jump on arrival.
  template <bool TANGENT>
  RS_TICK void project(const Real& time, const Mask& chosen, Real* x, Real* v) const {
    SwitchSides sides;
    evaluate_sides(time, x, sides);
    const SwitchingFunctions functions(model, time, x, TANGENT ? v : x, 0);
    Real height = Scalar(0), change = Scalar(0);
    RS_EACH(k, SWITCHES) {
      const Mask here = sliding_switch() == Scalar(k);
      height = select(here, functions.height(k), height), change = select(here, functions.change[k], change);
    }
    const Real gap = sides.above() - sides.below();
    const Mask moves = both(chosen, gap < Scalar(0));
    RS_EACH(i, STATES) x[i] = select(moves, difference(x[i], sides.jump[i] * (height / gap)), x[i]);
    if constexpr (TANGENT) {
      RS_EACH(i, ACTIVE) v[i] = select(moves, difference(v[i], sides.jump[i] * (change / gap)), v[i]);
    }
  }

  // a - b, or zero where they cancel to within rounding.
  static RS_INLINE Real difference(const Real& a, const Real& b) {
    return select(abs(a - b) <= abs(a) * SWITCH_ROUNDING, Real(Scalar(0)), a - b);
  }
};

}  // namespace rs
