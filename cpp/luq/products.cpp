#include "products.hpp"

#include <algorithm>
#include <numeric>

namespace imor::luq {
namespace {

// A sum, with the 2-norm of its terms' magnitudes held as largest * sqrt(squares) so that it cannot overflow.
struct SquareSum {
    double value = 0, largest = 0, squares = 1;

    void add(double term, double magnitude) {
        value += term;
        if (magnitude > largest) {
            const double ratio = largest / magnitude;
            squares = 1 + squares * ratio * ratio;
            largest = magnitude;
        } else if (magnitude > 0) {
            const double ratio = magnitude / largest;
            squares += ratio * ratio;
        }
    }
    Number result() const { return {value, larger(std::abs(value), largest * std::sqrt(squares))}; }
};

// A sum in a recurrence. Terms of one sign add their magnitudes, which keeps the relative error as it was.
// Otherwise only the largest passes on: a sum would grow exponentially along the recurrence.
struct RecurrenceSum {
    static constexpr double same_sign = 0.99;
    double value = 0, total = 0, added = 0, largest = 0;

    void add(double term, double magnitude, double bounded) {
        value += term;
        total += std::abs(term);
        added += magnitude;
        largest = larger(largest, bounded);
    }
    Number result() const {
        return {value, larger(std::abs(value), std::abs(value) >= same_sign * total ? added : largest)};
    }
};

// Gustavson's accumulator for one row of a result.
template <class Sum>
class Accumulator {
public:
    explicit Accumulator(Index width) : places_(width, -1) {}

    Sum& operator[](Index j) {
        if (places_[j] < 0) {
            places_[j] = static_cast<Index>(sums_.size());
            columns_.push_back(j);
            sums_.emplace_back();
        }
        return sums_[places_[j]];
    }

    // Appends the survivors as a row, and returns the largest ratio among the others.
    double flush(Rows& out, double tol) {
        double dropped = 0;
        if (!std::is_sorted(columns_.begin(), columns_.end())) std::sort(columns_.begin(), columns_.end());
        for (Index j : columns_) {
            const Number x = finite(sums_[std::exchange(places_[j], -1)].result());
            if (x.survives(tol))
                out.add(j, x);
            else
                dropped = larger(dropped, x.ratio());
        }
        columns_.clear();
        sums_.clear();
        out.end_row();
        return dropped;
    }

private:
    std::vector<Index> places_, columns_;
    std::vector<Sum> sums_;
};

Rows reversed(const Rows& M) {
    Rows out;
    out.width = M.width;
    out.reserve(M.starts.size(), M.indices.size());
    for (std::size_t i = M.starts.size() - 1; i-- > 0;) {
        for (Offset p = M.starts[i]; p < M.starts[i + 1]; ++p)
            out.add(M.indices[p], {M.values[p], M.magnitudes[p]});
        out.end_row();
    }
    return out;
}

}  // namespace

std::pair<Rows, double> multiply_add(const View& C, const View& X, const View& Y, double tol, Pulse& pulse) {
    Rows out;
    out.width = C.width;
    out.reserve(C.height, C.starts[C.height] + std::max(X.starts[X.height], Y.starts[Y.height]));
    Accumulator<SquareSum> row(C.width);
    double dropped = 0;
    for (Index i = 0; i < C.height; ++i) {
        for (Offset p = C.starts[i]; p < C.starts[i + 1]; ++p)
            row[C.indices[p]].add(C.values[p], C.magnitudes[p]);
        for (Offset p = X.starts[i]; p < X.starts[i + 1]; ++p) {
            const Index k = X.indices[p];
            const double x = X.values[p], size = X.magnitudes[p];
            for (Offset q = Y.starts[k]; q < Y.starts[k + 1]; ++q) {
                const double y = Y.values[q];
                row[Y.indices[q]].add(x * y, larger(size * std::abs(y), std::abs(x) * Y.magnitudes[q]));
            }
            pulse(Y.starts[k + 1] - Y.starts[k]);
        }
        dropped = larger(dropped, row.flush(out, tol));
    }
    return {std::move(out), dropped};
}

Rows substitute(const View& G, const View& B, bool backward, double tol, Pulse& pulse) {
    Rows X;  // in the order of computation
    X.width = B.width;
    Accumulator<RecurrenceSum> row(B.width);
    const auto turn = [&](Index i) { return backward ? G.height - 1 - i : i; };
    for (Index step = 0; step < G.height; ++step) {
        const Index i = turn(step);
        for (Offset p = B.starts[i]; p < B.starts[i + 1]; ++p)
            row[B.indices[p]].add(B.values[p], B.magnitudes[p], B.magnitudes[p]);
        for (Offset p = G.starts[i]; p < G.starts[i + 1]; ++p) {
            const Index k = turn(G.indices[p]);
            const double g = G.values[p], reach = std::min(std::abs(g), 1.0);
            for (Offset q = X.starts[k]; q < X.starts[k + 1]; ++q) {
                const double own = G.magnitudes[p] * std::abs(X.values[q]), size = X.magnitudes[q];
                row[X.indices[q]].add(-g * X.values[q], larger(own, std::abs(g) * size),
                                      larger(own, reach * size));
            }
            pulse(1 + X.starts[k + 1] - X.starts[k]);
        }
        row.flush(X, tol);
    }
    if (backward) return reversed(X);
    return X;
}

void substitute_dense(const View& G, double* X, std::size_t columns, bool backward, Pulse& pulse) {
    for (Index step = 0; step < G.height; ++step) {
        const Index i = backward ? G.height - 1 - step : step;
        double* target = X + i * columns;
        for (Offset p = G.starts[i]; p < G.starts[i + 1]; ++p) {
            const double g = G.values[p], *source = X + G.indices[p] * columns;
            for (std::size_t j = 0; j < columns; ++j) target[j] -= g * source[j];
        }
        pulse((G.starts[i + 1] - G.starts[i]) * columns);
    }
}

std::vector<Index> components(const View& M) {
    // Union-find in which a parent always has a lower number than its child.
    std::vector<Index> parents(static_cast<std::size_t>(M.height) + M.width);
    std::iota(parents.begin(), parents.end(), 0);
    const auto root = [&](Index v) {
        while (parents[v] != v) v = parents[v] = parents[parents[v]];
        return v;
    };
    for (Index i = 0; i < M.height; ++i) {
        Index first = i;
        for (Offset p = M.starts[i]; p < M.starts[i + 1]; ++p) {
            const Index other = root(M.height + M.indices[p]);
            parents[std::max(first, other)] = std::min(first, other);
            first = std::min(first, other);
        }
    }
    Index count = 0;
    for (std::size_t v = 0; v < parents.size(); ++v)
        parents[v] = parents[v] == static_cast<Index>(v) ? count++ : parents[parents[v]];
    return parents;
}

}  // namespace imor::luq
