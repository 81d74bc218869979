// Several Lyapunov exponents, by repeated Gram-Schmidt orthonormalisation. Each interval is run once for
// as many tangents as the build carries. In a delay equation that is one, which has its own copy of the history.
namespace rs {

constexpr int TICKS_IN_AN_INTERVAL = HAS_DELAYS && !YEARLY ? DELAY_INTERVAL : 1;

// The tangents, in global memory. A state of weight zero is left out; one of negative weight is measured
// against its own size.
struct TangentBasis {
  const Points& points;
  Stepper& stepper;
  Scalar *tangents, *history;
  long long ring_size;  // of one copy of the history
  Real given[ACTIVE], weight[ACTIVE];

  RS_INLINE void weigh(const Real* x) {
    RS_EACH(i, ACTIVE) weight[i] = select(given[i] < Scalar(0), Scalar(1) / (abs(x[i]) + SMALLEST), given[i]);
  }

  RS_INLINE Real at(int k, int i) const { return points.load(tangents, k * ACTIVE + i); }

  RS_INLINE Real product(int j, int k) const {
    Real sum = Scalar(0);
    RS_EACH(i, ACTIVE) sum = fma(at(j, i) * weight[i], at(k, i) * weight[i], sum);
#if RS_DELAY
    sum += stepper.history_product(history + j * ring_size, history + k * ring_size, weight);
#endif
    return sum;
  }

  // Tangent k becomes `own` times itself plus `other` times tangent j.
  RS_INLINE void combine(int k, const Real& own, int j, const Real& other) const {
    const auto mixed = [&](int i, const Real& a, const Real& b) RS_LAMBDA {
      return select(i < 0 ? Mask(true) : weight[i] > Scalar(0), fma(other, b, own * a), Real(Scalar(0)));
    };
    RS_EACH(i, ACTIVE) points.store(tangents, k * ACTIVE + i, mixed(i, at(k, i), at(j, i)));
#if RS_DELAY
    Scalar *to = history + k * ring_size, *from = history + j * ring_size;
    stepper.each_history_row([&](int row, int i) RS_LAMBDA {
      points.store(to, row, mixed(i, points.load(to, row), points.load(from, row)));
    });
#endif
  }

  // Makes tangent k orthogonal to those before it, and of unit length. Returns the length that it had left;
  // `removed` becomes the square of what it has lost.
  RS_INLINE Real orthonormalise(int k, const Mask& chosen, Real& removed) const {
    const Real zero = Scalar(0), one = Scalar(1);
    removed = zero;
    for (int j = 0; j < k; ++j) {
      const Real overlap = select(chosen, product(j, k), zero);
      removed = fma(overlap, overlap, removed);
      combine(k, one, j, -overlap);
    }
    const Real length = sqrt(product(k, k));
    combine(k, select(chosen, one / (length + SMALLEST), one), k, zero);
    return length;
  }

  // Where tangent k is `lost`, replaces it by a new direction.
  RS_INLINE void renew(int k, const Mask& lost) const {
    RS_EACH(i, ACTIVE) {
      const Scalar component = generic_component((i + 1) * (i + k + 1));
      const Real fresh = select(weight[i] > Scalar(0), component / weight[i], Real(Scalar(0)));
      points.store(tangents, k * ACTIVE + i, select(lost, fresh, at(k, i)));
    }
    Real removed;
    orthonormalise(k, lost, removed);
  }
};

// Intervals `first` to `last` of a run that began at tick `age`, until each point's time reaches its goal.
// A tangent that keeps less than the share `finest` of its length is lost in the error of the others.
RS_KERNEL void exponents(int count, const Scalar* parameters, Scalar* state, Scalar* history, Scalar* control,
                         const Scalar* weight_rows, Scalar* tangents, Scalar* spectrum_sums, int vectors,
                         Scalar finest, Scalar step, Scalar tolerance, Scalar most, int slots, int age, int first,
                         int last) {
  RS_FOR_POINTS(points, count) {
    Stepper stepper(points, Setup{parameters, history, control, step, tolerance, slots});
    TangentBasis basis{points, stepper, tangents, history};
    const auto add_to = [&](int row, const Mask& chosen, const Real& more) RS_LAMBDA {
      const Real before = points.load(spectrum_sums, row);
      points.store(spectrum_sums, row, select(chosen, before + more, before));
    };
    Real x[STATES], duration = YEARLY ? Scalar(1) : step * Scalar(TICKS_IN_AN_INTERVAL);
    load_rows<STATES>(points, state, 0, x);
    load_rows<ACTIVE>(points, weight_rows, 0, basis.given);
    basis.weigh(x);
#if RS_DELAY
    basis.ring_size = stepper.history_rows() * count;
#endif
    const Real goal = points.load(spectrum_sums, rows::spectrum_sums::goal);
    for (int interval = first; interval < last; ++interval) {
      const Real elapsed = points.load(spectrum_sums, rows::spectrum_sums::elapsed);
      const Mask running = both(elapsed < goal, is_finite(x));
      if (!any(running)) break;
      stepper.wrap_angles(x);
#if RS_VARIABLE_STEP_FLOW
      const Real first_step = stepper.integrator.control.step;
      Real next = step;
      duration = first_step * Scalar(FLOW_INTERVAL);
#endif
      Real end[STATES];
      RS_ROLLED for (int k = (vectors - 1) / TANGENTS * TANGENTS; k >= 0; k -= TANGENTS) {
        Real v[TANGENT_ROWS];
        RS_EACH(i, STATES) end[i] = x[i];
        RS_EACH(i, TANGENT_ROWS) v[i] = k + i / ACTIVE < vectors ? basis.at(k, i) : Real(Scalar(0));
        if constexpr (VARIABLE_STEPS) end[0] = select(running, end[0], not_a_number());
#if RS_DELAY
        stepper.ring.nodes = history + k * basis.ring_size;
        stepper.resume<true>(age + interval * TICKS_IN_AN_INTERVAL, end, v);
#elif RS_VARIABLE_STEP_FLOW
        stepper.integrator.control.step = first_step;
#endif
        for (int i = 0; i < TICKS_IN_AN_INTERVAL; ++i) {
          stride(stepper, duration, most, end, v, basis.weight);
        }
#if RS_VARIABLE_STEP_FLOW
        stepper.integrator.control.step = next = keep_min(next, stepper.integrator.control.step);
#endif
        RS_EACH(j, TANGENTS) {
          if (k + j < vectors) store_rows<ACTIVE>(points, tangents, (k + j) * ACTIVE, v + j * ACTIVE);
        }
      }
      RS_EACH(i, STATES) x[i] = select(running, end[i], x[i]);
      basis.weigh(x);
      const Real taper = birkhoff_weight(keep_min(Real(Scalar(1)), fma(duration, Real(Scalar(0.5)), elapsed) / goal));
      for (int k = 0; k < vectors; ++k) {
        Real removed;
        const Real length = basis.orthonormalise(k, true, removed);
        const Real least = fma(sqrt(removed), Real(finest), Real(SMALLEST));
        const Mask lost = !both(length > least, length < infinity());
        const int row = rows::spectrum_sums::growths + 2 * k;
        add_to(row, both(running, length == length), taper * log(select(lost, least, length)));
        if (!any(lost)) continue;
        add_to(row + 1, both(running, lost), taper * duration);
        basis.renew(k, lost);
      }
      add_to(rows::spectrum_sums::tapered_span, running, taper * duration);
      add_to(rows::spectrum_sums::elapsed, running, duration);
    }
    store_rows<STATES>(points, state, 0, x);
    stepper.close();
  }
}

}  // namespace rs
