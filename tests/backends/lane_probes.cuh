// Kernels that expose each name of the lane type to the tests.
#include "lanes.cuh"

namespace rs {

RS_INLINE Real number(Mask m) { return select(m, 1, 0); }

// Row k of `out` is function k of lane_probes.FUNCTIONS, applied to row k of x (and y).
RS_KERNEL void functions(int count, const Scalar* xs, const Scalar* ys, Scalar* out) {
    RS_FOR_POINTS(points, count) {
        int row = 0;
#define APPLY(expression)                                               \
    {                                                                   \
        const Real x = points.load(xs, row), y = points.load(ys, row);  \
        (void)y;                                                        \
        points.store(out, row++, expression);                           \
    }
        APPLY(exp(x)) APPLY(expm1(x)) APPLY(exprel(x)) APPLY(log(x)) APPLY(log1p(x)) APPLY(log10(x))
        APPLY(sin(x)) APPLY(cos(x)) APPLY(tan(x)) APPLY(tanh(x)) APPLY(atan(x)) APPLY(pow(x, y))
        APPLY(sqrt(x)) APPLY(abs(x)) APPLY(sign(x)) APPLY(floor(x)) APPLY(-x)
        APPLY(x + y) APPLY(x - y) APPLY(x * y) APPLY(x / y) APPLY(min(x, y)) APPLY(max(x, y))
        APPLY(number(x < y)) APPLY(number(x <= y)) APPLY(number(x == y)) APPLY(number(x != y))
        APPLY(number(x > y)) APPLY(number(x >= y)) APPLY(keep_min(x, y)) APPLY(keep_max(x, y))
        APPLY(number(both(x > 0, y > 0))) APPLY(number(either(x > 0, y > 0))) APPLY(number(!(x > y)))
    }
}

RS_KERNEL void rough(int count, Scalar* x) {
    RS_FOR_POINTS(points, count) points.store(x, 0, rough_exp(points.load(x, 0)));
}

// Three loops whose length each lane sets for itself; all give `step` times that length.
RS_KERNEL void loops(int count, const Scalar* lengths, Scalar* out, Scalar step, int row) {
    RS_FOR_POINTS(points, count) {
        const Real length = points.load(lengths, 0);
        Real a = 0, b = 0, c = 0;
        for (int i = 0; i < largest(length); ++i) a += select(Scalar(i) < length, step, 0);
        for (Real left = length; any(left > 0); left -= 1) b = fma(number(left > 0), step, b);
        for (Real left = length; !all(left <= 0); left -= 1) c += select(left > 0, step, 0);
        points.store(out, row, a);
        points.store(out, row + 1, b);
        points.store(out, row + 2, c);
    }
}

// out[to] = table[from] - table[from + 1], wherever `to` is not NaN.
RS_KERNEL void shuffle(int count, const Scalar* table, const Scalar* rows, Scalar* out) {
    RS_FOR_POINTS(points, count) {
        const Real from = points.load(rows, 0), to = points.load(rows, 1);
        Real pair[2];
        points.gather<2>(table, from, pair);
        points.scatter(out, to, pair[0] - pair[1], to == to);
    }
}

}  // namespace rs
