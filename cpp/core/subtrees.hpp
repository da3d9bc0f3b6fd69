// Shares the elimination tree out among threads. Disjoint subtrees form *parts*, which need nothing from one
// another. Their common ancestors form the *top*.
#pragma once

#include "core/supernodes.hpp"

namespace imor {

// The part of each supernode, or `parts` for one in the top, where one costs cost(its width, its height). The
// root of the heaviest subtree moves to the top until the rest can be shared out evenly (Geist and Ng, "Task
// scheduling for parallel sparse Cholesky factorization", 1989).
std::vector<int> partition(const Supernodes& nodes, int parts, double (*cost)(double, double));

}  // namespace imor
