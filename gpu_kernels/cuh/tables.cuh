// Look-ups in a model's tables of numbers. Each lane reads its own row, and a NaN gives a NaN.
namespace rs {

// How many of the rising knots are at most x. If they are evenly spaced, the first guess is right.
RS_INLINE int knots_reached(const Scalar* knots, int size, Scalar x) {
  if (!(x >= knots[0])) return 0;
  if (x >= knots[size - 1]) return size;
  const int guess = int((x - knots[0]) / (knots[size - 1] - knots[0]) * Scalar(size - 1));
  if (guess >= 0 && guess < size - 1 && knots[guess] <= x && x < knots[guess + 1]) return guess + 1;
  int reached = 0, ahead = size - 1;
  while (ahead - reached > 1) {
    const int middle = (reached + ahead) / 2;
    (knots[middle] <= x ? reached : ahead) = middle;
  }
  return ahead;
}

enum LookUp { ENTRY, RANK, INTERP };

template <LookUp KIND>
RS_INLINE Scalar look_up_one(const Scalar* table, int size, Scalar x) {
  if (x != x) return x;
  if (KIND == ENTRY) return table[x < 0 ? 0 : x < Scalar(size) ? int(x) : size - 1];
  if (KIND == RANK) return Scalar(knots_reached(table, size, x));
  const int count = size / 2, next = knots_reached(table, count, x), last = next - 1;
  const Scalar *knots = table, *values = table + count;
  if (next == 0 || next == count) return values[next ? last : 0];
  return (values[next] - values[last]) / (knots[next] - knots[last]) * (x - knots[last]) + values[last];
}

#if RS_CUDA
template <LookUp KIND>
RS_INLINE Real look_up(const Scalar* table, int size, Real x) {
  return look_up_one<KIND>(table, size, x);
}
#else
template <LookUp KIND>
__attribute__((noinline)) static Real look_up(const Scalar* table, int size, Real x) {
  for (int k = 0; k < RS_VECTORS; ++k) {
    for (int lane = 0; lane < detail::WIDTH; ++lane) x.part[k][lane] = look_up_one<KIND>(table, size, x.part[k][lane]);
  }
  return x;
}
#endif

// The number at a whole position. One beyond the ends reads the nearer end.
RS_INLINE Real entry(const Scalar* table, int size, const Real& x) { return look_up<ENTRY>(table, size, x); }
RS_INLINE Real rank(const Scalar* knots, int size, const Real& x) { return look_up<RANK>(knots, size, x); }
// The table holds the knots, and then their values.
RS_INLINE Real interp(const Scalar* table, int size, const Real& x) { return look_up<INTERP>(table, size, x); }

}  // namespace rs
