// Rank-revealing sparse LU.
#pragma once

#include "rows.hpp"

namespace imor::luq {

// A pivot is at least this share of the largest entry in its row and in its column.
inline constexpr double threshold = 0.2;

// M = L diag(pivots) U. Step k has its pivot at (rows[k], columns[k]), its column of L in row k of `lower`
// and its row of U in row k of `upper`, both without the unit entry and numbered as in M.
struct Factors {
    std::vector<Index> rows, columns;
    std::vector<double> pivots, magnitudes;
    Rows lower, upper;
    double dropped = 0;  // the largest |value| / magnitude whose dropping lowered the rank
};

// Markowitz elimination with threshold rook pivoting, until nothing but cancellation is left.
Factors factor(const View& M, double tol, Pulse& pulse);

}  // namespace imor::luq
