// The dominant eigenvalue of a matrix, by repeated squaring: no branch depends on the matrix.
namespace rs {

RS_INLINE Real dot(const Real* a, const Real* b) {
  Real sum = Scalar(0);
  for (int i = 0; i < ACTIVE; ++i) sum = fma(a[i], b[i], sum);
  return sum;
}

RS_INLINE void multiply(const Points& points, const Scalar* matrix, int first_row, const Real* x, Real* y) {
  for (int i = 0; i < ACTIVE; ++i) {
    y[i] = Scalar(0);
    for (int j = 0; j < ACTIVE; ++j) y[i] = fma(points.load(matrix, first_row + i * ACTIVE + j), x[j], y[i]);
  }
}

// Gelfand's formula. It leaves a multiple of a high power of the matrix in the first half of `work`.
RS_INLINE Real log_spectral_radius(const Points& points, const Scalar* matrix, Scalar* work) {
  constexpr int SQUARINGS = SINGLE ? 24 : 34;
  Real size = Scalar(0), total = Scalar(0);
  for (int cell = 0; cell < CELLS; ++cell) {
    points.store(work, cell, points.load(matrix, cell));
    size += abs(points.load(matrix, cell));
  }
  Scalar share = 1;
  for (int round = 0; round < SQUARINGS; ++round, share *= Scalar(0.5)) {
    const int from = round % 2 * CELLS, to = CELLS - from;
    total = fma(Real(share), log(size), total);
    const Real shrink = Scalar(1) / keep_max(Real(SMALLEST), size);
    size = Scalar(0);
    for (int i = 0; i < ACTIVE; ++i) {
      for (int j = 0; j < ACTIVE; ++j) {
        Real sum = Scalar(0);
        for (int k = 0; k < ACTIVE; ++k) {
          const Real left = points.load(work, from + i * ACTIVE + k) * shrink;
          sum = fma(left, points.load(work, from + k * ACTIVE + j), sum);
        }
        points.store(work, to + i * ACTIVE + j, sum * shrink);
        size += abs(sum * shrink);
      }
    }
  }
  return total;
}

RS_INLINE void dominant_eigenvalue(const Points& points, const Scalar* matrix, Scalar* work, Scalar* result) {
  const Real zero = Scalar(0);
  if constexpr (ACTIVE <= 2) {
    const Real a = points.load(matrix, 0), d = points.load(matrix, CELLS - 1), middle = (a + d) * Scalar(0.5);
    const Real coupling = ACTIVE == 2 ? points.load(matrix, 1) * points.load(matrix, 2) : zero;
    const Real discriminant = fma(a - middle, a - middle, coupling), root = sqrt(abs(discriminant));
    const Mask turning = discriminant < zero;
    const Real radius = select(turning, sqrt(fma(middle, middle, -discriminant)), abs(middle) + root);
    points.store(result, rows::eigenvalue::log_radius, log(radius));
    points.store(result, rows::eigenvalue::real, middle);
    points.store(result, rows::eigenvalue::imaginary, select(turning, root, zero));
  } else {
    points.store(result, rows::eigenvalue::log_radius, log_spectral_radius(points, matrix, work));
    // In the dominant plane, A = matrix - I obeys A A u = p A u + q u. Taking off I keeps a flow's digits.
    Real u[ACTIVE], w[ACTIVE], z[ACTIVE];
    for (int i = 0; i < ACTIVE; ++i) z[i] = irregular(i);
    multiply(points, work, 0, z, u);
    multiply(points, matrix, 0, u, w);
    for (int i = 0; i < ACTIVE; ++i) w[i] -= u[i];
    multiply(points, matrix, 0, w, z);
    for (int i = 0; i < ACTIVE; ++i) z[i] -= w[i];
    const Real uu = dot(u, u), uw = dot(u, w), ww = dot(w, w), uz = dot(u, z), wz = dot(w, z);
    const Real area = uu * ww - uw * uw;
    const Real half_p = (wz * uu - uz * uw) / area * Scalar(0.5), q = (uz * ww - wz * uw) / area;
    const Real discriminant = fma(half_p, half_p, q);
    const Mask turning = both(area > uu * ww * (SINGLE ? Scalar(1e-3) : Scalar(1e-9)), discriminant < zero);
    points.store(result, rows::eigenvalue::real, Scalar(1) + select(turning, half_p, uw / uu));
    points.store(result, rows::eigenvalue::imaginary, select(turning, sqrt(-discriminant), zero));
  }
}

}  // namespace rs
