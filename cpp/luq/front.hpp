// The dense block that one sparse pivot updates.
#pragma once

#include "factor.hpp"

namespace imor::luq {

// The rows of a pivot's column by the columns of its row. A line is complete if it has no entry outside the
// front. Further pivots in complete lines make no new fill, so they are all taken here, at dense speed. The
// dense end of an elimination is the case where every line is complete.
class Front {
public:
    struct Line {
        Index number;
        bool complete = false, eliminated = false;
        double dropped = 0;
    };

    // The pivot's own row and column come first.
    std::vector<Line> rows, columns;

    explicit Front(double tol) : tol_(tol) {}

    // Makes room for the present lines, filled with zeros.
    void clear();
    void set(std::size_t i, std::size_t j, Number x) {
        values_[i * columns.size() + j] = x.value;
        magnitudes_[i * columns.size() + j] = x.magnitude;
    }
    Number get(std::size_t i, std::size_t j) const {
        return {values_[i * columns.size() + j], magnitudes_[i * columns.size() + j]};
    }

    // Eliminates the first entry and then every acceptable pivot in complete lines.
    void eliminate(Factors& out, Pulse& pulse);

    // x at (i, j), or an exact zero if it is only cancellation.
    Number cleaned(std::size_t i, std::size_t j, Number x);

private:
    // One side of a rank-one update. Entry (i, j) loses left.value[i] * right.value[j], and its magnitude
    // becomes at least left.reach[i] * right.magnitude[j] and left.magnitude[i] * right.reach[j]. A reach is
    // the multiplier cut off at 1, so that magnitudes cannot pile up.
    struct Side {
        std::vector<double> value, magnitude, reach;
        void resize(std::size_t size);
    };

    // Updates wait until this many can be applied to each row while it is in the cache.
    static constexpr std::size_t panel = 16;

    double load_row(std::size_t i);
    double load_column(std::size_t j);
    void update_row(std::size_t i, double* values, double* magnitudes) const;
    bool find_pivot(std::size_t& i, std::size_t& j);
    void take_pivot(std::size_t i, std::size_t j, Factors& out);
    void apply_updates(Pulse& pulse);

    double tol_;
    std::vector<double> values_, magnitudes_;
    Side left_, right_, row_, column_;
    std::size_t waiting_ = 0;
};

}  // namespace imor::luq
