// Products of a large dense symmetric matrix with a few columns.
#pragma once

#include "core/types.hpp"

namespace imor {

// Y = M X, in the precision of M. That is stored row by row, and only its upper triangle is read.
template <class Real>
void symmetric_product(const Real* M, View<const double> X, View<double> Y, int threads);

}  // namespace imor
