// The highest value within a year of some quantities. A lowest value is the highest of the opposite.
// Where a slope turns within a step, the top is sought on the cubic through the step's ends. That cubic is
// less exact than the step, so it gives only the time, and a short RK4 step from the nearer end gives the state.
namespace rs {

constexpr int WATCHED = Model::WATCHED;

struct YearlyExtremes {
  struct Moment {
    Real x[STATES], seen[2 * WATCHED];  // the quantities, then their slopes

    RS_INLINE void look(const Model& model, const Real& time) { model.watch<false>(x, nullptr, seen, nullptr, time); }
  };

  Moment start;  // of the step
  Real highest[WATCHED];

  RS_INLINE void begin_year() { RS_EACH(k, WATCHED) highest[k] = -infinity(); }

  RS_INLINE void end_year(Real* x) const {
    RS_EACH(k, WATCHED) x[Model::watched_row(k)] = Model::is_lowest(k) ? Scalar(0) - highest[k] : highest[k];
  }

  // Before the first step of a season, and after whatever else may have changed the state or the rates.
  RS_INLINE void resume(const Model& model, const Real& time, const Real* x) {
    RS_EACH(i, STATES) start.x[i] = x[i];
    start.look(model, time);
  }

  // After a step of `h` from `time` to the state `x`, in the lanes that have `taken` it.
  RS_INLINE void note(const Model& model, const Mask& taken, const Real& time, const Real& h, const Real* x) {
    Moment end;
    RS_EACH(i, STATES) end.x[i] = x[i];
    end.look(model, time + h);
    Mask turns = false;
    RS_EACH(k, WATCHED) {
      keep(k, taken, start.seen[k]), keep(k, taken, end.seen[k]);
      turns = either(turns, has_top(k, end));
    }
    if (RS_RARELY(any(both(taken, turns)))) seek(model, taken, time, h, end);
    RS_EACH(i, STATES) start.x[i] = select(taken, end.x[i], start.x[i]);
    RS_EACH(k, 2 * WATCHED) start.seen[k] = select(taken, end.seen[k], start.seen[k]);
  }

  // What is no number at any time has no highest value.
  RS_INLINE void keep(int k, const Mask& lanes, const Real& value) {
    highest[k] = select(both(lanes, either(value > highest[k], value != value)), value, highest[k]);
  }

  RS_INLINE Mask has_top(int k, const Moment& end) const {
    return both(start.seen[WATCHED + k] > Scalar(0), end.seen[WATCHED + k] < Scalar(0));
  }

  RS_TICK void seek(const Model& model, const Mask taken, const Real time, const Real h, const Moment end) {
    Real first[STATES], last[STATES], course[STATES][4];
    rates(model, time, start.x, first), rates(model, time + h, end.x, last);
    RS_EACH(i, STATES) hermite(start.x[i], end.x[i], h * first[i], h * last[i], course[i]);
    RS_ROLLED for (int k = 0; k < WATCHED; ++k) {
      const Mask turns = both(taken, has_top(k, end));
      if (!any(turns)) continue;
      const Real share = share_at_top(model, k, turns, time, h, course, end);
      const Mask back = share > Scalar(0.5);
      const Real reach = h * select(back, share - Scalar(1), share), from = select(back, time + h, time);
      Real origin[STATES], rate[STATES], sum[STATES];
      Moment top;
      RS_EACH(i, STATES) origin[i] = select(back, end.x[i], start.x[i]), sum[i] = rate[i] = select(back, last[i], first[i]);
      RS_ROLLED for (int stage = 1; stage < 4; ++stage) {
        const Real part = reach * Scalar(stage < 3 ? 0.5 : 1);
        RS_EACH(i, STATES) top.x[i] = fma(part, rate[i], origin[i]);
        rates(model, from + part, top.x, rate);
        RS_EACH(i, STATES) sum[i] = fma(Real(Scalar(stage < 3 ? 2 : 1)), rate[i], sum[i]);
      }
      RS_EACH(i, STATES) top.x[i] = fma(reach * Scalar(1.0 / 6), sum[i], origin[i]);
      top.look(model, from + reach);
      keep(k, both(turns, top.seen[k] == top.seen[k]), top.seen[k]);  // off the orbit, a NaN says nothing
    }
  }

  // False position on the slope, kept off the ends so that it closes in on a kink too.
  RS_INLINE Real share_at_top(const Model& model, int k, Mask going, const Real& time, const Real& h,
                              const Real (*course)[4], const Moment& end) const {
    const Real enough = (abs(start.seen[k]) + abs(end.seen[k])) * TOP_GAIN;
    Real low = Scalar(0), high = Scalar(1), rise = start.seen[WATCHED + k], fall = end.seen[WATCHED + k];
    RS_ROLLED for (int round = 0; round < int(MOST_TOP_ROUNDS); ++round) {
      const Real part = rise / (rise - fall), width = high - low;
      going = both(going, -fall * part * width * h > enough);
      if (!any(going)) break;
      const Real share = fma(width, keep_min(Real(1 - TOP_MARGIN), keep_max(Real(TOP_MARGIN), part)), low);
      Moment inner;
      RS_EACH(i, STATES) inner.x[i] = cubic_at(course[i], share);
      inner.look(model, fma(h, share, time));
      const Real slope = inner.seen[WATCHED + k];
      const Mask before = both(going, slope > Scalar(0)), after = both(going, slope <= Scalar(0));
      low = select(before, share, low), rise = select(before, slope, rise);
      high = select(after, share, high), fall = select(after, slope, fall);
      going = either(before, after);
    }
    return fma(high - low, rise / (rise - fall), low);
  }

  static RS_TICK void rates(const Model& model, const Real& time, const Real* x, Real* rate) {
#if RS_LOCATED
    SidedRates{model}.at<false>(time, x, nullptr, rate, nullptr);
#else
    model.field<false>(x, nullptr, rate, nullptr, time, time, nullptr, nullptr);
    RS_EACH(i, STATES) rate[i] = model.geared(i, rate[i]);
#endif
  }
};

}  // namespace rs
