// Rows that fit no bundle, evaluated one at a time.
//
// Their columns, their values and the two places of each term lie in three streams, row after row. A place
// takes one byte, unless some row has more than 256 columns.
//
// In a disjoint row no state occurs twice, so each derivative is a single product. Such a row lists its
// columns in the order of its terms, which spares looking them up.
#pragma once

#include <variant>
#include <vector>

#include "shared/machine.hpp"
#include "tensor/form.hpp"

namespace imor::tensor {

class SingleRows {
public:
    void add(Form form);

    // The work comes in pieces, which write to different rows.
    Offset pieces() const { return Offset(pieces_.size()); }
    void evaluate(Offset piece, const double* x, const Result& result) const;

private:
    struct Row {
        Offset number, terms;
    };
    struct Piece {
        std::size_t first, last;   // rows
        std::size_t column, term;  // where it starts in the streams
    };

    template <class Place>
    void evaluate(const Piece& piece, const Place* places, const double* x, const Result& result) const;

    std::vector<Row> rows_;
    std::vector<Piece> pieces_;
    Stream<Index> columns_;
    Stream<double> values_;
    std::variant<Stream<std::uint8_t>, Stream<std::uint32_t>> places_;
};

}  // namespace imor::tensor
