// Fill-reducing orders for symmetric matrices.
#pragma once

#include "core/supernodes.hpp"

namespace imor {

// The supernodes in such an order. Many `solves` to come pay for the search for one with less fill.
//
// A row without a diagonal entry is a constraint, and comes after all the rows that it constrains. Its pivot
// is then nonzero if those rows are definite and the constraints independent.
std::shared_ptr<const Supernodes> analyzed(const Pattern& pattern, double solves = 0);

}  // namespace imor
