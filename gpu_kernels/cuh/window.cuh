// Runs part of a window, in blocks of ticks, and shows each tick to one of two observers.
namespace rs {

// Resets what step control counts within a window.
RS_INLINE void open_window(const Points& points, Scalar* control, Scalar until) {
  if constexpr (VARIABLE_STEP_FLOW) {
    const Real elapsed = points.load(control, rows::control::elapsed) + points.load(control, rows::control::span);
    points.store(control, rows::control::elapsed, elapsed);
    points.store(control, rows::control::time_limit, until - elapsed);
    points.store(control, rows::control::span, Real(Scalar(0)));
  }
  if constexpr (HAS_DELAYS && VARIABLE_STEPS) points.store(control, rows::control::defect, Real(Scalar(0)));
}

// Records all that a transient needs: extremes and near-returns.
struct TransientObserver {
  static constexpr bool TANGENT = false;
  const Points& points;
  const WindowSlice& window;
  Scalar *extremes_rows, *returns_rows;
  Extremes extremes;
  Returns returns;

  RS_INLINE TransientObserver(const Points& points, const WindowSlice& window, Scalar* extremes_rows,
                              Scalar* returns_rows)
      : points(points), window(window), extremes_rows(extremes_rows), returns_rows(returns_rows) {}

  template <class Io>
  RS_INLINE void transfer(const Io& io) {
    extremes.transfer(io, extremes_rows);
    if constexpr (YEARLY) returns.transfer(io, returns_rows);
  }

  RS_INLINE void begin(Stepper&, const Real*, Real*) {}
  RS_INLINE void begin_block(const Stepper&, const Real*) {}

  RS_INLINE void record(int tick, const Stepper&, const Real*, const Real*, const Real* observed,
                        const Real* weight) {
    extremes.record(observed);
    const int since = tick - (window.length - 1 - window.search);
    if (YEARLY && since >= 0) returns.record(since, window.tolerance, observed, weight);
  }

  RS_INLINE void record_jump(const Stepper&, const Real*, const Real* observed, const Real*) {
    extremes.record(observed);
  }
  RS_INLINE Real renormalise_after(int, Stepper&, const Real*, Real*) { return Scalar(0); }
  RS_INLINE void end_block(int, int, const Stepper&, const Real&) {}
  RS_INLINE void end(const Real*) {}
};

// Also records the tangent's growth, averages, peaks and crossings.
// A state of weight zero is left out of the tangent.
struct AttractorObserver : TransientObserver {
  static constexpr bool TANGENT = true;
  static constexpr int PEAK_SIGNALS = YEARLY ? SIGNALS : 1;
  Scalar *tangent_rows, *growth_rows, *sums_rows, *peaks_rows, *crossings_rows;
  Averages averages;
  Real block_size;  // a delay equation's tangent is measured over a block, as it passes zero
  Peaks peaks[PEAK_SIGNALS];
  Crossings crossings;

  RS_INLINE AttractorObserver(const Points& points, const WindowSlice& window, Scalar* extremes, Scalar* returns_rows,
                              Scalar* tangent, Scalar* growth, Scalar* sums_rows, Scalar* peaks_rows,
                              const Scalar* section, Scalar* crossings_rows)
      : TransientObserver(points, window, extremes, returns_rows), tangent_rows(tangent), growth_rows(growth),
        sums_rows(sums_rows), peaks_rows(peaks_rows), crossings_rows(crossings_rows) {
    for (int part = 0; part < PARTS && window.first == 0; ++part) {
      points.store(growth, rows::growth::parts + part, Real(Scalar(0)));
      if constexpr (VARIABLE_STEP_FLOW) points.store(growth, rows::growth::spans + part, Real(Scalar(0)));
    }
    if constexpr (!YEARLY) crossings.section.load(points, section);
  }

  template <class Io>
  RS_INLINE void transfer(const Io& io) {
    TransientObserver::transfer(io);
    averages.transfer(io, growth_rows, sums_rows);
    RS_EACH(k, PEAK_SIGNALS) peaks[k].transfer(io, peaks_rows, k);
    if constexpr (!YEARLY) crossings.transfer(io, crossings_rows);
  }

  // Divides the tangent by `size`. One that has collapsed or overflowed starts anew.
  RS_INLINE void renormalise(const Real& size, Stepper& stepper, const Real* weight, Real* v) {
    const Mask lost = !both(size > SMALLEST, size < 1 / SMALLEST);
    const Real shrink = Scalar(1) / size, zero = Scalar(0);
    Real factor[ACTIVE];
    RS_EACH(i, ACTIVE) factor[i] = select(weight[i] > zero, shrink, zero), v[i] *= factor[i];
    if (any(lost)) {
      RS_EACH(i, ACTIVE) {
        v[i] = select(lost, select(weight[i] > zero, generic_component(i) / ACTIVE / weight[i], zero), v[i]);
      }
    }
    stepper.rescale_history(factor, lost, v);
    if constexpr (HAS_DELAYS && !YEARLY) peaks[0].rescale(shrink);
  }

  RS_INLINE void begin(Stepper& stepper, const Real* weight, Real* v) {
    load_rows<ACTIVE>(points, tangent_rows, 0, v);
    if (window.first > 0) return;
    const Real size = weighted_norm(v, weight);  // zero starts the tangent anew, whatever its history
    renormalise(RS_TRACKING ? select(size > Scalar(0), size + stepper.history_size(weight), size) : size, stepper,
                weight, v);
  }

  RS_INLINE void begin_block(const Stepper& stepper, const Real* x) {
    averages.begin_block(stepper, x);
    RS_EACH(k, PEAK_SIGNALS) peaks[k].begin_block();
    block_size = Scalar(0);
  }

  RS_INLINE void record(int tick, const Stepper& stepper, const Real* x, const Real* v, const Real* observed,
                        const Real* weight) {
    TransientObserver::record(tick, stepper, x, v, observed, weight);
    averages.record(window, tick, stepper, x, observed, extremes);
    if constexpr (MEAN_TANGENT_SIZE) block_size += weighted_norm(v, weight);
    if (!window.detailed) return;
    if constexpr (YEARLY) {
      RS_EACH(k, PEAK_SIGNALS) peaks[k].record(tick, observed[Model::signal(k)]);
    } else {
      crossings.record(points, crossings_rows, tick, stepper, x, observed, weight);
      // At a focus the tangent oscillates as the state's decay does.
      if constexpr (HAS_DELAYS) peaks[0].record(tick, signature_of(v, weight, Scalar(0)));
    }
  }

  RS_INLINE void record_jump(const Stepper& stepper, const Real* x, const Real* observed, const Real* weight) {
    extremes.record(observed);
#if RS_VARIABLE_STEP_FLOW
    RS_EACH(i, OBSERVABLES) averages.last[i] = observed[i];
#endif
    if (window.detailed) crossings.record(points, crossings_rows, 0, stepper, x, observed, weight);
  }

  // Returns the size that the tangent had reached in a block of so many ticks.
  RS_INLINE Real renormalise_after(int ticks, Stepper& stepper, const Real* weight, Real* v) {
    Real size = MEAN_TANGENT_SIZE ? block_size * (Scalar(1) / Scalar(ticks)) : weighted_norm(v, weight);
    if constexpr (RS_TRACKING) size += stepper.history_size(weight);
    renormalise(size, stepper, weight, v);
    return size;
  }

  RS_INLINE void end_block(int start, int end, const Stepper& stepper, const Real& size) {
    // A tangent that is NaN has met a point without a derivative, and counts for nothing.
    const Real bounded = keep_min(Real(1 / SMALLEST), keep_max(Real(SMALLEST), size));
    const Real gain = log(select(size == size, bounded, Real(Scalar(1))));
    averages.end_block(window, Scalar(start + end) * Scalar(0.5), stepper, gain);
    const int part = start / ((window.length + PARTS - 1) / PARTS);
    add_to(rows::growth::parts + part, gain);
#if RS_VARIABLE_STEP_FLOW
    add_to(rows::growth::spans + part, stepper.block_span);
#endif
  }

  RS_INLINE void add_to(int row, const Real& more) const {
    points.store(growth_rows, row, points.load(growth_rows, row) + more);
  }

  RS_INLINE void end(const Real* v) { store_rows<ACTIVE>(points, tangent_rows, 0, v); }
};

// Runs the ticks of one launch in all lanes at once. Returns the lanes that have stayed finite.
template <class Observer>
RS_INLINE Mask run_blocks(const WindowSlice& window, Stepper& stepper, Real* x, Real* v, const Real* weight,
                          Observer& observer) {
  Mask alive = is_finite(x);
  for (int start = window.first; start < window.last && any(alive); start += BLOCK) {
    const int end = start + BLOCK < window.last ? start + BLOCK : window.last;
    stepper.wrap_angles(x);
    stepper.template resume<Observer::TANGENT>(window.age + start, x, v);
    observer.begin_block(stepper, x);
    for (int tick = start; tick < end; ++tick) {
#if RS_TRACKING && !RS_SEASONAL
      stepper.template tick<Observer::TANGENT>(x, v, weight, [&]() RS_LAMBDA {
        Real observed[OBSERVABLES];
        stepper.model.observe(x, observed);
        observer.record_jump(stepper, x, observed, weight);
      });
#else
      stepper.template tick<Observer::TANGENT>(x, v, weight);
#endif
      if (window.skips(tick)) continue;
      Real observed[OBSERVABLES];
      stepper.model.observe(x, observed);
      observer.record(tick, stepper, x, v, observed, weight);
#if RS_VARIABLE_STEP_FLOW && RS_EVENT_LOCATION
      stepper.template jump<Observer::TANGENT>(x, v);
      stepper.model.observe(x, observed);
      observer.record_jump(stepper, x, observed, weight);
#endif
    }
    observer.end_block(start, end, stepper, observer.renormalise_after(end - start, stepper, weight, v));
    alive = both(alive, is_finite(x));
  }
  return alive;
}

#if RS_PLAIN_CONTROLLED_SEASONS
// The same with each lane at its own pace, for some years at a time.
template <class Observer>
RS_INLINE Mask run_ahead(const WindowSlice& window, Stepper& stepper, Real* x, Real* v, const Real* weight,
                         Observer& observer) {
  static_assert(BLOCK == 1, "the tangent is renormalised every year");
  const auto renormalise = [&](Real* w) RS_LAMBDA { return observer.renormalise_after(1, stepper, weight, w); };
  Mask alive = is_finite(x);
  for (int start = window.first; start < window.last && any(alive); start += YEARS_AHEAD) {
    const int end = start + YEARS_AHEAD < window.last ? start + YEARS_AHEAD : window.last;
    YearEnds ends;
    run_years<Observer::TANGENT>(stepper, end - start, x, v, weight, ends, renormalise);
    for (int tick = start; tick < end && any(alive); ++tick) {
      Real observed[OBSERVABLES];
      RS_EACH(i, STATES) x[i] = ends.get(tick - start, i);
      stepper.model.observe(x, observed);
      observer.begin_block(stepper, x);
      observer.record(tick, stepper, x, nullptr, observed, weight);
      observer.end_block(tick, tick + 1, stepper, ends.get(tick - start, STATES));
      alive = both(alive, is_finite(x));
    }
  }
  return alive;
}
#endif

template <class Observer>
RS_INLINE Mask run_ticks(const WindowSlice& window, Stepper& stepper, Real* x, Real* v, const Real* weight,
                         Observer& observer) {
#if RS_PLAIN_CONTROLLED_SEASONS
  if constexpr (RUNS_AHEAD) return run_ahead(window, stepper, x, v, weight, observer);
  else
#endif
    return run_blocks(window, stepper, x, v, weight, observer);
}

// Runs the ticks of one launch. A point that stops being finite ends with NaN in its first row.
template <class Observer>
RS_INLINE void run_window(const Points& points, const WindowSlice& window, Stepper& stepper, Scalar* state,
                          const Scalar* weight_rows, Observer& observer) {
  Real x[STATES], v[ACTIVE], weight[ACTIVE];
  load_rows<STATES>(points, state, 0, x);
  load_rows<ACTIVE>(points, weight_rows, 0, weight);
  observer.transfer(Loader{points, window.first == 0});
  observer.begin(stepper, weight, v);
  const Mask alive = run_ticks(window, stepper, x, v, weight, observer);
  x[0] = select(alive, x[0], Real(not_a_number()));
  store_rows<STATES>(points, state, 0, x);
  observer.end(v);
  observer.transfer(Saver{points});
  stepper.close();
}

}  // namespace rs
