// Finds the symmetry that the sign convention of modified nodal analysis hides.
#pragma once

#include <optional>

#include "core/types.hpp"

namespace imor {

// Signs σ such that diag(σ) K is symmetric for every s, if there are any. The rows of K must be sorted.
std::optional<std::vector<double>> symmetrizing_signs(const PencilMatrix& K);

}  // namespace imor
