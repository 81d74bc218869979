// The past of a delay equation whose discontinuities are tracked: a ring of segments, each with the cubic of one
// step. Every lane has its own times and slots. gpu_kernels/records.py describes `Ring` and `Segment`.
namespace rs {

constexpr int FIRST_SEGMENT = rows::ring::segments, SEGMENT = rows::segment::cubics + 8 * REMEMBERED;
constexpr int TRIGGERS = Model::TRIGGERS;

// The start of a segment. Its time counts from the start of the present tick.
struct Boundary {
  Real time, order, shift;
};

struct SegmentRing {
  const Points& points;
  Scalar* nodes;
  int slots;  // that the array has room for
  Real tick_length;
  Real span, capacity, open, tick, cursors[LAGS + 1], conditions[TRIGGERS + 1];

  // All that must be remembered is in the history itself, so that a copy of that is a run of its own.
  template <class Io>
  RS_INLINE void transfer(const Io& io) {
    io.rows(nodes, rows::ring::span, &span);
    io.rows(nodes, rows::ring::capacity, &capacity);
    io.rows(nodes, rows::ring::open, &open);
    io.rows(nodes, rows::ring::tick, &tick);
    io.template rows<LAGS>(nodes, rows::ring::cursors, cursors);
    io.template rows<TRIGGERS>(nodes, rows::ring::conditions, conditions);
  }

  RS_INLINE void end_tick() {
    tick = select(tick + Scalar(1) < TICK_CIRCLE, tick + Scalar(1), Real(Scalar(0)));
    transfer(Saver{points});
  }

  RS_INLINE Real after(const Real& slot) const {
    return select(slot + Scalar(1) < capacity, slot + Scalar(1), Real(Scalar(0)));
  }
  RS_INLINE Real before(const Real& slot) const { return select(slot > Scalar(0), slot, capacity) - Scalar(1); }

  static RS_INLINE Real row_of(const Real& slot, int field) {
    return fma(slot, Real(Scalar(SEGMENT)), Real(Scalar(FIRST_SEGMENT + field)));
  }

  template <int ROWS>
  RS_INLINE void read(const Real& slot, int field, Real* values) const {
    // Neighbouring points often share their slots, which saves the gather.
    const Scalar highest = largest(slot);
    if (all(slot == highest)) return load_rows<ROWS>(points, nodes, FIRST_SEGMENT + int(highest) * SEGMENT + field, values);
    points.gather<ROWS>(nodes, row_of(slot, field), values);
  }

  RS_INLINE void write(const Mask& lanes, int field, const Real& value) const {
    points.scatter(nodes, row_of(open, field), value, lanes);
  }

  RS_INLINE Real time_of(const Real& its_tick, const Real& start) const {
    const Real age = tick - its_tick;
    return fma(select(age < Scalar(0), age + TICK_CIRCLE, age), -tick_length, start);
  }

  RS_INLINE Boundary start_of(const Real& slot) const {
    Real found[4];
    read<4>(slot, 0, found);
    return {time_of(found[rows::segment::tick], found[rows::segment::start]), found[rows::segment::order],
            found[rows::segment::shift]};
  }

  // Notes a discontinuity at the start of the open segment.
  RS_OUTLINE_ON_CPU void mark(const Mask lanes, const Real order, const Real shift) const {
    write(lanes, rows::segment::order, keep_min(start_of(open).order, order));
    write(both(lanes, shift != Scalar(0)), rows::segment::shift, shift);
  }

  // Fills the open segment, and opens the next at `time`. Returns where that overwrites a time after `needed`.
  template <bool TANGENT>
  RS_INLINE Mask append(const Mask& lanes, const Real (*cubics)[4], const Real& time, const Real& needed) {
    RS_EACH(r, REMEMBERED) RS_EACH(power, 4) {
      const int i = Model::remembered(r), field = rows::segment::cubics + 8 * r + power;
      write(lanes, field, cubics[i][power]);
      if constexpr (TANGENT) write(lanes, field + 4, cubics[STATES + i][power]);
    }
    open = select(lanes, after(open), open);
    write(lanes, rows::segment::tick, tick), write(lanes, rows::segment::start, time);
    write(lanes, rows::segment::order, SMOOTH), write(lanes, rows::segment::shift, Scalar(0));
    return both(lanes, start_of(after(open)).time > needed);
  }

  // Calls `visit(row, is_read)` with the first row of each slot, and with the lanes that may yet read from it.
  template <class Visit>
  RS_INLINE void each_slot(const Visit& visit) const {
    for (int slot = 0, row = FIRST_SEGMENT; any(Scalar(slot) < capacity); ++slot, row += SEGMENT) {
      const Real time =
          time_of(points.load(nodes, row + rows::segment::tick), points.load(nodes, row + rows::segment::start));
      visit(row, both(both(Scalar(slot) < capacity, Scalar(slot) != open), time >= -span));
    }
  }

  static RS_INLINE int tangent_row(int segment_row, int r) { return segment_row + rows::segment::cubics + 8 * r + 4; }
};

// What the kernels do to the tangent's history as a whole, between ticks.
struct TangentSegments {
  SegmentRing ring;

  RS_INLINE long long history_rows() const { return FIRST_SEGMENT + (long long)ring.slots * SEGMENT; }

  // Scales it, or where it is `lost` makes it the constant `fresh`.
  RS_INLINE void rescale_history(const Real* factor, const Mask& lost, const Real* fresh) {
    const Points& points = ring.points;
    const Real zero = Scalar(0);
    Real of_shifts = zero;
    RS_EACH(i, ACTIVE) of_shifts = keep_max(of_shifts, factor[i]);
    const auto scale = [&](int row, const Real& by, const Real& anew) RS_LAMBDA {
      points.store(ring.nodes, row, select(lost, anew, points.load(ring.nodes, row) * by));
    };
    ring.each_slot([&](int row, const Mask&) RS_LAMBDA {
      scale(row + rows::segment::shift, of_shifts, zero);
      RS_EACH(r, REMEMBERED) RS_EACH(power, 4) {
        const int i = Model::remembered(r);
        scale(ring.tangent_row(row, r) + power, factor[i], power ? zero : fresh[i]);
      }
    });
  }

  // Its greatest weighted size, since the tangent itself may be zero at the end of every tick. Beside a mean over
  // steps, which wavers less, it counts for little.
  RS_INLINE Real history_size(const Real* weight) const {
    Real most = Scalar(0);
    ring.each_slot([&](int row, const Mask& is_read) RS_LAMBDA {
      RS_EACH(r, REMEMBERED) {
        const Real size = abs(ring.points.load(ring.nodes, ring.tangent_row(row, r))) * weight[Model::remembered(r)];
        most = select(is_read, keep_max(most, size), most);
      }
    });
    return most * Scalar(MEAN_TANGENT_SIZE ? 1.0 / 64 : 1);
  }

  // The mean product of two copies.
  RS_INLINE Real history_product(const Scalar* first, const Scalar* second, const Real* weight) const {
    Real sum = Scalar(0), count = Scalar(1);
    ring.each_slot([&](int row, const Mask& is_read) RS_LAMBDA {
      RS_EACH(r, REMEMBERED) {
        const Real w = weight[Model::remembered(r)];
        const int at = ring.tangent_row(row, r);
        const Real a = ring.points.load(first, at), b = ring.points.load(second, at);
        sum = select(both(is_read, w > Scalar(0)), fma(a * w, b * w, sum), sum);
      }
      count = select(is_read, count + Scalar(1), count);
    });
    return sum / count;
  }

  // Calls `visit(row, state)` for each of its rows. A shift belongs to no state, and has -1.
  template <class Visit>
  RS_INLINE void each_history_row(const Visit& visit) const {
    ring.each_slot([&](int row, const Mask&) RS_LAMBDA {
      visit(row + rows::segment::shift, -1);
      RS_EACH(r, REMEMBERED) RS_EACH(power, 4) visit(ring.tangent_row(row, r) + power, Model::remembered(r));
    });
  }
};

}  // namespace rs
