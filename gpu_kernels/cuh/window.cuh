// Runs part of a window, in blocks of ticks, past one of two observers.
namespace rs {

#if RS_MAP || RS_SEASONAL
constexpr bool DISCRETE = true;
#else
constexpr bool DISCRETE = false;
#endif
#if RS_DELAY
constexpr bool HAS_HISTORY = true;
#else
constexpr bool HAS_HISTORY = false;
#endif

// The observer of a transient.
struct Glance {
  static constexpr bool TANGENT = false;
  const Points& points;
  const Window& window;
  Scalar *extremes_rows, *returns_rows;
  Extremes extremes;
  Returns returns;

  RS_INLINE Glance(const Points& points, const Window& window, Scalar* extremes_rows, Scalar* returns_rows)
      : points(points), window(window), extremes_rows(extremes_rows), returns_rows(returns_rows) {}

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier) {
    extremes.carry(carrier, extremes_rows);
    if constexpr (DISCRETE) returns.carry(carrier, returns_rows);
  }

  RS_INLINE void begin(Stepper&, const Real*, Real*) {}

  RS_INLINE void note(int tick, const Stepper&, const Real* seen, const Real*, const Real* weight) {
    extremes.note(seen);
    const int since = tick - (window.length - 1 - window.search);
    if (DISCRETE && since >= 0) returns.note(since, seen, weight);
  }

  RS_INLINE void end_block(int, int, Stepper&, const Real*, Real*) {}
  RS_INLINE void end(const Real*) {}
};

// The observer of an attractor. A state of weight zero is left out of the tangent.
struct Study : Glance {
  static constexpr bool TANGENT = true;
  static constexpr int TURNS = DISCRETE ? SIGNALS : 1;
  Scalar *tangent_rows, *growth_rows, *sums_rows, *turns_rows, *crossings_rows;
  Stored sums[OBSERVABLES];
  Stored block_sums[OBSERVABLES];  // adding in two stages keeps a long float32 sum accurate
  Real block_size;                 // a delay equation's tangent is measured over a block, as it passes zero
  Stored tapered_growth;
  Turns turns[TURNS];
  Crossings crossings;
  Real normal[ACTIVE], level;

  RS_INLINE Study(const Points& points, const Window& window, Scalar* extremes, Scalar* returns_rows,
                  Scalar* tangent, Scalar* growth, Scalar* sums_rows, Scalar* turns_rows,
                  const Scalar* section, Scalar* crossings_rows)
      : Glance(points, window, extremes, returns_rows), tangent_rows(tangent), growth_rows(growth),
        sums_rows(sums_rows), turns_rows(turns_rows), crossings_rows(crossings_rows), block_size(Scalar(0)) {
    RS_EACH(i, OBSERVABLES) block_sums[i] = Scalar(0);
    for (int part = 0; part < PARTS && window.first == 0; ++part)
      points.store(growth, rows::growth::parts + part, Real(Scalar(0)));
    if constexpr (!DISCRETE) {
      load_rows<ACTIVE>(points, section, rows::section::normal, normal);
      level = points.load(section, rows::section::level);
    }
  }

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier) {
    Glance::carry(carrier);
    carrier.template rows<OBSERVABLES>(sums_rows, 0, sums);
    carrier.rows(growth_rows, rows::growth::tapered, &tapered_growth);
    RS_EACH(k, TURNS) turns[k].carry(carrier, turns_rows, k);
    if constexpr (!DISCRETE) crossings.carry(carrier, crossings_rows);
  }

  static RS_INLINE Real size_of(const Real* v, const Real* weight) {
    Real size = abs(v[0]) * weight[0];
    RS_EACH(i, ACTIVE - 1) size = fma(abs(v[i + 1]), weight[i + 1], size);
    return size;
  }

  // Divides the tangent by `size`. One that has collapsed or overflowed starts anew.
  RS_INLINE void renormalise(const Real& size, Stepper& stepper, const Real* weight, Real* v) {
    const Mask lost = !both(size > SMALLEST, size < 1 / SMALLEST);
    const Real shrink = Scalar(1) / size, zero = Scalar(0);
    Real factor[ACTIVE];
    RS_EACH(i, ACTIVE) factor[i] = select(weight[i] > zero, shrink, zero), v[i] *= factor[i];
    if (any(lost)) {
      RS_EACH(i, ACTIVE) {
        v[i] = select(lost, select(weight[i] > zero, irregular(i) / ACTIVE / weight[i], zero), v[i]);
      }
    }
    stepper.rescale_history(factor, lost, v);
    if constexpr (!DISCRETE) turns[0].rescale(shrink);
  }

  RS_INLINE void begin(Stepper& stepper, const Real* weight, Real* v) {
    load_rows<ACTIVE>(points, tangent_rows, 0, v);
    if (window.first == 0) renormalise(size_of(v, weight), stepper, weight, v);
  }

  RS_INLINE void note(int tick, const Stepper& stepper, const Real* seen, const Real* v, const Real* weight) {
    Glance::note(tick, stepper, seen, v, weight);
    const Real taper = window.taper(Scalar(tick) + Scalar(0.5));
    RS_EACH(i, OBSERVABLES) block_sums[i] = fma(taper, seen[i], block_sums[i]);
    if constexpr (DISCRETE) {
      RS_EACH(k, TURNS) turns[k].note(tick, seen[Model::signal(k)]);
    } else {
      Real height = -level, signature = stepper.memory_signature(weight), wobble = Scalar(0);
      RS_EACH(i, ACTIVE) {
        height = fma(normal[i], seen[i], height);
        signature = fma(weight[i] * irregular(i), seen[i], signature);
        wobble = fma(weight[i] * irregular(i), v[i], wobble);
      }
      crossings.note(points, crossings_rows, tick, height, signature);
      if constexpr (HAS_HISTORY) {
        turns[0].note(tick, wobble);  // at a focus the tangent turns as the damped oscillation does
        block_size += size_of(v, weight);
      }
    }
  }

  RS_INLINE void end_block(int start, int end, Stepper& stepper, const Real* weight, Real* v) {
    RS_EACH(i, OBSERVABLES) sums[i] = sums[i] + block_sums[i], block_sums[i] = Scalar(0);
    const Real size = HAS_HISTORY ? block_size * (Scalar(1) / Scalar(end - start)) : size_of(v, weight);
    block_size = Scalar(0);
    renormalise(size, stepper, weight, v);
    // A tangent that is NaN has met a point without a derivative, and counts for nothing.
    const Real bounded = keep_min(Real(1 / SMALLEST), keep_max(Real(SMALLEST), size));
    const Real gain = log(select(size == size, bounded, Real(Scalar(1))));
    tapered_growth = fma(Real(window.taper(Scalar(start + end) * Scalar(0.5))), gain, tapered_growth);
    const int row = rows::growth::parts + start / ((window.length + PARTS - 1) / PARTS);
    points.store(growth_rows, row, points.load(growth_rows, row) + gain);
  }

  RS_INLINE void end(const Real* v) { store_rows<ACTIVE>(points, tangent_rows, 0, v); }
};

RS_INLINE Mask is_finite(const Real* x) {
  Real probe = x[0] - x[0];
  RS_EACH(i, ACTIVE - 1) probe = fma(x[i + 1], Real(Scalar(0)), probe);
  return probe == probe;
}

// A point that stops being finite ends with NaN in its first row.
template <class Observer>
RS_INLINE void run_window(const Points& points, const Window& window, Stepper& stepper, Scalar* state,
                          const Scalar* weight_rows, Observer& observer) {
  Real x[STATES], v[ACTIVE], weight[ACTIVE];
  load_rows<STATES>(points, state, 0, x);
  load_rows<ACTIVE>(points, weight_rows, 0, weight);
  observer.carry(Opening{points, window.first == 0});
  observer.begin(stepper, weight, v);
  Mask alive = is_finite(x);
  for (int start = window.first; start < window.last && any(alive); start += BLOCK) {
    const int end = start + BLOCK < window.last ? start + BLOCK : window.last;
    stepper.template resume<Observer::TANGENT>(window.age + start);
    for (int tick = start; tick < end; ++tick) {
      stepper.template tick<Observer::TANGENT>(x, v);
      Real seen[OBSERVABLES];
      stepper.model.observe(x, seen);
      observer.note(tick, stepper, seen, v, weight);
    }
    observer.end_block(start, end, stepper, weight, v);
    alive = both(alive, is_finite(x));
  }
  x[0] = select(alive, x[0], Real(not_a_number()));
  store_rows<STATES>(points, state, 0, x);
  observer.end(v);
  observer.carry(Closing{points});
}

}  // namespace rs
