// Products and triangular solves that drop what cancels, and the connected blocks of a pattern.
#pragma once

#include "rows.hpp"

namespace imor::luq {

// C + X Y with sorted rows, and the largest |value| / magnitude dropped. The terms' magnitudes add in
// squares.
std::pair<Rows, double> multiply_add(const View& C, const View& X, const View& Y, double tol, Pulse& pulse);

// X = B - G X for a strictly lower triangular G, or a strictly upper one if `backward`.
Rows substitute(const View& G, const View& B, bool backward, double tol, Pulse& pulse);

// The same in place, for a dense row-major X and without magnitudes.
void substitute_dense(const View& G, double* X, std::size_t columns, bool backward, Pulse& pulse);

// For each row and then each column, the number of its connected block, in order of first appearance.
std::vector<Index> components(const View& M);

}  // namespace imor::luq
