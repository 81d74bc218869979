// Sorts points by a small whole number, and moves their columns. No model is involved.
//
// An array `x` has `x_count` columns where there is such an argument, and otherwise `count`. Positions and
// tallies are kept as Scalars, which hold them exactly. There are no atomics, so the order of points is kept.
#include "lanes.cuh"

namespace rs {

constexpr int MOST_KEYS = 128;

#if RS_PRECISION == 64
using OtherScalar = float;
#else
using OtherScalar = double;
#endif

// NaN counts as the first key.
RS_INLINE int key_of(Scalar value, int keys) { return value >= keys ? keys - 1 : value > 0 ? int(value) : 0; }

RS_INLINE int block_end(int block, int size, int points) {
  return (block + 1) * size < points ? (block + 1) * size : points;
}

// A counting sort has three steps. First, each block of `size` points tallies its keys.
RS_KERNEL void tally_keys(int count, const Scalar* key, int key_count, int size, int keys, Scalar* tallies) {
  RS_FOR_ITEMS(block, count) {
    int found[MOST_KEYS];
    for (int k = 0; k < keys; ++k) found[k] = 0;
    for (int i = block * size; i < block_end(block, size, key_count); ++i) ++found[key_of(key[i], keys)];
    for (int k = 0; k < keys; ++k) tallies[k * count + block] = Scalar(found[k]);
  }
}

// Second, for each key, a block's tally becomes that of all the blocks before it.
RS_KERNEL void add_tallies(int count, Scalar* tallies, int tallies_count, Scalar* totals) {
  RS_FOR_ITEMS(k, count) {
    Scalar before = 0;
    for (int cell = k * tallies_count; cell < (k + 1) * tallies_count; ++cell) {
      const Scalar own = tallies[cell];
      tallies[cell] = before;
      before += own;
    }
    totals[k] = before;
  }
}

// Third, each block writes the positions of its points to their places in the order.
RS_KERNEL void order_by_key(int count, const Scalar* key, int key_count, int size, const Scalar* tallies,
                            const Scalar* totals, int totals_count, Scalar* order, int order_count) {
  RS_FOR_ITEMS(block, count) {
    int next[MOST_KEYS];
    for (int k = 0, first = 0; k < totals_count; first += int(totals[k++])) {
      next[k] = first + int(tallies[k * count + block]);
    }
    for (int i = block * size; i < block_end(block, size, key_count); ++i) {
      order[next[key_of(key[i], totals_count)]++] = Scalar(i);
    }
  }
}

// Column j of the target becomes column positions[j] of the source.
RS_KERNEL void gather(int count, int rows, const Scalar* source, int source_count, const Scalar* positions,
                      Scalar* target) {
  RS_FOR_SPANS(first, length, count) {
    int from[SPAN];
    for (int j = 0; j < length; ++j) from[j] = int(positions[first + j]);
    for (long long row = 0; row < rows; ++row) {
      for (int j = 0; j < length; ++j) target[row * count + first + j] = source[row * source_count + from[j]];
    }
  }
}

// Column j of the source goes to column positions[j] of the target.
RS_KERNEL void scatter(int count, int rows, const Scalar* source, const Scalar* positions, Scalar* target,
                       int target_count) {
  RS_FOR_SPANS(first, length, count) {
    int to[SPAN];
    for (int j = 0; j < length; ++j) to[j] = int(positions[first + j]);
    for (long long row = 0; row < rows; ++row) {
      for (int j = 0; j < length; ++j) target[row * target_count + to[j]] = source[row * count + first + j];
    }
  }
}

// Writes `rows` rows of the target from its column `offset` on, with the rows of the source over and over.
RS_KERNEL void copy_columns(int count, int rows, const Scalar* source, int source_rows, Scalar* target,
                            int target_count, int offset) {
  RS_FOR_SPANS(first, length, count) {
    for (int row = 0; row < rows; ++row) {
      const Scalar* from = source + (long long)(row % source_rows) * count + first;
      Scalar* to = target + (long long)row * target_count + offset + first;
      for (int j = 0; j < length; ++j) to[j] = from[j];
    }
  }
}

RS_KERNEL void convert(int count, int rows, const OtherScalar* source, Scalar* target) {
  RS_FOR_SPANS(first, length, count) {
    for (long long row = 0; row < rows; ++row) {
      for (int j = 0; j < length; ++j) target[row * count + first + j] = Scalar(source[row * count + first + j]);
    }
  }
}

RS_KERNEL void fill(int count, int rows, Scalar* target, Scalar value) {
  RS_FOR_SPANS(first, length, count) {
    for (long long row = 0; row < rows; ++row) {
      for (int j = 0; j < length; ++j) target[row * count + first + j] = value;
    }
  }
}

// The greatest and the sum of the finite values in each block of `size` points, none of which is negative.
RS_KERNEL void summarise_blocks(int count, const Scalar* values, int values_count, int size, Scalar* summary) {
  RS_FOR_ITEMS(block, count) {
    Scalar greatest = 0, sum = 0;
    for (int i = block * size; i < block_end(block, size, values_count); ++i) {
      const Scalar value = values[i] < infinity() ? values[i] : 0;
      greatest = value > greatest ? value : greatest;
      sum += value;
    }
    summary[block] = greatest;
    summary[count + block] = sum;
  }
}

}  // namespace rs
