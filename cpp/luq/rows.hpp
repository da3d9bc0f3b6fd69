// Sparse matrices by rows, whose entries carry a magnitude: the size of the terms they were summed from.
#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <stdexcept>
#include <utility>
#include <vector>

namespace imor::luq {

using Index = std::int32_t;
using Offset = std::int64_t;

// Written so that it compiles to one vector instruction.
inline double larger(double a, double b) { return a > b ? a : b; }

struct Number {
    double value = 0, magnitude = 0;

    // Whether it is more than what cancellation leaves of a zero.
    bool survives(double tol) const { return std::abs(value) > tol * magnitude; }
    double ratio() const { return magnitude > 0 ? std::abs(value) / magnitude : 0; }
};

// Someone else's arrays. The bindings check them before any kernel runs.
struct View {
    Index height, width;
    const Offset* starts;
    const Index* indices;
    const double* values;
    const double* magnitudes;
};

// A matrix that grows row by row.
struct Rows {
    Index width = 0;
    std::vector<Offset> starts{0};
    std::vector<Index> indices;
    std::vector<double> values, magnitudes;

    void add(Index column, Number x) {
        indices.push_back(column);
        values.push_back(x.value);
        magnitudes.push_back(x.magnitude);
    }
    void end_row() { starts.push_back(static_cast<Offset>(indices.size())); }
    void reserve(std::size_t rows, std::size_t entries) {
        starts.reserve(rows + 1);
        indices.reserve(entries);
        values.reserve(entries);
        magnitudes.reserve(entries);
    }
};

inline Number finite(Number x) {
    if (!std::isfinite(x.value) || !std::isfinite(x.magnitude))
        throw std::overflow_error("an entry overflows");
    return x;
}

// Counts work, and now and then calls a function that may throw to stop it.
class Pulse {
public:
    explicit Pulse(std::function<void()> poll) : poll_(std::move(poll)) {}

    void operator()(std::size_t work) {
        if ((done_ += work) < interval) return;
        done_ = 0;
        poll_();
    }

private:
    static constexpr std::size_t interval = std::size_t{1} << 24;
    std::function<void()> poll_;
    std::size_t done_ = 0;
};

}  // namespace imor::luq
