// Twelve independent chains of multiply-adds: enough to fill two pipes of latency five.
#include "lanes.cuh"

namespace rs {

RS_KERNEL void peak(int count, Scalar* chains, Scalar factor, int rounds) {
    RS_FOR_POINTS(points, count) {
        Real x[12];
        RS_UNROLL for (int i = 0; i < 12; ++i) x[i] = points.load(chains, i);
        for (int round = 0; round < rounds; ++round) {
            RS_UNROLL for (int i = 0; i < 12; ++i) x[i] = fma(x[i], factor, factor);
        }
        RS_UNROLL for (int i = 0; i < 12; ++i) points.store(chains, i, x[i]);
    }
}

}  // namespace rs
