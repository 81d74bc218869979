// Runs part of a window, in blocks of ticks, past one of two observers.
namespace rs {

// Resets what step control counts within a window.
RS_INLINE void open_window(const Points& points, Scalar* control, Scalar until) {
  if constexpr (UNEVEN) {
    const Real clock = points.load(control, rows::control::clock) + points.load(control, rows::control::span);
    points.store(control, rows::control::clock, clock);
    points.store(control, rows::control::room, until - clock);
    points.store(control, rows::control::span, Real(Scalar(0)));
  }
  if constexpr (HAS_HISTORY && CONTROLLED) points.store(control, rows::control::defect, Real(Scalar(0)));
}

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
  RS_INLINE void begin_block(const Stepper&, const Real*) {}

  RS_INLINE void note(int tick, const Stepper&, const Real*, const Real*, const Real* seen, const Real* weight) {
    extremes.note(seen);
    const int since = tick - (window.length - 1 - window.search);
    if (DISCRETE && since >= 0) returns.note(since, window.tolerance, seen, weight);
  }

  RS_INLINE void note_jump(const Stepper&, const Real*, const Real* seen, const Real*) { extremes.note(seen); }
  RS_INLINE void end_block(int, int, Stepper&, const Real*, Real*) {}
  RS_INLINE void end(const Real*) {}
};

// The observer of an attractor. A state of weight zero is left out of the tangent.
struct Study : Glance {
  static constexpr bool TANGENT = true;
  static constexpr int TURNS = DISCRETE ? SIGNALS : 1;
  Scalar *tangent_rows, *growth_rows, *sums_rows, *turns_rows, *crossings_rows;
  Averages averages;
  Real block_size;  // a delay equation's tangent is measured over a block, as it passes zero
  Turns turns[TURNS];
  Crossings crossings;

  RS_INLINE Study(const Points& points, const Window& window, Scalar* extremes, Scalar* returns_rows,
                  Scalar* tangent, Scalar* growth, Scalar* sums_rows, Scalar* turns_rows,
                  const Scalar* section, Scalar* crossings_rows)
      : Glance(points, window, extremes, returns_rows), tangent_rows(tangent), growth_rows(growth),
        sums_rows(sums_rows), turns_rows(turns_rows), crossings_rows(crossings_rows) {
    for (int part = 0; part < PARTS && window.first == 0; ++part) {
      points.store(growth, rows::growth::parts + part, Real(Scalar(0)));
      if constexpr (UNEVEN) points.store(growth, rows::growth::spans + part, Real(Scalar(0)));
    }
    if constexpr (!DISCRETE) crossings.section.load(points, section);
  }

  template <class Carrier>
  RS_INLINE void carry(const Carrier& carrier) {
    Glance::carry(carrier);
    averages.carry(carrier, growth_rows, sums_rows);
    RS_EACH(k, TURNS) turns[k].carry(carrier, turns_rows, k);
    if constexpr (!DISCRETE) crossings.carry(carrier, crossings_rows);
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
    if constexpr (HAS_HISTORY) turns[0].rescale(shrink);
  }

  RS_INLINE void begin(Stepper& stepper, const Real* weight, Real* v) {
    load_rows<ACTIVE>(points, tangent_rows, 0, v);
    if (window.first == 0) renormalise(weighted_size(v, weight), stepper, weight, v);
  }

  RS_INLINE void begin_block(const Stepper& stepper, const Real* x) {
    averages.begin_block(stepper, x);
    RS_EACH(k, TURNS) turns[k].begin_block();
    block_size = Scalar(0);
  }

  RS_INLINE void note(int tick, const Stepper& stepper, const Real* x, const Real* v, const Real* seen,
                      const Real* weight) {
    Glance::note(tick, stepper, x, v, seen, weight);
    averages.note(window, tick, stepper, x, seen, extremes);
    if constexpr (HAS_HISTORY) block_size += weighted_size(v, weight);
    if (!window.detailed) return;
    if constexpr (DISCRETE) {
      RS_EACH(k, TURNS) turns[k].note(tick, seen[Model::signal(k)]);
    } else {
      crossings.note(points, crossings_rows, tick, stepper, x, seen, weight);
      // At a focus the tangent turns as the damped oscillation does.
      if constexpr (HAS_HISTORY) turns[0].note(tick, signature_of(v, weight, Scalar(0)));
    }
  }

#if RS_UNEVEN
  RS_INLINE void note_jump(const Stepper& stepper, const Real* x, const Real* seen, const Real* weight) {
    extremes.note(seen);
    RS_EACH(i, OBSERVABLES) averages.last[i] = seen[i];
    if (window.detailed) crossings.note(points, crossings_rows, 0, stepper, x, seen, weight);
  }
#endif

  RS_INLINE void end_block(int start, int end, Stepper& stepper, const Real* weight, Real* v) {
    const Real size = HAS_HISTORY ? block_size * (Scalar(1) / Scalar(end - start)) : weighted_size(v, weight);
    renormalise(size, stepper, weight, v);
    // A tangent that is NaN has met a point without a derivative, and counts for nothing.
    const Real bounded = keep_min(Real(1 / SMALLEST), keep_max(Real(SMALLEST), size));
    const Real gain = log(select(size == size, bounded, Real(Scalar(1))));
    averages.end_block(window, Scalar(start + end) * Scalar(0.5), stepper, gain);
    const int part = start / ((window.length + PARTS - 1) / PARTS);
    add_to(rows::growth::parts + part, gain);
#if RS_UNEVEN
    add_to(rows::growth::spans + part, stepper.block_span);
#endif
  }

  RS_INLINE void add_to(int row, const Real& more) const {
    points.store(growth_rows, row, points.load(growth_rows, row) + more);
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
    stepper.unwind(x);
    stepper.template resume<Observer::TANGENT>(window.age + start, x, v);
    observer.begin_block(stepper, x);
    for (int tick = start; tick < end; ++tick) {
      stepper.template tick<Observer::TANGENT>(x, v, weight);
      if (window.skips(tick)) continue;
      Real seen[OBSERVABLES];
      stepper.model.observe(x, seen);
      observer.note(tick, stepper, x, v, seen, weight);
#if RS_UNEVEN && RS_LOCATED
      stepper.template jump<Observer::TANGENT>(x, v);
      stepper.model.observe(x, seen);
      observer.note_jump(stepper, x, seen, weight);
#endif
    }
    observer.end_block(start, end, stepper, weight, v);
    alive = both(alive, is_finite(x));
  }
  x[0] = select(alive, x[0], Real(not_a_number()));
  store_rows<STATES>(points, state, 0, x);
  observer.end(v);
  observer.carry(Closing{points});
  stepper.close();
}

}  // namespace rs
