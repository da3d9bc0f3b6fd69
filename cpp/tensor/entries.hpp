// A sparse tensor of order three, in compressed rows, and the kernels that need nothing more.
#pragma once

#include <cstdint>
#include <vector>

namespace imor::tensor {

using Offset = std::int64_t;
using Index = std::int32_t;

// The entries of row i are indptr[i] .. indptr[i + 1] - 1, sorted by (j, k). The arrays are borrowed.
// Only is_symmetric needs the order; the other kernels add up whatever they are given.
struct Entries {
    Offset rows;
    const Offset* indptr;
    const Index* j;
    const Index* k;
    const double* values;

    Offset size() const { return indptr[rows]; }
};

struct OwnedEntries {
    std::vector<Offset> indptr;
    std::vector<Index> j, k;
    std::vector<double> values;
};

// Throws std::invalid_argument unless every index lies in 0 .. limit - 1.
void check_range(const Index* index, Offset count, Offset limit);

// Throws std::invalid_argument unless the row pointers rise from 0 to `count`.
void check_rows(const Offset* indptr, Offset rows, Offset count);

// The first rows of consecutive pieces that hold about `size` entries each, and then the number of rows.
std::vector<Offset> pieces(const Offset* indptr, Offset rows, Offset size);

// Sorts coordinates into rows, adds up repeats and drops zeros.
OwnedEntries compress(const Index* i, const Index* j, const Index* k, const double* values, Offset count,
                      Offset rows, int threads);

// Whether F[i, j, k] = F[i, k, j] throughout. Throws std::invalid_argument for unsorted or repeated entries.
bool is_symmetric(const Entries& F);

// result = F(x, y). The indices are checked against the lengths of x and y.
void evaluate(const Entries& F, const double* x, Offset nx, const double* y, Offset ny, double* result,
              int threads);

// T[c, a, b] = W[:, c]' F(V[:, a], V[:, b]), for W (rows x rw) and V (n x r); all three are row-major.
// With `packed`, row c of the result lists T[c, a, b] + T[c, b, a] for a <= b instead.
void project(const Entries& F, const double* W, Offset rw, const double* V, Offset n, Offset r, bool packed,
             double* result, int threads);

}  // namespace imor::tensor
