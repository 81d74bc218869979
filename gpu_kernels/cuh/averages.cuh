// The sums for weighted Birkhoff averages over a window: of the observables, and of the tangent's growth.
// Adding in two stages, by block, keeps a long float32 sum accurate.
namespace rs {

#if RS_VARIABLE_STEP_FLOW

// Steps differ, so each counts by its length, with Simpson's rule on its interpolant. The taper follows the
// ticks or the time, whichever runs out first.
struct Averages {
  Stored sums[OBSERVABLES], block_sums[OBSERVABLES], last[OBSERVABLES];
  Stored total, block_total, tapered_growth, tapered_span;
  Real per_time_limit;

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* growth, Scalar* sums_rows) {
    io.template rows<OBSERVABLES>(sums_rows, 0, sums);
    io.rows(growth, rows::growth::tapered, &tapered_growth);
    io.rows(growth, rows::growth::tapered_span, &tapered_span);
    io.rows(growth, rows::growth::taper_total, &total);
  }

  RS_INLINE void begin_block(const Stepper& stepper, const Real* x) {
    Real observed[OBSERVABLES];
    stepper.model.observe(x, observed);
    RS_EACH(i, OBSERVABLES) block_sums[i] = Scalar(0), last[i] = observed[i];
    block_total = Scalar(0);
    per_time_limit = Scalar(1) / stepper.time_limit;
  }

  RS_INLINE Real taper(const WindowSlice& window, Scalar tick, const Real& time) const {
    return birkhoff_weight(keep_max(Real(window.share(tick)), time * per_time_limit));
  }

  // The steps are long, so the extremes are sought along them too.
  RS_INLINE void record(const WindowSlice& window, int tick, const Stepper& stepper, const Real* x,
                        const Real* observed, Extremes& extremes) {
    Real interpolant[ACTIVE][4], y[STATES], inner[OBSERVABLES];
    RS_EACH(i, STATES) y[i] = x[i];
    RS_EACH(i, ACTIVE) stepper.interpolant(i, x, interpolant[i]);
    const auto visit = [&](Scalar share) RS_LAMBDA {
      RS_EACH(i, ACTIVE) y[i] = cubic_at(interpolant[i], Real(share));
      stepper.model.observe(y, inner);
      extremes.record(inner);
    };
    if (window.detailed) {
      RS_ROLLED for (int quarter = 1; quarter < 4; quarter += 2) visit(quarter * Scalar(0.25));
    }
    visit(Scalar(0.5));
    const Real time = stepper.span + fma(stepper.last_step, Real(Scalar(-0.5)), stepper.block_span);
    const Real weight = taper(window, Scalar(tick) + Scalar(0.5), time) * stepper.last_step;
    RS_EACH(i, OBSERVABLES) {
      block_sums[i] = fma(weight, fma(Real(Scalar(4)), inner[i], last[i] + observed[i]), block_sums[i]);
      last[i] = observed[i];
    }
    block_total = fma(weight, Real(Scalar(6)), block_total);
  }

  RS_INLINE void end_block(const WindowSlice& window, Scalar middle, const Stepper& stepper, const Real& gain) {
    RS_EACH(i, OBSERVABLES) sums[i] = sums[i] + block_sums[i];
    total = total + block_total;
    const Real weight = taper(window, middle, fma(stepper.block_span, Real(Scalar(0.5)), stepper.span));
    tapered_growth = fma(weight, gain, tapered_growth);
    tapered_span = fma(weight, stepper.block_span, tapered_span);
  }
};

#else

struct Averages {
  Stored sums[OBSERVABLES], block_sums[OBSERVABLES], tapered_growth;

  template <class Io>
  RS_INLINE void transfer(const Io& io, Scalar* growth, Scalar* sums_rows) {
    io.template rows<OBSERVABLES>(sums_rows, 0, sums);
    io.rows(growth, rows::growth::tapered, &tapered_growth);
  }

  RS_INLINE void begin_block(const Stepper&, const Real*) { RS_EACH(i, OBSERVABLES) block_sums[i] = Scalar(0); }

  RS_INLINE void record(const WindowSlice& window, int tick, const Stepper& stepper, const Real*, const Real* observed,
                        Extremes&) {
#if RS_TRACKING && !RS_SEASONAL
    if constexpr (TRIGGERS > 0) observed = stepper.step_means;
#endif
    const Real taper = birkhoff_weight(window.share(Scalar(tick) + Scalar(0.5))) * Scalar(window.record_interval());
    RS_EACH(i, OBSERVABLES) block_sums[i] = fma(taper, observed[i], block_sums[i]);
  }

  RS_INLINE void end_block(const WindowSlice& window, Scalar middle, const Stepper&, const Real& gain) {
    RS_EACH(i, OBSERVABLES) sums[i] = sums[i] + block_sums[i];
    tapered_growth = fma(Real(birkhoff_weight(window.share(middle))), gain, tapered_growth);
  }
};

#endif

}  // namespace rs
