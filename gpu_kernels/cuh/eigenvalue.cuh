// The dominant eigenvalue of a matrix, by repeated squaring: no branch depends on the matrix.
namespace rs {

// A matrix in which the rows and columns of some states read as zero.
struct Submatrix {
  const Points& points;
  const Scalar *cells, *left_out;

  RS_INLINE Real operator()(int i, int j) const {
    const Mask kept = points.load(left_out, i) + points.load(left_out, j) == Scalar(0);
    return select(kept, points.load(cells, i * ACTIVE + j), Real(Scalar(0)));
  }
};

RS_INLINE Real dot(const Real* a, const Real* b) {
  Real sum = Scalar(0);
  for (int i = 0; i < ACTIVE; ++i) sum = fma(a[i], b[i], sum);
  return sum;
}

RS_INLINE void multiply(const Submatrix& matrix, const Real* x, Real* y) {
  for (int i = 0; i < ACTIVE; ++i) {
    y[i] = Scalar(0);
    for (int j = 0; j < ACTIVE; ++j) y[i] = fma(matrix(i, j), x[j], y[i]);
  }
}

// Gelfand's formula. It leaves a multiple of a high power of the matrix in the first half of `work`.
RS_INLINE Real log_spectral_radius(const Submatrix& matrix, Scalar* work) {
  const Points& points = matrix.points;
  constexpr int SQUARINGS = FLOAT32 ? 24 : 34;
  Real size = Scalar(0), total = Scalar(0);
  for (int cell = 0; cell < CELLS; ++cell) {
    const Real entry = matrix(cell / ACTIVE, cell % ACTIVE);
    points.store(work, cell, entry);
    size += abs(entry);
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

RS_INLINE void find_dominant_eigenvalue(const Submatrix& matrix, Scalar* work, Scalar* result) {
  const Points& points = matrix.points;
  const Real zero = Scalar(0);
  if constexpr (ACTIVE <= 2) {
    const Real a = matrix(0, 0), d = matrix(ACTIVE - 1, ACTIVE - 1), middle = (a + d) * Scalar(0.5);
    const Real coupling = ACTIVE == 2 ? matrix(0, 1) * matrix(1, 0) : zero;
    const Real discriminant = fma(a - middle, a - middle, coupling), root = sqrt(abs(discriminant));
    const Mask is_complex = discriminant < zero;
    const Real radius = select(is_complex, sqrt(fma(middle, middle, -discriminant)), abs(middle) + root);
    points.store(result, rows::eigenvalue::log_radius, log(radius));
    points.store(result, rows::eigenvalue::real,
                 select(is_complex, middle, middle + select(middle < zero, -root, root)));
    points.store(result, rows::eigenvalue::imaginary, select(is_complex, root, zero));
  } else {
    points.store(result, rows::eigenvalue::log_radius, log_spectral_radius(matrix, work));
    // In the dominant plane, A = matrix - I obeys A A u = p A u + q u. Taking off I keeps a flow's digits.
    Real u[ACTIVE], w[ACTIVE], z[ACTIVE];
    for (int i = 0; i < ACTIVE; ++i) z[i] = generic_component(i);
    multiply(Submatrix{points, work, matrix.left_out}, z, u);
    multiply(matrix, u, w);
    for (int i = 0; i < ACTIVE; ++i) w[i] -= u[i];
    multiply(matrix, w, z);
    for (int i = 0; i < ACTIVE; ++i) z[i] -= w[i];
    const Real uu = dot(u, u), uw = dot(u, w), ww = dot(w, w), uz = dot(u, z), wz = dot(w, z);
    const Real area = uu * ww - uw * uw;
    const Real half_p = (wz * uu - uz * uw) / area * Scalar(0.5), q = (uz * ww - wz * uw) / area;
    const Real discriminant = fma(half_p, half_p, q);
    const Mask is_complex = both(area > uu * ww * (FLOAT32 ? Scalar(1e-3) : Scalar(1e-9)), discriminant < zero);
    points.store(result, rows::eigenvalue::real, Scalar(1) + select(is_complex, half_p, uw / uu));
    points.store(result, rows::eigenvalue::imaginary, select(is_complex, sqrt(-discriminant), zero));
  }
}

}  // namespace rs
