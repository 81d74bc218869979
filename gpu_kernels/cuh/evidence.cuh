// What a window records. Each record starts afresh with the window, and is carried in its rows of
// an array from one launch to the next, so that slicing a window changes no bit.
namespace rs {

struct Window {
  int age;          // the ticks before the window
  int first, last;  // this launch's part of it
  int length;
  int search;       // near-returns are sought in this many ticks at its end

  // The weight of a smooth average, which converges fast on a regular orbit (Das et al. 2017).
  RS_INLINE Scalar taper(Scalar tick) const {
    const Scalar s = tick * (Scalar(1) / Scalar(length)), bump = s * (Scalar(1) - s), square = bump * bump;
    return square * square;
  }
};

// Where a tick is long, the field needs a GPU's registers more than the records do. They wait in the thread's
// local memory, so that the compiler spills nothing inside the field.
#if RS_CUDA && (RS_SEASONAL || RS_CROWDED)
using Stored = volatile Real;
#else
using Stored = Real;
#endif

// A record names its fields once, in `carry`, and is handed one of these two.
struct Opening {
  const Points& points;
  bool afresh;

  template <int SIZE = 1, class Value>
  RS_INLINE void rows(const Scalar* array, int row, Value* values, Scalar start = 0) const {
    if (afresh) {
      RS_EACH(i, SIZE) values[i] = start;
    } else {
      load_rows<SIZE>(points, array, row, values);
    }
  }
};

struct Closing {
  const Points& points;

  template <int SIZE = 1, class Value>
  RS_INLINE void rows(Scalar* array, int row, const Value* values, Scalar = 0) const {
    store_rows<SIZE>(points, array, row, values);
  }
};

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

  RS_INLINE void note(int since, const Real* x, const Real* weight) {
    if (since == 0) {
      RS_EACH(i, ACTIVE) anchor[i] = x[i];
      return;
    }
    const Real gap = distance(x, anchor, weight);
    if (since == 1) step = gap;
    // A longer period must be clearly better, and by more than rounding.
    const Mask better = fma(gap, Real(Scalar(4)), Real(SINGLE ? Scalar(3e-6) : Scalar(1e-12))) < best;
    best = select(better, gap, best);
    period = select(better, Real(Scalar(since)), period);
  }
};

// The peaks of one signal.
struct Turns {
  Stored count, first, last, signal, change;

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
      first = select(count == Scalar(0), Real(Scalar(tick)), first);
      last = select(peak, Real(Scalar(tick)), last);
      count = select(peak, count + Scalar(1), count);
    }
    signal = value;
    change = rise;
  }
  RS_INLINE void rescale(const Real& factor) { signal = signal * factor; }
};

// Upward crossings of a section, placed on the cubic through the last four steps.
struct Crossings {
  Stored count, last_tick, last_fraction, earlier_heights[3], earlier_signatures[3];
  // Placing a crossing is dear, and some lane or other crosses every few steps. So each lane's last one waits
  // here until one lane has a second, and then all are placed at once.
  Real heights[4], signatures[4], ticks;
  Mask waiting = false;

  RS_INLINE Crossings() { RS_EACH(i, 4) heights[i] = signatures[i] = ticks = Scalar(0); }

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier, Scalar* array) {
    if (!RS_CUDA && any(waiting)) place(carrier.points, array);
    carrier.rows(array, rows::crossings::count, &count);
    carrier.rows(array, rows::crossings::tick, &last_tick);
    carrier.rows(array, rows::crossings::fraction, &last_fraction);
    carrier.template rows<3>(array, rows::crossings::heights, earlier_heights);
    carrier.template rows<3>(array, rows::crossings::signatures, earlier_signatures);
  }

  RS_INLINE void note(const Points& points, Scalar* array, int tick, const Real& height,
                      const Real& signature) {
    const Mask crossed = both(earlier_heights[1] < Scalar(0), earlier_heights[2] >= Scalar(0));
    if (tick >= 3 && any(crossed)) {
      if (!RS_CUDA && RS_RARELY(any(both(crossed, waiting)))) place(points, array);
      RS_EACH(i, 4) {
        heights[i] = keep(crossed, i < 3 ? Real(earlier_heights[i]) : height, heights[i]);
        signatures[i] = keep(crossed, i < 3 ? Real(earlier_signatures[i]) : signature, signatures[i]);
      }
      ticks = keep(crossed, Scalar(tick), ticks);
      waiting = either(waiting, crossed);
      if (RS_CUDA) place(points, array);  // a thread has one lane, and no registers to spare
    }
    RS_EACH(i, 3) {
      earlier_heights[i] = i < 2 ? Real(earlier_heights[i + 1]) : height;
      earlier_signatures[i] = i < 2 ? Real(earlier_signatures[i + 1]) : signature;
    }
  }

  static RS_INLINE Real keep(const Mask& crossed, const Real& now, const Real& before) {
    return RS_CUDA ? now : select(crossed, now, before);
  }

  RS_INLINE void place(const Points& points, Scalar* array) {
    Real g[4], y[4];
    cubic(heights, g);
    cubic(signatures, y);
    Real s = heights[1] / (heights[1] - heights[2]);
    for (int i = 0; i < 2; ++i) {
      const Real slope = g[1] + s * (Scalar(2) * g[2] + s * Scalar(3) * g[3]);
      s = keep_min(Real(Scalar(1)), keep_max(Real(Scalar(0)), s - at(g, s) / slope));
    }
    const Real slot = count - floor((count + Scalar(0.5)) * Scalar(1.0 / KEPT)) * Scalar(KEPT);
    points.scatter(array, slot + Scalar(rows::crossings::gaps), (ticks - last_tick) + (s - last_fraction), waiting);
    points.scatter(array, slot + Scalar(rows::crossings::marks), at(y, s), waiting);
    count = select(waiting, count + Scalar(1), count);
    last_tick = select(waiting, ticks, last_tick);
    last_fraction = select(waiting, s, last_fraction);
    waiting = false;
  }

  // The coefficients of the cubic through values at -1, 0, 1 and 2.
  static RS_INLINE void cubic(const Real* f, Real* c) {
    c[0] = f[1];
    c[2] = (f[0] + f[2]) * Scalar(0.5) - f[1];
    c[3] = (f[3] - f[0]) * Scalar(1.0 / 6) + (f[1] - f[2]) * Scalar(0.5);
    c[1] = (f[2] - f[0]) * Scalar(0.5) - c[3];
  }
  static RS_INLINE Real at(const Real* c, const Real& s) {
    return fma(fma(fma(c[3], s, c[2]), s, c[1]), s, c[0]);
  }
};

}  // namespace rs
