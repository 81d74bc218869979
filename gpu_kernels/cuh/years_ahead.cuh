// Runs several years of a seasonal model under error control, in which no lane waits for the end of another's
// season. Each leaves its years' ends in a table, from which all are then observed together.
// A point's arithmetic is that of `Stepper::tick`, to the bit.
namespace rs {

constexpr int YEAR_END = STATES + 1;  // the state, and the size of the tangent
constexpr int YEARS_AHEAD = (RS_CUDA ? 128 : 256) / YEAR_END;
// A look for lanes that have ended a season costs all of them part of a step. It comes once the mean wait
// is so many steps.
constexpr float LONGEST_WAIT = 0.5f;
// A variant of the field needs all lanes in one season, and is worth waiting for this share of the steps.
constexpr float WAIT_FOR_VARIANT = 0.3f;
// Where seasons are many, a look is dear, and they are too short for lanes to drift far apart.
constexpr bool RUNS_AHEAD = YEARS_AHEAD >= 4 && BREAKS <= 12;

using YearEnds = LaneTable<(YEARS_AHEAD > 0 ? YEARS_AHEAD : 1), YEAR_END>;

// Where each lane is in its years.
struct Calendar {
  Stepper& stepper;
  Seasons& seasons;
  Interval season;
  Real year, place;
  Stored first_steps[BREAKS + 1];

  RS_INLINE explicit Calendar(Stepper& stepper)
      : stepper(stepper), seasons(stepper.seasons),
        season{Scalar(0), Scalar(0), Scalar(0), Scalar(0), Scalar(0), Scalar(0), false}, year(Scalar(0)),
        place(Scalar(0)) {
    load_rows<BREAKS + 1>(seasons.points, seasons.control_rows, rows::control::first_steps, first_steps);
  }

  RS_INLINE void close() const {
    store_rows<BREAKS + 1>(seasons.points, seasons.control_rows, rows::control::first_steps, first_steps);
  }

  // Moves the `lanes` on to their next season, which for some is the first of a `new_year`.
  RS_INLINE void enter_season(const Mask& lanes, const Mask& new_year, const Real* x) {
    const Real zero = Scalar(0), passed = select(new_year, -infinity(), season.end);
    Real end = stepper.break_points.year(), next = zero, first = first_steps[0];
    RS_EACH(j, BREAKS) {
      const Mask behind = stepper.break_points.breaks[j] <= passed;
      end = select(behind, end, keep_min(end, stepper.break_points.breaks[j]));
      next = select(behind, next + Scalar(1), next);
    }
    RS_EACH(j, BREAKS) first = select(next == Scalar(j + 1), first_steps[j + 1], first);
    place = select(lanes, next, place);
    season.start = select(lanes, keep_max(zero, passed), season.start);
    season.end = select(lanes, end, season.end);
    season.time = select(lanes, season.start, season.time);
    season.first = select(lanes, first, season.first);
    season.tried = select(lanes, zero, season.tried);
    season.most = keep_min(seasons.most, seasons.integrator.allowance);
    season.going = either(season.going, both(lanes, both(season.start < end, x[0] == x[0])));
    seasons.integrator.control.step = select(lanes, first, seasons.integrator.control.step);
    stepper.model.enter_season((season.start + season.end) * Scalar(0.5));
  }

  // Steps until the lanes that have ended their seasons have waited long enough to be worth a look.
  template <bool TANGENT, int VARIANT = RS_CUDA ? 0 : VARIANTS>
  RS_INLINE void step_until_a_look(const Mask& running, Real* x, Real* v, const Real* weight) {
    if constexpr (VARIANT > 0) {
      if (!stepper.model.variant_applies<TANGENT, VARIANT>(x, v)) {
        return step_until_a_look<TANGENT, VARIANT - 1>(running, x, v, weight);
      }
    }
    const SeasonalRates<VARIANT> rates{stepper.model};
    for (float waited = 0; waited < LONGEST_WAIT && any(season.going); waited -= VARIANT ? WAIT_FOR_VARIANT : 0) {
      seasons.integrator.begin<TANGENT>(rates, season.time, x, v, true);
      season.attempt<TANGENT>(seasons.integrator, rates, true, x, v, weight, NoYearlyExtremes{});
      waited += share_of_lanes(both(running, !season.going));
    }
  }

  // Events at one time come in their order, as they do with the empty seasons of `Stepper::tick` between them.
  template <bool TANGENT>
  RS_INLINE void leave_season(const Mask& lanes, Real* x, Real* v) {
    seasons.tried += season.close(seasons.integrator, lanes, x);
    RS_EACH(j, BREAKS + 1) first_steps[j] = select(both(lanes, place == Scalar(j)), season.first, first_steps[j]);
    RS_EACH(j, EVENTS) {
      const Mask due = both(lanes, stepper.break_points.breaks[j] == season.end);
      if (RS_CUDA && !any(due)) continue;
      stepper.apply_event<TANGENT>(j, due, x, v);
      seasons.integrator.control.scales.record(x);
    }
  }
};

// Leaves `x` NaN. `renormalise(v)` is called at the end of each year, and returns the size that the tangent had.
template <bool TANGENT, class Renormalise>
RS_INLINE void run_years(Stepper& stepper, int years, Real* x, Real* v, const Real* weight, YearEnds& ends,
                         const Renormalise& renormalise) {
  Calendar calendar(stepper);
  Interval& season = calendar.season;
  stepper.wrap_angles(x);
  stepper.seasons.begin(0, x);
  for (Mask running = true, between = true, new_year = true; any(running);) {
    calendar.enter_season(between, new_year, x);
    calendar.step_until_a_look<TANGENT>(running, x, v, weight);
    between = both(running, !season.going);
    new_year = both(between, !(season.end < stepper.break_points.year()));
    calendar.leave_season<TANGENT>(between, x, v);
    if (!any(new_year)) continue;
    Real y[YEAR_END], w[ACTIVE];
    copy_state<TANGENT>(x, v, y, w);
    stepper.finish<TANGENT>(y, w);
    y[STATES] = renormalise(w);
    ends.put(calendar.year, y, new_year);
    calendar.year = select(new_year, calendar.year + Scalar(1), calendar.year);
    running = calendar.year < Scalar(years);
    between = both(between, running);
    stepper.wrap_angles(y);
    // Step control must see no more of a lane that waits for the others than it would alone.
    RS_EACH(i, STATES) y[i] = select(running, y[i], not_a_number());
    copy_state_where<TANGENT>(new_year, y, w, x, v);
    stepper.seasons.begin(0, x, both(new_year, running));
  }
  calendar.close();
}

}  // namespace rs
