// The few BLAS and LAPACK routines that the kernels call. Matrices are column-major.
#pragma once

#include <algorithm>
#include <climits>
#include <cstdint>
#include <stdexcept>

namespace imor::dense {

// The bindings fill this in when a module is imported.
struct Routines {
    void (*gemm)(const char*, const char*, const int*, const int*, const int*, const double*, const double*,
                 const int*, const double*, const int*, const double*, double*, const int*);
    void (*gemv)(const char*, const int*, const int*, const double*, const double*, const int*, const double*,
                 const int*, const double*, double*, const int*);
    void (*getrf)(const int*, const int*, double*, const int*, int*, int*);
    void (*getri)(const int*, double*, const int*, const int*, double*, const int*, int*);
    void (*getrs)(const char*, const int*, const int*, const double*, const int*, const int*, double*,
                  const int*, int*);
};
inline Routines routines{};

inline int narrow(std::int64_t size) {
    if (size < 0 || size > INT_MAX) throw std::invalid_argument("a matrix is too large for BLAS");
    return int(size);
}

// C (m x n) = op(A) op(B) + beta C, where op is 'N' or 'T' and the inner dimension is k.
inline void gemm(char a, char b, int m, int n, int k, const double* A, int lda, const double* B, int ldb,
                 double beta, double* C, int ldc) {
    const double one = 1;
    lda = std::max(lda, 1), ldb = std::max(ldb, 1);
    if (m && n) routines.gemm(&a, &b, &m, &n, &k, &one, A, &lda, B, &ldb, &beta, C, &ldc);
}

// y (m) += op(A) x (n), for A without padding.
inline void add_product(char op, int m, int n, const double* A, const double* x, double* y) {
    const double one = 1;
    const int step = 1, rows = op == 'N' ? m : n, columns = op == 'N' ? n : m;
    if (m && n) routines.gemv(&op, &rows, &columns, &one, A, &rows, x, &step, &one, y, &step);
}

// Overwrites A (n x n, n > 0) with its LU factors. False if it is singular.
inline bool factor(int n, double* A, int* pivots) {
    int status = 0;
    routines.getrf(&n, &n, A, &n, pivots, &status);
    return status == 0;
}

// Overwrites LU factors with the inverse. `work` holds n numbers.
inline void invert(int n, double* LU, const int* pivots, double* work) {
    int status = 0;
    routines.getri(&n, LU, &n, pivots, work, &n, &status);
}

// Overwrites x with op(A)^-1 x.
inline void solve(char op, int n, const double* LU, const int* pivots, double* x) {
    const int one = 1;
    int status = 0;
    routines.getrs(&op, &n, &one, LU, &n, pivots, x, &n, &status);
}

}  // namespace imor::dense
