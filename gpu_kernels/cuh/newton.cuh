// Newton's method for a periodic orbit. Matrices live in global memory, row-major down a column.
//
// A logged state is solved for as the plain value, in units of its current size. Zero is then a root like
// any other, and the multiplier across it is the population's growth factor when rare.
namespace rs {

constexpr int CELLS = ACTIVE * ACTIVE;
constexpr int PASSES = (ACTIVE + TANGENTS - 1) / TANGENTS;  // in an iteration; each tangent gives a column
constexpr int SURVEY = MOST_ITERATIONS * PASSES;            // the last pass

// Integrates once around a trial orbit for each pass of the shooting method, within this launch's ticks.
struct Shooting {
  const Points& points;
  Stepper& stepper;
  Scalar* newton_state;
  int pass_ticks, first, last;  // the ticks counted for a pass, and those of this launch
  Real period;
  int longest;
  Real weight[ACTIVE];  // for the error of a tangent

  // This launch's ticks of a pass.
  RS_INLINE int from(int pass) const { return first > pass * pass_ticks ? first - pass * pass_ticks : 0; }
  RS_INLINE int to(int pass) const { return last - pass * pass_ticks < longest ? last - pass * pass_ticks : longest; }
  RS_INLINE bool ends(int pass) const { return last >= (pass + 1) * pass_ticks; }

  template <bool TANGENT>
  RS_INLINE void step(Real* x, Real* v) {
#if RS_VARIABLE_STEP_FLOW
    stepper.repeatable_tick(x, v, weight);
#elif RS_VARIABLE_STEPS
    stepper.template repeatable_tick<TANGENT>(x, v, weight);
#else
    stepper.template tick<TANGENT>(x, v, weight);
#endif
  }

  template <bool TANGENT>
  RS_TICK void tick(int index, Real* x, Real* v) {
    if (RS_CUDA) return step<TANGENT>(x, v);  // a thread's loop ends with its own period
    Real y[STATES], w[TANGENT_ROWS];
    copy_state<TANGENT>(x, v, y, w);
    if constexpr (VARIABLE_STEPS) y[0] = select(Scalar(index) < period, y[0], not_a_number());  // takes no steps
    step<TANGENT>(y, w);
    copy_state_where<TANGENT>(Scalar(index) < period, y, w, x, v);
  }
};

// Gaussian elimination with row pivoting on the SIZE x (SIZE + 1) system in `work`.
// A zero pivot is a neutral direction, along which the solution stays put.
template <int SIZE>
RS_INLINE void solve(const Points& points, Scalar* work) {
  constexpr int WIDTH = SIZE + 1;
  const Real zero = Scalar(0);
  for (int k = 0; k < SIZE; ++k) {
    for (int i = k + 1; i < SIZE; ++i) {
      const Real upper = points.load(work, k * WIDTH + k), lower = points.load(work, i * WIDTH + k);
      const Mask swap = abs(lower) > abs(upper);
      const Real pivot = select(swap, lower, upper);
      const Real ratio = select(pivot == zero, zero, select(swap, upper, lower) / pivot);
      for (int j = k; j < WIDTH; ++j) {
        const Real a = points.load(work, k * WIDTH + j), b = points.load(work, i * WIDTH + j);
        points.store(work, k * WIDTH + j, select(swap, b, a));
        points.store(work, i * WIDTH + j, fma(-ratio, select(swap, b, a), select(swap, a, b)));
      }
    }
  }
  for (int i = SIZE - 1; i >= 0; --i) {
    Real sum = points.load(work, i * WIDTH + SIZE);
    for (int j = i + 1; j < SIZE; ++j) {
      sum = fma(-points.load(work, i * WIDTH + j), points.load(work, j * WIDTH + SIZE), sum);
    }
    const Real pivot = points.load(work, i * WIDTH + i);
    points.store(work, i * WIDTH + SIZE, select(pivot == zero, zero, sum / pivot));
  }
}

// The greater of `size` and |value|, or NaN. A logged state that has vanished counts as zero.
RS_INLINE Real largest_or_nan(const Real& size, int i, const Stored* x, const Real& value) {
  return max(size, Model::logged(i) ? select(x[i] <= VANISHED, Real(Scalar(0)), abs(value)) : abs(value));
}

// Writes the scaled Jacobian of the return map for the `busy` lanes, and Newton's system.
// Returns false if the launch ends first.
RS_INLINE bool linearise(Shooting& shooting, int iteration, const Stored* x, const Stored* scale, const Mask& busy,
                         Scalar* jacobian, int first_row, Scalar* work) {
  const Points& points = shooting.points;
  for (int part = shooting.from(iteration * PASSES) / shooting.pass_ticks; part < PASSES; ++part) {
    const int pass = iteration * PASSES + part, first_column = part * TANGENTS;
    Real y[STATES], v[TANGENT_ROWS];
    RS_EACH(i, STATES) y[i] = x[i];
    if constexpr (VARIABLE_STEPS) y[0] = select(busy, y[0], not_a_number());
    RS_EACH(k, TANGENTS) {
      RS_EACH(i, ACTIVE) v[k * ACTIVE + i] = i == first_column + k ? Real(scale[i]) : Real(Scalar(0));
    }
    if (shooting.from(pass)) {
      load_rows<STATES>(points, shooting.newton_state, rows::newton_state::state, y);
      load_rows<TANGENT_ROWS>(points, shooting.newton_state, rows::newton_state::tangents, v);
    }
    for (int index = shooting.from(pass); index < shooting.to(pass); ++index) shooting.tick<true>(index, y, v);
    if (!shooting.ends(pass)) {
      store_rows<STATES>(points, shooting.newton_state, rows::newton_state::state, y);
      store_rows<TANGENT_ROWS>(points, shooting.newton_state, rows::newton_state::tangents, v);
      return false;
    }
    Real back[STATES], residual = Scalar(0);
    RS_EACH(i, STATES) back[i] = x[i] - y[i];
    shooting.stepper.wrap_angles(back);
    RS_EACH(i, ACTIVE) {
      const Real factor = Model::logged(i) ? exp(y[i] - x[i]) : Scalar(1) / scale[i];
      RS_EACH(k, TANGENTS) {
        const int j = first_column + k, cell = first_row + i * ACTIVE + j;
        if (j >= ACTIVE) continue;
        const Real entry = v[k * ACTIVE + i] * factor;
        points.store(jacobian, cell, select(busy, entry, points.load(jacobian, cell)));
        points.store(work, i * (ACTIVE + 1) + j, i == j ? entry - Scalar(1) : entry);
      }
      if (part > 0) continue;
      const Real gap = Model::logged(i) ? Scalar(1) - factor : back[i] * factor;
      points.store(work, i * (ACTIVE + 1) + ACTIVE, gap);
      residual = largest_or_nan(residual, i, x, gap);
    }
    if (part == 0) points.store(shooting.newton_state, rows::newton_state::residual, residual);
  }
  return true;
}

// Whether the first Jacobian is unstable for certain, so that no orbit near it can be accepted. The trace of
// its square is the sum of the squares of its eigenvalues. What has reached zero is left out.
RS_INLINE Mask is_surely_unstable(const Points& points, const Scalar* jacobians, const Stored* x) {
  const auto entry = [&](int i, int j) RS_LAMBDA {
    const Real size = Model::logged(i) ? x[i] - VANISHED : abs(x[i]) - Scalar(FLOAT32 ? 1e-30 : 1e-280);
    return select(size > Scalar(0), points.load(jacobians, rows::jacobians::first + i * ACTIVE + j), Real(Scalar(0)));
  };
  Real trace = Scalar(0);
  for (int i = 0; i < ACTIVE; ++i) {
    for (int j = 0; j < ACTIVE; ++j) trace = fma(entry(i, j), entry(j, i), trace);
  }
  return abs(trace) > Scalar(ACTIVE + 1);
}

// Finds the least period of an orbit, and the extremes, sums and peaks of its observables.
RS_INLINE void survey_orbit(Shooting& shooting, const Stored* start, const Stored* scale, Scalar closeness,
                            Scalar* survey) {
  const Real zero = Scalar(0);
  Real x[STATES], v[ACTIVE], weight[ACTIVE], observed[OBSERVABLES], least = zero;
  Stored low[OBSERVABLES], high[OBSERVABLES], sum[OBSERVABLES];
  Stored peaks[SIGNALS], signal[SIGNALS], change[SIGNALS], first_change[SIGNALS];
  RS_EACH(i, STATES) x[i] = start[i];
  RS_EACH(i, ACTIVE) {
    v[i] = zero;
    weight[i] = Model::logged(i) ? select(x[i] <= VANISHED, zero, Real(Scalar(1))) : Scalar(1) / scale[i];
  }
  RS_EACH(i, OBSERVABLES) low[i] = infinity(), high[i] = -infinity(), sum[i] = zero;
  shooting.stepper.model.observe(x, observed);
  RS_EACH(k, SIGNALS) peaks[k] = change[k] = first_change[k] = zero, signal[k] = observed[Model::signal(k)];
  const auto transfer = [&](const auto& io) RS_LAMBDA {
    io.template rows<STATES>(shooting.newton_state, rows::newton_state::state, x);
    io.template rows<SIGNALS>(shooting.newton_state, rows::newton_state::signal, signal);
    io.template rows<SIGNALS>(shooting.newton_state, rows::newton_state::change, change);
    io.template rows<SIGNALS>(shooting.newton_state, rows::newton_state::first_change, first_change);
    io.rows(survey, rows::survey::least_period, &least);
    io.template rows<OBSERVABLES>(survey, rows::survey::low, low);
    io.template rows<OBSERVABLES>(survey, rows::survey::high, high);
    io.template rows<OBSERVABLES>(survey, rows::survey::sum, sum);
    io.template rows<SIGNALS>(survey, rows::survey::peaks, peaks);
  };
  if (shooting.from(SURVEY)) transfer(Loader{shooting.points, false});
  for (int index = shooting.from(SURVEY); index < shooting.to(SURVEY); ++index) {
    const Mask running = Scalar(index) < shooting.period;
    shooting.tick<TANGENTS == 1>(index, x, v);  // one needless tangent costs less than building another tick
    shooting.stepper.model.observe(x, observed);
    RS_EACH(i, OBSERVABLES) {
      low[i] = keep_min(low[i], observed[i]), high[i] = keep_max(high[i], observed[i]);
      sum[i] = select(running, sum[i] + observed[i], sum[i]);
    }
    RS_EACH(k, SIGNALS) {
      const Real now = observed[Model::signal(k)] - signal[k];
      if (index == 0) first_change[k] = now;
      peaks[k] = select(both(running, both(change[k] > zero, now <= zero)), peaks[k] + Scalar(1), peaks[k]);
      change[k] = select(running, now, change[k]);
      signal[k] = observed[Model::signal(k)];
    }
    Real away[STATES];
    RS_EACH(i, STATES) away[i] = x[i] - start[i];
    shooting.stepper.wrap_angles(away);
    const Mask back = both(least == zero, weighted_norm(away, weight) <= closeness);
    least = select(back, Real(Scalar(index + 1)), least);
  }
  RS_EACH(k, SIGNALS) {
    const Mask peak = both(change[k] > zero, first_change[k] <= zero);
    if (shooting.ends(SURVEY)) peaks[k] = select(peak, peaks[k] + Scalar(1), peaks[k]);
  }
  transfer(Saver{shooting.points});
}

// Newton's iterations, then the survey of the orbits that have converged.
RS_INLINE void refine_orbit(Shooting& shooting, Scalar* state, const Scalar* scale_rows, Scalar* jacobians,
                            Scalar* work, Scalar* survey, Scalar tolerance, Scalar rounding) {
  const Points& points = shooting.points;
  const Real zero = Scalar(0), one = Scalar(1);
  Stored x[STATES], scale[ACTIVE];
  Real last_size = infinity();
  load_rows<STATES>(points, state, 0, x);
  load_rows<ACTIVE>(points, scale_rows, 0, scale);
  RS_EACH(i, ACTIVE) shooting.weight[i] = Scalar(1) / scale[i];
  Mask busy = zero == zero, converged = !busy;
  if (shooting.first) {
    busy = points.load(shooting.newton_state, rows::newton_state::busy) > zero;
    converged = points.load(survey, rows::survey::converged) > zero;
    last_size = points.load(shooting.newton_state, rows::newton_state::last_size);
  } else {
    store_rows<ACTIVE>(points, shooting.newton_state, rows::newton_state::start, x);
  }
  const int first_iteration = shooting.first / (PASSES * shooting.pass_ticks);
  for (int iteration = first_iteration; iteration < MOST_ITERATIONS && any(busy); ++iteration) {
    shooting.longest = int(largest(select(busy, shooting.period, zero)));
    if (!linearise(shooting, iteration, x, scale, busy, jacobians, rows::jacobians::last, work)) break;
    const Real residual = points.load(shooting.newton_state, rows::newton_state::residual);
    for (int cell = 0; cell < CELLS && iteration == 0; ++cell) {
      points.store(jacobians, rows::jacobians::first + cell,
                   points.load(jacobians, rows::jacobians::last + cell));
    }
    converged = either(converged, both(busy, residual <= rounding));
    busy = both(busy, residual > rounding);
    if (iteration == 0) busy = both(busy, either(residual <= tolerance, !is_surely_unstable(points, jacobians, x)));
    solve<ACTIVE>(points, work);
    Real size = residual;
    RS_EACH(i, ACTIVE) {
      const Real move = points.load(work, i * (ACTIVE + 1) + ACTIVE);
      size = largest_or_nan(size, i, x, move);
      Real moved;
      if (Model::logged(i)) {
        const Real stay =
            select(move < Scalar(-0.95), keep_min(x[i], zero) + 2 * VANISHED, x[i] + log1p(move));
        moved = select(x[i] <= VANISHED, x[i], stay);
      } else {
        moved = fma(move, scale[i], x[i]);
        // A state that shares its steps with its tangent comes within rounding of a root at zero. Error control
        // does not feel an exact zero, so the last bit would decide the next steps.
        if constexpr (VARIABLE_STEPS && TANGENTS > 1) moved = select(moved == zero, x[i] * rounding, moved);
      }
      x[i] = select(busy, moved, x[i]);
    }
    converged = either(converged, both(busy, size <= tolerance));
    busy = both(busy, both(size > tolerance, size < keep_min(Real(Scalar(4)), last_size * Scalar(1.5))));
    last_size = size;
  }
  points.store(shooting.newton_state, rows::newton_state::busy, select(busy, one, zero));
  points.store(shooting.newton_state, rows::newton_state::last_size, last_size);
  points.store(survey, rows::survey::converged, select(converged, one, zero));
  const bool surveying = shooting.last > SURVEY * shooting.pass_ticks;
  // What has all but reached zero is put there. The survey shows whether it stays.
  RS_EACH(i, ACTIVE) {
    if (Model::logged(i) || !surveying) continue;
    const Real start = points.load(shooting.newton_state, rows::newton_state::start + i);
    const Real bound = keep_min(scale[i] * tolerance, abs(start) * Scalar(1e-3));
    x[i] =
        select(either(abs(x[i]) <= bound, both(bound == zero, abs(x[i]) <= scale[i] * rounding)), zero, x[i]);
  }
  store_rows<STATES>(points, state, 0, x);
  if (!surveying) return;
  if constexpr (VARIABLE_STEPS) x[0] = select(converged, x[0], not_a_number());
  shooting.longest = int(largest(select(converged, shooting.period, zero)));
  if (any(converged)) survey_orbit(shooting, x, scale, 10 * tolerance, survey);
}

}  // namespace rs
