// The break points of a seasonal model's year, whose order differs from point to point.
namespace rs {

struct BreakPoints {
  Real breaks[BREAKS + 1];  // the events' come first, and the last is the end of the year
  Real rank[BREAKS + 1];    // each one's place in the year

  RS_INLINE explicit BreakPoints(const Model& model) {
    model.schedule(breaks[BREAKS], breaks, nullptr);
    RS_EACH(j, BREAKS) breaks[j] = keep_min(year(), keep_max(Real(Scalar(0)), breaks[j]));
    RS_EACH(j, BREAKS + 1) {
      rank[j] = Scalar(0);
      RS_EACH(i, BREAKS + 1) {
        const Mask earlier = i < j ? breaks[i] <= breaks[j] : breaks[i] < breaks[j];
        rank[j] = select(earlier, rank[j] + Scalar(1), rank[j]);
      }
    }
  }

  RS_INLINE const Real& year() const { return breaks[BREAKS]; }
  RS_INLINE Mask is_due(int event, int place) const { return rank[event] == Scalar(place); }

  RS_INLINE Real end_of(int place) const {
    Real end = Scalar(0);
    RS_EACH(j, BREAKS + 1) end = select(rank[j] == Scalar(place), breaks[j], end);
    return end;
  }

  // The first repeating break point between two times, or else `end`. Times within a tiny share of the year
  // count as one, so that the break point at `start` is not found again.
  RS_INLINE Real next_stop(Model& model, const Real& start, const Real& end) const {
#if RS_REPEATING_BREAKS
    const Real margin = year() * Scalar(RS_PRECISION == 32 ? 0x1p-20 : 0x1p-40);
    Real found;
    model.enter_season(start + margin);
    model.next_break(&found);
    return select(both(start < found, found < end - margin), found, end);
#else
    return end;
#endif
  }
};

}  // namespace rs
