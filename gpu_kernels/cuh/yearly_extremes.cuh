// The highest value within a year of some quantities. A lowest value is the highest of the opposite.
// Where a slope changes sign in a step, the peak is sought on the cubic through the step's ends. That cubic is
// less exact than the step, so it gives only the time, and a short RK4 step from the nearer end gives the state.
namespace rs {

constexpr int YEARLY_EXTREMES = Model::YEARLY_EXTREMES;

struct YearlyExtremes {
  struct Sample {
    Real x[STATES], observed[2 * YEARLY_EXTREMES];  // the quantities, then their slopes

    RS_INLINE void evaluate(const Model& model, const Real& time) {
      model.extreme_quantities<false>(x, nullptr, observed, nullptr, time);
    }
  };

  Sample start;  // of the step
  Real highest[YEARLY_EXTREMES];

  RS_INLINE void begin_year() { RS_EACH(k, YEARLY_EXTREMES) highest[k] = -infinity(); }

  RS_INLINE void end_year(Real* x) const {
    RS_EACH(k, YEARLY_EXTREMES) x[Model::extreme_row(k)] = Model::is_lowest(k) ? Scalar(0) - highest[k] : highest[k];
  }

  // Before the first step of a season, and after whatever else may have changed the state or the rates.
  RS_INLINE void resume(const Model& model, const Real& time, const Real* x) {
    RS_EACH(i, STATES) start.x[i] = x[i];
    start.evaluate(model, time);
  }

  // After a step of `h` from `time` to the state `x`, in the lanes that have `taken` it.
  RS_INLINE void record(const Model& model, const Mask& taken, const Real& time, const Real& h, const Real* x) {
    Sample end;
    RS_EACH(i, STATES) end.x[i] = x[i];
    end.evaluate(model, time + h);
    Mask peaked = false;
    RS_EACH(k, YEARLY_EXTREMES) {
      keep(k, taken, start.observed[k]), keep(k, taken, end.observed[k]);
      peaked = either(peaked, has_peak(k, end));
    }
    if (RS_RARELY(any(both(taken, peaked)))) seek(model, taken, time, h, end);
    RS_EACH(i, STATES) start.x[i] = select(taken, end.x[i], start.x[i]);
    RS_EACH(k, 2 * YEARLY_EXTREMES) start.observed[k] = select(taken, end.observed[k], start.observed[k]);
  }

  // What is no number at any time has no highest value.
  RS_INLINE void keep(int k, const Mask& lanes, const Real& value) {
    highest[k] = select(both(lanes, either(value > highest[k], value != value)), value, highest[k]);
  }

  RS_INLINE Mask has_peak(int k, const Sample& end) const {
    return both(start.observed[YEARLY_EXTREMES + k] > Scalar(0), end.observed[YEARLY_EXTREMES + k] < Scalar(0));
  }

  RS_TICK void seek(const Model& model, const Mask taken, const Real time, const Real h, const Sample end) {
    Real first[STATES], last[STATES], interpolant[STATES][4];
    rates(model, time, start.x, first), rates(model, time + h, end.x, last);
    RS_EACH(i, STATES) hermite(start.x[i], end.x[i], h * first[i], h * last[i], interpolant[i]);
    RS_ROLLED for (int k = 0; k < YEARLY_EXTREMES; ++k) {
      const Mask peaked = both(taken, has_peak(k, end));
      if (!any(peaked)) continue;
      const Real share = share_at_peak(model, k, peaked, time, h, interpolant, end);
      const Mask back = share > Scalar(0.5);
      const Real reach = h * select(back, share - Scalar(1), share), from = select(back, time + h, time);
      Real origin[STATES], rate[STATES], sum[STATES];
      Sample peak;
      RS_EACH(i, STATES) {
        origin[i] = select(back, end.x[i], start.x[i]);
        sum[i] = rate[i] = select(back, last[i], first[i]);
      }
      RS_ROLLED for (int stage = 1; stage < 4; ++stage) {
        const Real part = reach * Scalar(stage < 3 ? 0.5 : 1);
        RS_EACH(i, STATES) peak.x[i] = fma(part, rate[i], origin[i]);
        rates(model, from + part, peak.x, rate);
        RS_EACH(i, STATES) sum[i] = fma(Real(Scalar(stage < 3 ? 2 : 1)), rate[i], sum[i]);
      }
      RS_EACH(i, STATES) peak.x[i] = fma(reach * Scalar(1.0 / 6), sum[i], origin[i]);
      peak.evaluate(model, from + reach);
      // Off the orbit, a NaN says nothing.
      keep(k, both(peaked, peak.observed[k] == peak.observed[k]), peak.observed[k]);
    }
  }

  // False position on the slope, kept off the ends so that it closes in on a kink too.
  RS_INLINE Real share_at_peak(const Model& model, int k, Mask going, const Real& time, const Real& h,
                               const Real (*interpolant)[4], const Sample& end) const {
    const Real enough = (abs(start.observed[k]) + abs(end.observed[k])) * PEAK_TOLERANCE;
    Real low = Scalar(0), high = Scalar(1);
    Real rise = start.observed[YEARLY_EXTREMES + k], fall = end.observed[YEARLY_EXTREMES + k];
    RS_ROLLED for (int round = 0; round < int(MOST_PEAK_ROUNDS); ++round) {
      const Real part = rise / (rise - fall), width = high - low;
      going = both(going, -fall * part * width * h > enough);
      if (!any(going)) break;
      const Real share = fma(width, keep_min(Real(1 - PEAK_MARGIN), keep_max(Real(PEAK_MARGIN), part)), low);
      Sample inner;
      RS_EACH(i, STATES) inner.x[i] = cubic_at(interpolant[i], share);
      inner.evaluate(model, fma(h, share, time));
      const Real slope = inner.observed[YEARLY_EXTREMES + k];
      const Mask before = both(going, slope > Scalar(0)), after = both(going, slope <= Scalar(0));
      low = select(before, share, low), rise = select(before, slope, rise);
      high = select(after, share, high), fall = select(after, slope, fall);
      going = either(before, after);
    }
    return fma(high - low, rise / (rise - fall), low);
  }

  static RS_TICK void rates(const Model& model, const Real& time, const Real* x, Real* rate) {
#if RS_EVENT_LOCATION
    LockedRates{model}.at<false>(time, x, nullptr, rate, nullptr);
#else
    model.field<false>(x, nullptr, rate, nullptr, time, nullptr, nullptr);
    RS_EACH(i, STATES) rate[i] = model.with_factor(i, rate[i]);
#endif
  }
};

}  // namespace rs
