// The structure of a symmetric factor: which columns share their rows, and so form a dense block.
#pragma once

#include "core/types.hpp"

namespace imor {

// Where a symmetric matrix has entries, in both triangles. Columns need not be sorted.
struct Pattern {
    Stream<Index> start{0};
    Stream<Row> row;

    Row size() const { return static_cast<Row>(start.size() - 1); }
    bool operator==(const Pattern& other) const { return start == other.start && row == other.row; }
};

// The place of each index in an order.
std::vector<Row> inverse_of(const Stream<Row>& order);

// An order of elimination, and the supernodes of the factor in that order. It serves every matrix of one
// pattern.
struct Supernodes {
    // The order should be near a postorder of its elimination tree, since only adjacent columns are joined.
    Supernodes(const Pattern& pattern, Stream<Row> order);
    // For a mostly dense matrix in its natural order, where each row fills from its first entry on.
    Supernodes(const PencilMatrix& K, Row width);

    // The supernode of each column.
    std::vector<Row> owners() const;
    // On and below the diagonal of the factor, and in one factorization.
    double entries() const;
    double multiplications() const;

    // Supernode k has the columns first[k] .. first[k + 1] - 1, the ascending rows row[row_start[k] ..],
    // which begin with those columns, and a dense column-major block at value_start[k].
    Index count = 0, values = 0;
    Stream<Row> order, first{0}, row;
    Stream<Index> row_start{0}, value_start{0};

    // Ends a supernode before this column, with the rows that have been added since the last one.
    void close(Row end);
};

}  // namespace imor
