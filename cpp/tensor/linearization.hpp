// F(x, x) and its Jacobian in one pass, on a pattern that is found once.
#pragma once

#include <vector>

#include "tensor/bundles.hpp"
#include "tensor/entries.hpp"
#include "tensor/single_rows.hpp"

namespace imor::tensor {

// The pass is bound by memory, so it works on a compact copy of the tensor, in which each row is a quadratic
// form (form.hpp). Forms that resemble one another go into bundles, and the others are kept singly.
class Linearization {
public:
    // The indices j and k of F must lie below n.
    Linearization(const Entries& F, Offset n);

    // Writes F(x, x) to `value` and the Jacobian's entries to `data`.
    void evaluate(const double* x, double* value, double* data, int threads) const;

    Offset rows() const { return Offset(indptr.size()) - 1; }

    const Offset n;
    // The Jacobian's pattern in compressed rows, with sorted columns.
    std::vector<Offset> indptr;
    std::vector<Index> columns;

private:
    Bundles bundles_;
    SingleRows singles_;
};

}  // namespace imor::tensor
