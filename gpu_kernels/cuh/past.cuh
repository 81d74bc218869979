// Reads the past values of a delay equation from its segments.
namespace rs {

constexpr int EXTENDED = STATES + 1;  // the rows of a direction that moves the time too

// A cursor stops at a discontinuity of an order below its lock, and reads on along its own cubic. So the rates
// stay smooth for a whole step (discontinuity locking).
constexpr Scalar UNLOCKED = 0, LOCK_AT_JUMPS = 1, LOCK_AT_KINKS = SMOOTH;

// Where one lag has last been read.
struct Lag {
  Real time, time_change;  // the time that it reads, and the change of that along the direction
  Real side;               // 1 or -1 if it is held beyond a discontinuity, ahead or behind; otherwise 0
  Real edge, shift;        // the time that it must reach to pass that one, and that one's shift
  Boundary lower, upper;   // of the segment at its cursor
  Real cubics[2][4];       // in that segment: of the state, and of its tangent
  bool is_loaded, has_tangent;  // whether those are still what the ring holds
};

struct PastReader {
  SegmentRing& ring;
  Scalar step;
  Mask lanes;   // whose cursors may move
  Scalar lock;
  Real passed;  // the lowest order that any cursor has passed
  Real values[LAGS + 1], changes[LAGS + 1];
  Lag lags[LAGS + 1];

  RS_INLINE Real margin() const { return (ring.span + ring.tick_length) * SAME_TIME; }

  // Between ticks, the times shift and the tangent is scaled.
  RS_INLINE void forget() { RS_EACH(k, LAGS) lags[k].is_loaded = false; }

  RS_INLINE Mask is_held() const {
    Mask held = false;
    RS_EACH(k, LAGS) held = either(held, lags[k].side != Scalar(0));
    return held;
  }

  // Sets `values`, and with TANGENT their `changes` along a direction, which moves the history if `of_history`.
  template <bool TANGENT>
  RS_OUTLINE_ON_CPU void read(const Model& model, const Real time, const Real* x, const Real* direction,
                              bool of_history = true) {
    const Real zero = Scalar(0), same = margin();
    RS_ROLLED for (int k = 0; k < LAGS; ++k) {
      Real delay, delay_change;
      model.delay<TANGENT>(x, direction, &delay, &delay_change, time, values, changes, k);
      delay = min(ring.span + step, max(zero, delay));
      Lag& lag = lags[k];
      lag.time = time - delay;
      const Mask is_now = delay <= same + same;
      Real& cursor = ring.cursors[k];
      seek(cursor, lag, select(is_now, Real(UNLOCKED), Real(lock)));
      const int source = Model::lag_source(k), i = Model::remembered(source), field = rows::segment::cubics + 8 * source;
      if (!lag.is_loaded) {
        ring.read<4>(cursor, field, lag.cubics[0]);
        lag.is_loaded = !any(ring.after(cursor) == ring.open), lag.has_tangent = false;  // that may yet be marked
      }
      const Real elapsed = lag.time - lag.lower.time;
      values[k] = select(is_now, x[i], cubic_at(lag.cubics[0], elapsed));
      if constexpr (TANGENT) {
        lag.time_change = direction[STATES] - delay_change;
        const Real moved = select(lag.time_change != zero, cubic_slope(lag.cubics[0], elapsed) * lag.time_change, zero);
        if (!lag.has_tangent) ring.read<4>(cursor, field + 4, lag.cubics[1]), lag.has_tangent = true;
        changes[k] = select(is_now, direction[i], of_history ? cubic_at(lag.cubics[1], elapsed) + moved : moved);
      }
    }
  }

  // Moves a cursor as near to the lag's time as its lock allows. A delay shorter than the step reads beyond the
  // newest segment.
  RS_INLINE void seek(Real& cursor, Lag& lag, const Real& own_lock) {
    const Real same = margin();
    if (!lag.is_loaded) lag.lower = ring.start_of(cursor), lag.upper = ring.start_of(ring.after(cursor));
    for (;;) {
      const Mask ahead = lag.time >= lag.upper.time - same, is_out = either(ahead, lag.time < lag.lower.time - same);
      const Real order = select(ahead, lag.upper.order, lag.lower.order);
      const Real target = select(ahead, ring.after(cursor), ring.before(cursor));
      const Mask held = both(is_out, order < own_lock);
      const Mask moves = both(both(lanes, is_out), both(!held, target != ring.open));
      if (!any(moves)) {
        lag.side = select(held, select(ahead, Real(Scalar(1)), Real(Scalar(-1))), Real(Scalar(0)));
        lag.edge = select(ahead, lag.upper.time, lag.lower.time - (same + same));
        lag.shift = select(ahead, lag.upper.shift, lag.lower.shift);
        return;
      }
      passed = select(moves, keep_min(passed, order), passed);
      cursor = select(moves, target, cursor);
      const Mask forward = both(moves, ahead), backward = both(moves, !ahead);
      const Boundary found = ring.start_of(select(ahead, ring.after(cursor), cursor)), lower = lag.lower;
      lag.lower = chosen(forward, lag.upper, chosen(backward, found, lower));
      lag.upper = chosen(forward, found, chosen(backward, lower, lag.upper));
      lag.is_loaded = false;
    }
  }

  static RS_INLINE Boundary chosen(const Mask& where, const Boundary& a, const Boundary& b) {
    return {select(where, a.time, b.time), select(where, a.order, b.order), select(where, a.shift, b.shift)};
  }
};

}  // namespace rs
