// The highest value within a year of some quantities, in a seasonal model with delays. A lowest value is the
// highest of the opposite. A peak within a piece is read at the top of the parabola through three samples.
namespace rs {

constexpr int YEARLY_EXTREMES = Model::YEARLY_EXTREMES;

struct PieceExtremes {
  Real highest[YEARLY_EXTREMES];

  RS_INLINE void begin_year() { RS_EACH(k, YEARLY_EXTREMES) highest[k] = -infinity(); }

  RS_INLINE void end_year(Real* x) const {
    RS_EACH(k, YEARLY_EXTREMES) x[Model::extreme_row(k)] = Model::is_lowest(k) ? Scalar(0) - highest[k] : highest[k];
  }

  // `sample(share, quantities)` evaluates them at a share of the piece.
  template <class Sample>
  RS_INLINE void record(const Mask& lanes, const Sample& sample) {
    Real found[3][2 * YEARLY_EXTREMES], top[2 * YEARLY_EXTREMES];
    RS_ROLLED for (int j = 0; j < 3; ++j) {
      sample(Real(Scalar(j) * Scalar(0.5)), found[j]);
      RS_EACH(k, YEARLY_EXTREMES) keep(k, lanes, found[j][k]);
    }
    RS_ROLLED for (int k = 0; k < YEARLY_EXTREMES; ++k) {
      const Real bend = (found[1][k] - found[0][k]) + (found[1][k] - found[2][k]);
      const Real share = Scalar(0.5) + (found[2][k] - found[0][k]) / (bend * Scalar(4));
      const Mask peaks = both(both(lanes, bend > Scalar(0)), abs(share - Scalar(0.5)) < Scalar(0.5));
      if (!any(peaks)) continue;
      sample(select(peaks, share, Real(Scalar(1))), top);
      keep(k, peaks, top[k]);
    }
  }

  // What is no number at any time has no highest value.
  RS_INLINE void keep(int k, const Mask& lanes, const Real& value) {
    highest[k] = select(both(lanes, either(value > highest[k], value != value)), value, highest[k]);
  }
};

}  // namespace rs
