// F(x, x) and its Jacobian in one pass, on a pattern that is found once.
#pragma once

#include <variant>

#include "tensor/entries.hpp"

namespace imor::tensor {

class Linearization {
public:
    // Copies what it needs of F, whose indices j and k must lie below n.
    Linearization(const Entries& F, Offset n);

    // Writes F(x, x) to `value` and the Jacobian's entries to `data`.
    void evaluate(const double* x, double* value, double* data, int threads) const;

    Offset rows() const { return Offset(indptr.size()) - 1; }

    const Offset n;
    // The Jacobian's pattern in compressed rows, with sorted columns.
    std::vector<Offset> indptr;
    std::vector<Index> columns;

private:
    template <class Slot>
    void evaluate_rows(const Slot* slot, Offset first, Offset last, const double* x, double* value,
                       double* data) const;

    // The pass is bound by memory. So an entry keeps, in place of j and k, their two places within the
    // Jacobian's row, in one byte each where the rows are short enough.
    std::vector<Offset> starts_, pieces_;
    std::vector<double> values_;
    std::variant<std::vector<std::uint32_t>, std::vector<std::uint8_t>> slots_;
    Offset widest_ = 0;
};

}  // namespace imor::tensor
