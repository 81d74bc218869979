// The points that one Real holds, and their columns in arrays shaped (rows, count).
#pragma once
#include "real.cuh"

namespace rs {

// In a last group that is not full, the spare lanes read the last point and write nothing.
class Points {
    static constexpr int WIDTH = detail::WIDTH, LANES = detail::LANES;
    long long count, first;
    int used;
#if RS_VECTOR_BYTES >= 32
    Mask present;
#endif

    RS_INLINE void move_to(long long point) {
        first = point;
        used = count - first < LANES ? int(count - first) : LANES;
#if RS_AVX512
        present = RS_PARTS(used >= (k + 1) * WIDTH ? ~0u
                           : used <= k * WIDTH     ? 0u
                                                   : (1u << (used - k * WIDTH)) - 1);
#elif RS_VECTOR_BYTES == 32
        detail::Vector lane;
        for (int i = 0; i < WIDTH; ++i) lane[i] = Scalar(i);
        present = RS_PARTS(detail::less(lane, detail::broadcast(Scalar(used - k * WIDTH))));
#endif
    }

    // These take plain pointers, so that neither the caller's values nor `this` are forced into memory.
    static __attribute__((noinline)) void read_lanes(Scalar* to, const Scalar* from, int used) {
        for (int lane = 0; lane < LANES; ++lane) to[lane] = from[lane < used ? lane : used - 1];
    }
    static __attribute__((noinline)) void write_lanes(Scalar* to, const Scalar* from, int used) {
        for (int lane = 0; lane < used; ++lane) to[lane] = from[lane];
    }
    static __attribute__((noinline)) void scatter_lanes(
        Scalar* to, const Scalar* rows, const Scalar* values, long long count, int used) {
        for (int lane = 0; lane < used; ++lane)
            if (rows[lane] >= 0) to[(long long)rows[lane] * count + lane] = values[lane];
    }

    static RS_INLINE Real read(const Scalar* from) {
        return RS_PARTS(detail::Vector(reinterpret_cast<const detail::UnalignedVector*>(from)[k]));
    }
    static RS_INLINE void write(Scalar* to, const Real& x) {
        RS_LIST(void(reinterpret_cast<detail::UnalignedVector*>(to)[k] = x.part[k]));
    }

public:
    RS_INLINE explicit Points(int count) : count(count) { move_to(0); }
    RS_INLINE bool remain() const { return first < count; }
    RS_INLINE void advance() { move_to(first + LANES); }

    RS_INLINE Real load(const Scalar* array, int row) const {
        const Scalar* from = array + row * count + first;
#if RS_VECTOR_BYTES >= 32
        const detail::Vector last = detail::broadcast(from[used - 1]);
        return RS_PARTS(detail::load_some(from + k * WIDTH, present.part[k], last));
#else
        Scalar lanes[LANES];
        if (__builtin_expect(used < LANES, 0)) {
            read_lanes(lanes, from, used);
            from = lanes;
        }
        return read(from);
#endif
    }

    RS_INLINE void store(Scalar* array, int row, const Real& x) const {
        Scalar* to = array + row * count + first;
#if RS_AVX512
        RS_LIST(detail::store_some(to + k * WIDTH, present.part[k], x.part[k]));
#else
        Scalar lanes[LANES];
        write(used < LANES ? lanes : to, x);
        if (__builtin_expect(used < LANES, 0)) write_lanes(to, lanes, used);
#endif
    }

    // ROWS rows from each lane's own `row` on, which must be a whole number that keeps them in the array.
    template <int ROWS> RS_INLINE void gather(const Scalar* array, const Real& row, Real* values) const {
        Scalar rows[LANES], found[ROWS][LANES];
        write(rows, row);
        _Pragma("GCC unroll 1") for (int lane = 0; lane < LANES; ++lane) {
            const Scalar* from =
                array + (long long)rows[lane] * count + first + (lane < used ? lane : used - 1);
            _Pragma("GCC unroll 4") for (int i = 0; i < ROWS; ++i) found[i][lane] = from[i * count];
        }
        _Pragma("GCC unroll 4") for (int i = 0; i < ROWS; ++i) values[i] = read(found[i]);
    }

    // Lanes that are not chosen may hold any row.
    RS_INLINE void scatter(Scalar* array, const Real& row, const Real& x, const Mask& chosen) const {
        if (!any(chosen)) return;
        const Scalar shared = row.part[0][0];
        if (all(both(chosen, row == shared))) return store(array, int(shared), x);
        Scalar rows[LANES], values[LANES];
        write(rows, select(chosen, row, -1));
        write(values, x);
        scatter_lanes(array + first, rows, values, count, used);
    }
};

}  // namespace rs
