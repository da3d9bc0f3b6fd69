// Products of a sparse matrix with tall dense ones.
#pragma once

#include "core/types.hpp"

namespace imor {

// Y = M X.
template <class T>
void multiply(const SparseView& M, View<const T> X, View<T> Y, int threads);

// result = Wᵀ M V, a few rows of M at a time, so that M V is never stored. Empty rows cost nothing.
void sandwich(View<const double> W, const SparseView& M, View<const double> V, View<double> result,
              int threads);

}  // namespace imor
