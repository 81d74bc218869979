// What a window records. Each record starts afresh with the window, and is kept in its rows of
// an array from one launch to the next, so that slicing a window changes no bit.
namespace rs {

// The part of a window that one launch runs.
struct WindowSlice {
  int age;          // the ticks before the window
  int first, last;  // this launch's part of it
  int length;
  int search;       // near-returns are sought in this many ticks at its end
  Scalar tolerance; // of error control; zero without it
  bool detailed;    // whether to record peaks or crossings

  // A flow's fixed steps are short, so a window that is not detailed records only one in four.
  RS_INLINE int record_interval() const { return RS_FLOW && !VARIABLE_STEPS && !detailed ? 4 : 1; }
  RS_INLINE bool skips(int tick) const { return ((tick + 1) & (record_interval() - 1)) && tick + 1 < length; }
  RS_INLINE Scalar share(Scalar tick) const { return tick * (Scalar(1) / Scalar(length)); }
};

// The weight of a weighted Birkhoff average, which converges fast on a regular orbit (Das et al. 2017).
template <class Value>
RS_INLINE Value birkhoff_weight(const Value& share) {
  const Value arch = share * (Scalar(1) - share), square = arch * arch;
  return square * square;
}

// The least and the greatest value of each observable.
struct Extremes {
  Stored low[OBSERVABLES], high[OBSERVABLES];

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array) {
    io.template rows<OBSERVABLES>(array, rows::extremes::low, low, infinity());
    io.template rows<OBSERVABLES>(array, rows::extremes::high, high, -infinity());
  }

  RS_INLINE void record(const Real* observed) {
    RS_EACH(i, OBSERVABLES) low[i] = keep_min(low[i], observed[i]), high[i] = keep_max(high[i], observed[i]);
  }
};

template <class Kept>
RS_INLINE Real distance(const Real* a, const Kept* b, const Real* weight) {
  Real sum = abs(a[0] - b[0]) * weight[0];
  RS_EACH(i, ACTIVE - 1) sum = fma(abs(a[i + 1] - b[i + 1]), weight[i + 1], sum);
  return sum;
}

// The closest return of a yearly model to an anchor state, and the ticks that it took.
// It counts only if every periodic drive is back at the same phase.
struct Returns {
  Stored after_one_tick, best, period, anchor[ACTIVE + PHASES];

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array) {
    io.rows(array, rows::returns::after_one_tick, &after_one_tick, infinity());
    io.rows(array, rows::returns::best, &best, infinity());
    io.rows(array, rows::returns::period, &period, infinity());
    io.template rows<ACTIVE + PHASES>(array, rows::returns::anchor, anchor, infinity());
  }

  RS_INLINE void record(int since, Scalar tolerance, const Real* x, const Real* weight) {
    if (since == 0) {
      RS_EACH(i, ACTIVE + PHASES) anchor[i] = x[i];
      return;
    }
    const Real gap = distance(x, anchor, weight);
    if (since == 1) after_one_tick = gap;
    // A longer period must be clearly better, and by more than rounding or the error of the steps.
    Mask better = fma(gap, Real(Scalar(4)), Real(tolerance + Scalar(FLOAT32 ? 3e-6 : 1e-12))) < best;
    RS_EACH(i, PHASES) {
      const Real turns = x[ACTIVE + i] - anchor[ACTIVE + i];
      better = both(better, abs(turns - floor(turns + Scalar(0.5))) < SAME_PHASE);
    }
    best = select(better, gap, best);
    period = select(better, Real(Scalar(since)), period);
  }
};

// Counts the peaks of one signal, and keeps the ticks of the first and the last.
struct Peaks {
  Stored count, first, last, signal, change;
  bool early;  // some lane has had no peak yet

  RS_INLINE void begin_block() { early = any(count == Scalar(0)); }

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array, int which) {
    io.rows(array, rows::peaks::count + which, &count);
    io.rows(array, rows::peaks::first + which, &first);
    io.rows(array, rows::peaks::last + which, &last);
    io.rows(array, rows::peaks::signal + which, &signal);
    io.rows(array, rows::peaks::change + which, &change);
  }

  RS_INLINE void record(int tick, const Real& value) {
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
