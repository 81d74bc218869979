// Lines of numbers that each lane fills at its own pace, and that all then read together.
#pragma once
#include "real.cuh"

namespace rs {

template <int LINES, int ROWS>
class LaneTable {
    static constexpr int LANES = detail::LANES, WIDTH = detail::WIDTH;
    static constexpr int VECTORS_IN_A_WORD = 64 / WIDTH;
    alignas(RS_VECTOR_BYTES) Scalar cells[LINES][ROWS][LANES];

    static RS_INLINE void write(Scalar* to, const Real& x) {
        RS_LIST(void(reinterpret_cast<detail::UnalignedVector*>(to)[k] = x.part[k]));
    }

public:
    // Lanes that are not chosen may hold any line. Few are chosen at a time, so they are copied one by one.
    RS_INLINE void put(const Real& line, const Real* values, const Mask& chosen) {
        alignas(RS_VECTOR_BYTES) Scalar lines[LANES], given[ROWS][LANES];
        write(lines, line);
        _Pragma("GCC unroll 64") for (int i = 0; i < ROWS; ++i) write(given[i], values[i]);
        unsigned long long words[(LANES + 63) / 64] = {};
        RS_LIST(void(words[k / VECTORS_IN_A_WORD] |= (unsigned long long)detail::lane_bits(chosen.part[k])
                                                     << (k % VECTORS_IN_A_WORD * WIDTH)));
        for (int word = 0; word * 64 < LANES; ++word) {
            for (unsigned long long bits = words[word]; bits; bits &= bits - 1) {
                const int lane = word * 64 + __builtin_ctzll(bits), at = int(lines[lane]);
                _Pragma("GCC unroll 8") for (int i = 0; i < ROWS; ++i) cells[at][i][lane] = given[i][lane];
            }
        }
    }

    RS_INLINE Real get(int line, int row) const {
        return RS_PARTS(detail::Vector(reinterpret_cast<const detail::UnalignedVector*>(cells[line][row])[k]));
    }
};

}  // namespace rs
