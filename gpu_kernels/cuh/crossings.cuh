// Upward crossings of a section, which a flow or a delay equation makes once a loop.
namespace rs {

RS_INLINE Real cubic_at(const Real* c, const Real& s) { return fma(fma(fma(c[3], s, c[2]), s, c[1]), s, c[0]); }

// Where a cubic that is below zero at 0 and `end` at 1 passes zero.
RS_INLINE Real cubic_root(const Real* g, const Real& end) {
  Real s = g[0] / (g[0] - end);
  for (int i = 0; i < 2 + CONTROLLED; ++i) {
    const Real slope = g[1] + s * (Scalar(2) * g[2] + s * Scalar(3) * g[3]);
    s = keep_min(Real(Scalar(1)), keep_max(Real(Scalar(0)), s - cubic_at(g, s) / slope));
  }
  return s;
}

// Adds a crossing to the rings of the chosen lanes.
RS_INLINE void append(const Points& points, Scalar* array, const Mask& chosen, Stored& count, const Real& gap,
                      const Real& mark) {
  const Real slot = count - floor((count + Scalar(0.5)) * Scalar(1.0 / KEPT)) * Scalar(KEPT);
  points.scatter(array, slot + Scalar(rows::crossings::gaps), gap, chosen);
  points.scatter(array, slot + Scalar(rows::crossings::marks), mark, chosen);
  count = select(chosen, count + Scalar(1), count);
}

struct Section {
  Real normal[ACTIVE], level;

  RS_INLINE void load(const Points& points, const Scalar* array) {
    load_rows<ACTIVE>(points, array, rows::section::normal, normal);
    level = points.load(array, rows::section::level);
  }

  RS_INLINE Real height(const Real* x) const {
    Real sum = -level;
    RS_EACH(i, ACTIVE) sum = fma(normal[i], x[i], sum);
    return sum;
  }
};

// One number that tells states apart.
RS_INLINE Real signature_of(const Real* x, const Real* weight, Real sum) {
  RS_EACH(i, ACTIVE) sum = fma(weight[i] * irregular(i), x[i], sum);
  return sum;
}

#if RS_UNEVEN

// Each is placed on the course of its own step.
struct Crossings {
  Section section;
  Stored count, since, height;

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier, Scalar* array) {
    carrier.rows(array, rows::crossings::count, &count);
    carrier.rows(array, rows::crossings::since, &since);
    carrier.rows(array, rows::crossings::heights, &height);
  }

  RS_INLINE void note(const Points& points, Scalar* array, int, const Stepper& stepper, const Real* x,
                      const Real* weight) {
    const Real now = section.height(x);
    const Mask crossed = both(height < Scalar(0), now >= Scalar(0));
    if (any(crossed)) {
      Real course[ACTIVE][4], g[4] = {height, Scalar(0), Scalar(0), Scalar(0)}, there[ACTIVE];
      RS_EACH(i, ACTIVE) {
        stepper.course(i, x, course[i]);
        RS_EACH(k, 3) g[k + 1] = fma(section.normal[i], course[i][k + 1], g[k + 1]);
      }
      const Real s = cubic_root(g, now), early = s * stepper.passed;
      RS_EACH(i, ACTIVE) there[i] = cubic_at(course[i], s);
      append(points, array, crossed, count, since + early, signature_of(there, weight, Scalar(0)));
      since = select(crossed, -early, since);
    }
    since = since + stepper.passed;
    height = now;
  }
};

#else

// Each is placed on the cubic through the last four steps.
struct Crossings {
  Section section;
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

  RS_INLINE void note(const Points& points, Scalar* array, int tick, const Stepper& stepper, const Real* x,
                      const Real* weight) {
    const Real height = section.height(x), signature = signature_of(x, weight, stepper.memory_signature(weight));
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
    const Real s = cubic_root(g, heights[2]);
    append(points, array, waiting, count, (ticks - last_tick) + (s - last_fraction), cubic_at(y, s));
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
};

#endif

}  // namespace rs
