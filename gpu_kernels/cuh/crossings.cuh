// Upward crossings of a Poincare section, which a flow or a delay equation makes once a loop.
namespace rs {

// Where a cubic that is below zero at 0 and `end` at 1 passes zero.
RS_INLINE Real cubic_root(const Real* g, const Real& end) {
  Real s = g[0] / (g[0] - end);
  for (int i = 0; i < 2 + VARIABLE_STEPS; ++i) {
    const Real slope = g[1] + s * (Scalar(2) * g[2] + s * Scalar(3) * g[3]);
    s = keep_min(Real(Scalar(1)), keep_max(Real(Scalar(0)), s - cubic_at(g, s) / slope));
  }
  return s;
}

// Adds a crossing to the rings of the chosen lanes.
RS_INLINE void append(const Points& points, Scalar* array, const Mask& chosen, Stored& count, const Real& gap,
                      const Real& mark, const Real& turns) {
  const Real slot = count - floor((count + Scalar(0.5)) * Scalar(1.0 / KEPT)) * Scalar(KEPT);
  points.scatter(array, slot + Scalar(rows::crossings::gaps), gap, chosen);
  points.scatter(array, slot + Scalar(rows::crossings::marks), mark, chosen);
  points.scatter(array, slot + Scalar(rows::crossings::tallies), turns, chosen);
  count = select(chosen, count + Scalar(1), count);
}

// A hyperplane among the observables, which differ from the states only for angles.
struct Section {
  Real normal[ACTIVE], level, least_turn;

  RS_INLINE void load(const Points& points, const Scalar* array) {
    load_rows<ACTIVE>(points, array, rows::section::normal, normal);
    level = points.load(array, rows::section::level);
    least_turn = points.load(array, rows::section::least_turn);
  }

  RS_INLINE Real height(const Real* x) const {
    Real sum = -level;
    RS_EACH(i, ACTIVE) sum = fma(normal[i], x[i], sum);
    return sum;
  }
};

// Counts the peaks and troughs of the height above the section.
struct Reversals {
  Stored turns, direction, furthest;

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array) {
    io.rows(array, rows::crossings::turns, &turns);
    io.rows(array, rows::crossings::direction, &direction, 1);
    io.rows(array, rows::crossings::furthest, &furthest, -infinity());
  }

  RS_INLINE void record(const Real& height, const Real& least_turn) {
    const Real onward = direction * height;
    const Mask turned = furthest - onward > least_turn;
    furthest = select(turned, -onward, keep_max(furthest, onward));
    direction = select(turned, -direction, direction);
    turns = select(turned, turns + Scalar(1), turns);
  }
};

// One number that tells states apart.
RS_INLINE Real signature_of(const Real* x, const Real* weight, Real sum) {
  RS_EACH(i, ACTIVE) sum = fma(weight[i] * generic_component(i), x[i], sum);
  return sum;
}

#if RS_VARIABLE_STEP_FLOW || RS_TRACKING

// Records the crossings, each located on the interpolant of its own step.
struct Crossings {
  Section section;
  Reversals reversals;
  Stored count, since, height;

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array) {
    io.rows(array, rows::crossings::count, &count);
    io.rows(array, rows::crossings::since, &since);
    io.rows(array, rows::crossings::heights, &height);
    reversals.transfer(io, array);
  }

  RS_INLINE void record(const Points& points, Scalar* array, int, const Stepper& stepper, const Real* x,
                        const Real* observed, const Real* weight) {
    const Real now = section.height(observed);
    reversals.record(now, section.least_turn);
    const Mask crossed = both(height < Scalar(0), now >= Scalar(0));
    if (any(crossed)) {
      Real interpolant[ACTIVE][4], g[4] = {height, Scalar(0), Scalar(0), Scalar(0)}, there[OBSERVABLES];
      RS_EACH(i, ACTIVE) stepper.interpolant(i, x, interpolant[i]);
      const auto visit = [&](const Real& share) RS_LAMBDA {
        Real y[STATES];
        RS_EACH(i, STATES) y[i] = i < ACTIVE ? cubic_at(interpolant[i], share) : x[i];
        stepper.model.observe(y, there);
        return section.height(there);
      };
      if constexpr (ANGLES > 0) {  // the cubic through four heights
        const Real a = visit(Scalar(1.0 / 3)) - height, b = visit(Scalar(2.0 / 3)) - height, c = now - height;
        g[3] = (c + (a - b) * Scalar(3)) * Scalar(4.5);
        g[1] = c + a * Scalar(9) - b * Scalar(4.5);
        g[2] = c - g[1] - g[3];
      } else {
        RS_EACH(i, ACTIVE) RS_EACH(k, 3) g[k + 1] = fma(section.normal[i], interpolant[i][k + 1], g[k + 1]);
      }
      const Real s = cubic_root(g, now), early = s * stepper.last_step;
      visit(s);
      const Real of_past = RS_TRACKING ? amplitude(g, s, stepper.last_step, since + early, weight) : Real(Scalar(0));
      append(points, array, crossed, count, since + early, signature_of(there, weight, of_past), Real(reversals.turns));
      since = select(crossed, -early, since);
    }
    since = since + stepper.last_step;
    height = now;
  }

  // A single state is the same at every crossing, even in a spiral that dies away. Its slope tells of its past.
  // This is the weighted amplitude of a sine with that slope and period, kept below 1 on a steep flank.
  RS_INLINE Real amplitude(const Real* g, const Real& s, const Real& step, const Real& gap, const Real* weight) const {
    Real rise = Scalar(0);
    RS_EACH(i, ACTIVE) rise = fma(section.normal[i], weight[i], rise);
    rise = rise * cubic_slope(g, s) * gap;
    return select(step > Scalar(0), rise / fma(step, Real(Scalar(6.283185307179586)), abs(rise)), Real(Scalar(0)));
  }
};

#else

// Records the crossings, each located on the cubic through the last four steps.
struct Crossings {
  Section section;
  Reversals reversals;
  Stored count, last_tick, last_fraction, earlier_heights[3], earlier_signatures[3];
  // Placing a crossing is dear, and some lane or other crosses every few steps. So each lane's last one waits
  // here until one lane has a second, and then all are placed at once.
  Real heights[4], signatures[4], ticks, turns;
  Mask waiting = false;

  RS_INLINE Crossings() { RS_EACH(i, 4) heights[i] = signatures[i] = ticks = turns = Scalar(0); }

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* array) {
    if (!RS_CUDA && any(waiting)) place(io.points, array);
    io.rows(array, rows::crossings::count, &count);
    io.rows(array, rows::crossings::tick, &last_tick);
    io.rows(array, rows::crossings::fraction, &last_fraction);
    io.template rows<3>(array, rows::crossings::heights, earlier_heights);
    io.template rows<3>(array, rows::crossings::signatures, earlier_signatures);
    reversals.transfer(io, array);
  }

  RS_INLINE void record(const Points& points, Scalar* array, int tick, const Stepper& stepper, const Real*,
                        const Real* observed, const Real* weight) {
    const Real height = section.height(observed);
    const Real signature = signature_of(observed, weight, stepper.history_signature(weight));
    reversals.record(height, section.least_turn);
    const Mask crossed = both(earlier_heights[1] < Scalar(0), earlier_heights[2] >= Scalar(0));
    if (tick >= 3 && any(crossed)) {
      if (!RS_CUDA && RS_RARELY(any(both(crossed, waiting)))) place(points, array);
      RS_EACH(i, 4) {
        heights[i] = keep(crossed, i < 3 ? Real(earlier_heights[i]) : height, heights[i]);
        signatures[i] = keep(crossed, i < 3 ? Real(earlier_signatures[i]) : signature, signatures[i]);
      }
      ticks = keep(crossed, Scalar(tick), ticks);
      turns = keep(crossed, Real(reversals.turns), turns);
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
    append(points, array, waiting, count, (ticks - last_tick) + (s - last_fraction), cubic_at(y, s), turns);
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
