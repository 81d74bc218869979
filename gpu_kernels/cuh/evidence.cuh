// What a window records. Each record starts afresh with the window, and is carried in its rows of
// an array from one launch to the next, so that slicing a window changes no bit.
namespace rs {

struct Window {
  int age;          // the ticks before the window
  int first, last;  // this launch's part of it
  int length;
  int search;       // near-returns are sought in this many ticks at its end
  Scalar tolerance; // of error control; zero without it
  bool detailed;    // whether to note peaks or crossings

  // A flow's fixed steps are short, so a window that is not detailed records only one in four.
  RS_INLINE int stride() const { return RS_FLOW && !CONTROLLED && !detailed ? 4 : 1; }
  RS_INLINE bool skips(int tick) const { return ((tick + 1) & (stride() - 1)) && tick + 1 < length; }
  RS_INLINE Scalar share(Scalar tick) const { return tick * (Scalar(1) / Scalar(length)); }
};

// The weight of a smooth average, which converges fast on a regular orbit (Das et al. 2017).
template <class Value>
RS_INLINE Value bump(const Value& share) {
  const Value arch = share * (Scalar(1) - share), square = arch * arch;
  return square * square;
}

struct Extremes {
  Stored low[OBSERVABLES], high[OBSERVABLES];

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier, Scalar* array) {
    carrier.template rows<OBSERVABLES>(array, rows::extremes::low, low, infinity());
    carrier.template rows<OBSERVABLES>(array, rows::extremes::high, high, -infinity());
  }

  RS_INLINE void note(const Real* seen) {
    RS_EACH(i, OBSERVABLES) low[i] = keep_min(low[i], seen[i]), high[i] = keep_max(high[i], seen[i]);
  }
};

template <class Kept>
RS_INLINE Real distance(const Real* a, const Kept* b, const Real* weight) {
  Real sum = abs(a[0] - b[0]) * weight[0];
  RS_EACH(i, ACTIVE - 1) sum = fma(abs(a[i + 1] - b[i + 1]), weight[i + 1], sum);
  return sum;
}

struct Returns {
  Stored step, best, period, anchor[ACTIVE];

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier, Scalar* array) {
    carrier.rows(array, rows::returns::step, &step, infinity());
    carrier.rows(array, rows::returns::best, &best, infinity());
    carrier.rows(array, rows::returns::period, &period, infinity());
    carrier.template rows<ACTIVE>(array, rows::returns::anchor, anchor, infinity());
  }

  RS_INLINE void note(int since, Scalar tolerance, const Real* x, const Real* weight) {
    if (since == 0) {
      RS_EACH(i, ACTIVE) anchor[i] = x[i];
      return;
    }
    const Real gap = distance(x, anchor, weight);
    if (since == 1) step = gap;
    // A longer period must be clearly better, and by more than rounding or the error of the steps.
    const Mask better = fma(gap, Real(Scalar(4)), Real(tolerance + Scalar(SINGLE ? 3e-6 : 1e-12))) < best;
    best = select(better, gap, best);
    period = select(better, Real(Scalar(since)), period);
  }
};

// The peaks of one signal.
struct Turns {
  Stored count, first, last, signal, change;
  bool early;  // some lane has had no peak yet

  RS_INLINE void begin_block() { early = any(count == Scalar(0)); }

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier, Scalar* array, int which) {
    carrier.rows(array, rows::turns::count + which, &count);
    carrier.rows(array, rows::turns::first + which, &first);
    carrier.rows(array, rows::turns::last + which, &last);
    carrier.rows(array, rows::turns::signal + which, &signal);
    carrier.rows(array, rows::turns::change + which, &change);
  }

  RS_INLINE void note(int tick, const Real& value) {
    const Real rise = value - signal;
    if (tick >= 2) {
      const Mask peak = both(change > Scalar(0), rise <= Scalar(0));
      if (RS_RARELY(early)) first = select(count == Scalar(0), Real(Scalar(tick)), first);
      last = select(peak, Real(Scalar(tick)), last);
      count = select(peak, count + Scalar(1), count);
    }
    signal = value;
    change = rise;
  }
  RS_INLINE void rescale(const Real& factor) { signal = signal * factor; }
};

}  // namespace rs
