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
      Real delay, delay_change, cubic[4];
      model.delay<TANGENT>(x, direction, &delay, &delay_change, time, values, changes, k);
      delay = min(ring.span + step, max(zero, delay));
      Lag& lag = lags[k];
      lag.time = time - delay;
      const Mask is_now = delay <= same + same;
      const Real elapsed = lag.time - seek(ring.cursors[k], lag, select(is_now, Real(UNLOCKED), Real(lock)));
      const int source = Model::lag_source(k), i = Model::remembered(source);
      ring.read<4>(ring.cursors[k], rows::segment::cubics + 8 * source, cubic);
      values[k] = select(is_now, x[i], cubic_at(cubic, elapsed));
      if constexpr (TANGENT) {
        lag.time_change = direction[STATES] - delay_change;
        const Real moved = select(lag.time_change != zero, cubic_slope(cubic, elapsed) * lag.time_change, zero);
        ring.read<4>(ring.cursors[k], rows::segment::cubics + 8 * source + 4, cubic);
        changes[k] = select(is_now, direction[i], of_history ? cubic_at(cubic, elapsed) + moved : moved);
      }
    }
  }

  // Moves a cursor as near to the lag's time as its lock allows. Returns the start of its segment.
  // A delay shorter than the step reads beyond the newest segment.
  RS_INLINE Real seek(Real& cursor, Lag& lag, const Real& own_lock) {
    const Real same = margin();
    Boundary lower = ring.start_of(cursor);
    for (;;) {
      const Real next = ring.after(cursor), previous = ring.before(cursor);
      const Boundary upper = ring.start_of(next);
      const Mask ahead = lag.time >= upper.time - same, behind = lag.time < lower.time - same;
      const Real order = select(ahead, upper.order, lower.order);
      const Mask is_out = either(ahead, behind), held = both(is_out, order < own_lock);
      const Real target = select(ahead, next, previous);
      const Mask moves = both(both(lanes, is_out), both(!held, target != ring.open));
      if (!any(moves)) {
        lag.side = select(held, select(ahead, Real(Scalar(1)), Real(Scalar(-1))), Real(Scalar(0)));
        lag.edge = select(ahead, upper.time, lower.time - (same + same));
        lag.shift = select(ahead, upper.shift, lower.shift);
        return lower.time;
      }
      passed = select(moves, keep_min(passed, order), passed);
      cursor = select(moves, target, cursor);
      lower = all(both(moves, ahead)) ? upper : ring.start_of(cursor);
    }
  }
};

}  // namespace rs
