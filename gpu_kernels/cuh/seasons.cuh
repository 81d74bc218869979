// The steps within one season: RK4's, all of one length, or each lane's own under error control.
#if RS_WATCHED
#include "yearly_extremes.cuh"
#endif

namespace rs {

#if RS_WATCHED
using Watch = YearlyExtremes;
#else
using Watch = Unwatched;
#endif

template <int WHICH>
struct SeasonalRates {
  static constexpr int LULL = WHICH;
  const Model& model;
  Real start, middle, end;

  template <bool TANGENT, class Share>
  RS_INLINE void at(int stage, const Share& share, const Real* y, const Real* w, Real* dy, Real* dw) const {
    const Real time = share.of(stage == 0 ? start : stage == 3 ? end : middle);
    share_of(model, share).template field<TANGENT, LULL>(y, w, dy, dw, time, share.of(middle), nullptr, nullptr);
  }

  // A switch in time that is no break point acts at once, so that the error estimate finds it.
  template <bool TANGENT>
  RS_INLINE void at(const Real& time, const Real* y, const Real* w, Real* dy, Real* dw) const {
    model.field<TANGENT, LULL>(y, w, dy, dw, time, time, nullptr, nullptr);
  }
};

#if RS_CONTROLLED

struct Seasons {
  const Points& points;
  Scalar* memory;
  Method pair;
  Real tried;            // steps, in the last year
  Real most = MOST_STEPS;
  bool learning = true;  // otherwise a year depends on its start alone

  RS_INLINE Seasons(const Points& points, const Setup& setup)
      : points(points), memory(setup.control), pair(points, setup),
        tried(points.load(memory, rows::control::tried)) {}

  RS_INLINE void stop_learning() {
    if (learning) most = keep_min(most, (tried + Scalar(BREAKS + 8)) * MOST_TRIAL_STEPS);
    learning = false;
  }

  RS_INLINE void close() {
    pair.close(points, memory);
    points.store(memory, rows::control::tried, tried);
  }

  RS_INLINE void begin(int place, const Real* x) {
    if (learning) pair.control.scales.note(x);
    if (place > 0) return;
    tried = select(x[0] == x[0], Real(Scalar(0)), tried);  // a lane that gave up must still show it
    if (learning) pair.control.scales.refresh();
  }

  // A season begins with the step that would have suited it the year before.
  template <bool TANGENT, int LULL>
  RS_INLINE void run(const Model& model, int place, const Real& start, const Real& end, Real* x, Real* v,
                     const Real* weight, Watch& watch) {
    Real first = points.load(memory, rows::control::openings + place);
#if RS_LOCATED
    const SidedRates rates{model};
#else
    const SeasonalRates<LULL> rates{model};
#endif
    tried += cover<TANGENT>(pair, rates, start, end, first, most, learning, x, v, weight, watch);
    if (learning) points.store(memory, rows::control::openings + place, first);
  }
};

#else

struct Seasons {
  Scalar steps_per_time;

  // Slightly less, so that rounding never adds a step to a season that the step divides.
  RS_INLINE Seasons(const Points&, const Setup& setup) : steps_per_time(Scalar(1 - 1e-6) / setup.step) {}
  RS_INLINE void close() {}
  RS_INLINE void begin(int, const Real*) {}

  template <bool TANGENT, int LULL>
  RS_INLINE void run(const Model& model, int, const Real& start, const Real& end, Real* x, Real* v,
                     const Real*, Watch& watch) {
    const Real steps = -floor((start - end) * steps_per_time);
    const int most = int(largest(steps)), fewest = -int(largest(-steps));
    const StepSize h(model, (end - start) / steps);
    Real kept[BOTH];
    watch.resume(model, start, x);
    for (int i = 0; i < most; ++i) {
      const Real time = fma(Real(Scalar(i)), h.plain[WHOLE], start);
      SeasonalRates<LULL> rates{model, time, time + h.plain[HALF], time + h.plain[WHOLE]};
      const bool some_are_done = !RS_CUDA && RS_RARELY(i >= fewest);
      if (some_are_done) copy_state<TANGENT>(x, v, kept, kept + STATES);
      rk4<TANGENT>(rates, h, x, v);
      if (some_are_done) copy_state_where<TANGENT>(steps <= Scalar(i), kept, kept + STATES, x, v);
      watch.note(model, steps > Scalar(i), time, h.plain[WHOLE], x);
    }
  }
};

#endif

}  // namespace rs
