// What a window records. Each record starts afresh with the window, and is carried in its rows of
// an array from one launch to the next, so that slicing a window changes no bit.
namespace rs {

constexpr int PARTS = 8;    // the tangent's growth is totalled for each eighth of a window
constexpr int KEPT = 192;   // the latest crossings of a section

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

template <int SIZE>
struct Record {
  Stored value[SIZE];

  RS_INLINE void open(const Points& points, const Window& window, const Scalar* array, int row,
                      Scalar start) {
    if (window.first > 0) {
      load_rows<SIZE>(points, array, row, value);
    } else {
      RS_EACH(i, SIZE) value[i] = start;
    }
  }
  RS_INLINE void close(const Points& points, Scalar* array, int row) const {
    store_rows<SIZE>(points, array, row, value);
  }
  RS_INLINE Stored& operator[](int i) { return value[i]; }
};

template <class Kept>
RS_INLINE Real distance(const Real* a, const Kept* b, const Real* weight) {
  Real sum = abs(a[0] - b[0]) * weight[0];
  RS_EACH(i, ACTIVE - 1) sum = fma(abs(a[i + 1] - b[i + 1]), weight[i + 1], sum);
  return sum;
}

// Rows: the distance after one tick; the best distance and its period; the point returned to.
struct Returns : Record<3 + ACTIVE> {
  RS_INLINE void note(int period, const Real* x, const Real* weight) {
    if (period == 0) {
      RS_EACH(i, ACTIVE) value[3 + i] = x[i];
      return;
    }
    const Real gap = distance(x, value + 3, weight);
    if (period == 1) value[0] = gap;
    // A longer period must be clearly better, and by more than rounding.
    const Mask better = fma(gap, Real(Scalar(4)), Real(SINGLE ? Scalar(3e-6) : Scalar(1e-12))) < value[1];
    value[1] = select(better, gap, value[1]);
    value[2] = select(better, Real(Scalar(period)), value[2]);
  }
};

// Rows: the number of peaks; the ticks of the first and the last; the signal, and its last change.
struct Turns : Record<5> {
  RS_INLINE void note(int tick, const Real& signal) {
    const Real change = signal - value[3];
    if (tick >= 2) {
      const Mask peak = both(value[4] > Scalar(0), change <= Scalar(0));
      value[1] = select(value[0] == Scalar(0), Real(Scalar(tick)), value[1]);
      value[2] = select(peak, Real(Scalar(tick)), value[2]);
      value[0] = select(peak, value[0] + Scalar(1), value[0]);
    }
    value[3] = signal;
    value[4] = change;
  }
  RS_INLINE void rescale(const Real& factor) { value[3] *= factor; }
};

// Upward crossings of a section, placed on the cubic through the last four steps.
// Rows: their number; the last one's tick and fraction; three earlier heights over the section, and three
// signatures of the state; then a ring of (the time since the one before, the signature) pairs.
struct Crossings : Record<9> {
  // Placing a crossing is dear, and some lane or other crosses every few steps. So each lane's last one waits
  // here until one lane has a second, and then all are placed at once.
  Real heights[4], signatures[4], ticks;
  Mask waiting = false;

  RS_INLINE void note(const Points& points, Scalar* array, int tick, const Real& height,
                      const Real& signature) {
    const Mask crossed = both(value[4] < Scalar(0), value[5] >= Scalar(0));
    if (tick >= 3 && any(crossed)) {
      if (!RS_CUDA && RS_RARELY(any(both(crossed, waiting)))) place(points, array);
      RS_EACH(i, 4) {
        heights[i] = keep(crossed, i < 3 ? Real(value[3 + i]) : height, heights[i]);
        signatures[i] = keep(crossed, i < 3 ? Real(value[6 + i]) : signature, signatures[i]);
      }
      ticks = keep(crossed, Scalar(tick), ticks);
      waiting = either(waiting, crossed);
      if (RS_CUDA) place(points, array);  // a thread has one lane, and no registers to spare
    }
    value[3] = value[4], value[4] = value[5], value[5] = height;
    value[6] = value[7], value[7] = value[8], value[8] = signature;
  }

  RS_INLINE void open(const Points& points, const Window& window, const Scalar* array) {
    Record::open(points, window, array, 0, 0);
    RS_EACH(i, 4) heights[i] = signatures[i] = ticks = Scalar(0);
  }

  RS_INLINE void close(const Points& points, Scalar* array) {
    if (!RS_CUDA && any(waiting)) place(points, array);
    Record::close(points, array, 0);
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
    const Real laps = floor((value[0] + Scalar(0.5)) * Scalar(1.0 / KEPT));
    const Real row = (value[0] - laps * Scalar(KEPT)) * Scalar(2) + Scalar(9);
    points.scatter(array, row, (ticks - value[1]) + (s - value[2]), waiting);
    points.scatter(array, row + Scalar(1), at(y, s), waiting);
    value[0] = select(waiting, value[0] + Scalar(1), value[0]);
    value[1] = select(waiting, ticks, value[1]);
    value[2] = select(waiting, s, value[2]);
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
