// Estimates the error of a delay equation's fixed steps by their defect. That is the residual of Simpson's rule
// over two steps; or where steps are taken in pieces, the residual of each one's cubic in the equations.
namespace rs {

#if RS_VARIABLE_STEPS

struct Defect {
  const Points& points;
  Scalar* control_rows;
  Scalar third, per_tolerance;
  ErrorScales scales;
  Real total;  // in tolerances, over the window
  Stored earlier[2][STACKED], earlier_rates[2][STACKED];
  int known;

  RS_INLINE Defect(const Points& points, const Setup& setup)
      : points(points), control_rows(setup.control), third(setup.step / 3), per_tolerance(1 / setup.tolerance),
        total(points.load(control_rows, rows::control::defect)) {
    scales.transfer(Loader{points, false}, control_rows);
  }

  RS_INLINE void close() {
    scales.transfer(Saver{points}, control_rows);
    points.store(control_rows, rows::control::defect, total);
  }

  RS_INLINE void resume() { known = 0, scales.refresh(); }

  template <bool TANGENT>
  RS_INLINE void record(const Real* x, const Real* v, const Real* dx, const Real* dv, const Real* weight) {
    Real z[STACKED], rate[STACKED], miss[STACKED];
    copy_state<TANGENT>(x, v, z, z + STATES);
    copy_state<TANGENT>(dx, dv, rate, rate + STATES);
    scales.record(x);
    constexpr int ROWS = TANGENT ? STACKED : STATES;
    if (++known > 2) {
      RS_EACH(i, ROWS) {
        const Real rates = fma(Real(Scalar(4)), earlier_rates[1][i], earlier_rates[0][i] + rate[i]);
        miss[i] = fma(rates, Real(-third), z[i] - earlier[0][i]);
      }
      total += in_tolerances<TANGENT>(miss, earlier[0], z, weight, weight);
    }
    RS_EACH(i, ROWS) {
      earlier[0][i] = earlier[1][i], earlier_rates[0][i] = earlier_rates[1][i];
      earlier[1][i] = z[i], earlier_rates[1][i] = rate[i];
    }
  }

  // The `rate` is that at a time `elapsed` into a piece, which counts for its `share` of the tick.
  template <bool TANGENT>
  RS_INLINE void record_piece(const Mask& lanes, const Real (*cubics)[4], const Real& elapsed, const Real* rate,
                              const Real& length, const Real& share, const Real* weight) {
    Real before[STACKED], after[STACKED], miss[STACKED], per_size[ACTIVE];
    RS_EACH(i, TANGENT ? STACKED : STATES) {
      before[i] = cubics[i][0], after[i] = cubic_at(cubics[i], length);
      miss[i] = (cubic_slope(cubics[i], elapsed) - rate[i]) * length;
    }
    scales.record(before);
    // A yearly sample may be far smaller than the state is in its season.
    RS_EACH(i, ACTIVE) per_size[i] = Model::logged(i) ? weight[i] : keep_min(weight[i], Scalar(1) / scales.peak(i));
    total = select(lanes, fma(in_tolerances<TANGENT>(miss, before, after, per_size, weight), share, total), total);
  }

  // A state that leaves zero has a large relative error at any step, so that counts only up to a limit.
  template <bool TANGENT, class Kept>
  RS_INLINE Real in_tolerances(const Real* miss, const Kept* before, const Real* after, const Real* per_size,
                               const Real* weight) const {
    Real worst = Scalar(0);
    RS_EACH(i, ACTIVE) {
      const Real own = relative_error(i, miss[i], Real(before[i]), after[i], scales.least[i]) * per_tolerance;
      const Real overall = abs(miss[i]) * per_size[i] * per_tolerance;
      Real error = keep_min(own, keep_max(Real(MOST_RELATIVE_DEFECT), overall));
      if constexpr (HAS_CORRECTION) {  // the jump of a state that has been removed is no error
        error = select(Model::logged(i) ? after[i] <= VANISHED : after[i] == Scalar(0), Real(Scalar(0)), error);
      }
      worst = keep_max(worst, error);
    }
    if constexpr (TANGENT && !RAMPED) {  // on a ramp the tangent is as rough at any step
      Real size[ACTIVE];  // it passes through zero, but not at both ends
      RS_EACH(i, ACTIVE) size[i] = abs(after[STATES + i]) + abs(before[STATES + i]);
      const Real share = tangent_error(miss + STATES, size, weight) * per_tolerance;
      worst = keep_max(worst, keep_min(share, Real(MOST_RELATIVE_DEFECT)));
    }
    return worst;
  }
};

#else

struct Defect {
  RS_INLINE Defect(const Points&, const Setup&) {}
  RS_INLINE void close() {}
  RS_INLINE void resume() {}
  template <bool TANGENT>
  RS_INLINE void record(const Real*, const Real*, const Real*, const Real*, const Real*) {}
};

#endif

}  // namespace rs
