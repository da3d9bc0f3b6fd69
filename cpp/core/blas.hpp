// The few dense routines that the core needs. The host supplies them, so it links to no BLAS of its own.
#pragma once

#include <algorithm>

#include "core/types.hpp"

namespace imor::blas {

template <class T>
struct Routines {
    void (*gemm)(char*, char*, int*, int*, int*, T*, const T*, int*, const T*, int*, T*, T*, int*);
    void (*getrf)(int*, int*, T*, int*, int*, int*);
    void (*getrs)(char*, int*, int*, const T*, int*, const int*, T*, int*, int*);
};

template <class T>
inline Routines<T> routines{};

// C = alpha op(A) op(B) + beta C, where op is 'N', 'T' or 'C'.
template <class T>
void gemm(char op_a, char op_b, double alpha, View<const T> A, View<const T> B, double beta, View<T> C) {
    if (C.rows == 0 || C.cols == 0) return;
    const auto narrow = [](Index x) { return static_cast<int>(std::max<Index>(x, 1)); };
    int m = narrow(C.rows), n = narrow(C.cols), k = static_cast<int>(op_a == 'N' ? A.cols : A.rows);
    int lda = narrow(A.stride), ldb = narrow(B.stride), ldc = narrow(C.stride);
    T a = alpha, b = beta;
    routines<T>.gemm(&op_a, &op_b, &m, &n, &k, &a, A.data, &lda, B.data, &ldb, &b, C.data, &ldc);
}

}  // namespace imor::blas
