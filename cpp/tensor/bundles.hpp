// Rows that are nearly one quadratic form but for their columns and values, as most rows of a mesh are.
// Eight of them are evaluated together, each in a lane of the vector registers.
//
// The rows of a bundle have equally many columns, and share one pattern: the union of their places (a, b).
// A row has a zero where it lacks a term. Columns and values are stored with the lanes side by side, bundle
// after bundle, and equal patterns are stored once. So a term costs little more than its value's eight bytes.
//
// Each derivative is summed in a register, from a list of the products that it needs. That reads every value
// twice, from the cache. Adding each term to its two places in memory would take twice as long.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "shared/machine.hpp"
#include "tensor/form.hpp"
#include "tensor/single_rows.hpp"

namespace imor::tensor {

class Bundles {
public:
    static constexpr int lanes = 8;
    static constexpr int widest = places_in_byte;

    // Finds the bundles among rows that it is given one by one, and passes the other rows on.
    class Builder;

    // The work comes in pieces, which write to different rows.
    Offset pieces() const { return Offset(pieces_.size()); }
    void evaluate(Offset piece, const double* x, const Result& result) const;

private:
    // The places of the terms, each as 256 a + b, sorted.
    using Pattern = std::vector<std::uint16_t>;

    // value * near[place], by the offsets of both in doubles.
    struct Product {
        std::uint32_t value, near;
    };
    // The products of a pattern, derivative after derivative. Each has an even number of them.
    struct Plan {
        Plan(const Pattern& pattern, int width);

        std::size_t terms;
        std::vector<Product> products;
        std::vector<std::uint32_t> ends;  // of each derivative's products
    };
    struct Bundle {
        std::array<Index, lanes> rows;  // a lane without a row repeats the last
        std::uint32_t plan;
        // Whether each lane's columns are those of the lane before plus one, as on a structured grid.
        // Only the first lane's are then stored.
        bool consecutive;
    };
    struct Piece {
        std::size_t first, last;    // bundles
        std::size_t column, value;  // where it starts in columns_ and values_
    };

    void add(const std::vector<Form>& forms, const Pattern& pattern, std::uint32_t plan);

    template <int Width>
    void evaluate(const Piece& piece, const double* x, const Result& result) const;

    std::vector<Bundle> bundles_;
    std::vector<Plan> plans_;
    std::vector<Piece> pieces_;
    Stream<Index> columns_;
    Stream<double> values_;
};

class Bundles::Builder {
public:
    Builder(Bundles& bundles, SingleRows& others) : bundles_(bundles), others_(others) {}

    void add(Form form);
    void finish();

private:
    // A bundle that has lanes to spare.
    struct Open {
        std::vector<Form> forms;
        Pattern pattern;
        std::size_t terms = 0;  // of all its forms
    };

    void close(Open& open);

    Bundles& bundles_;
    SingleRows& others_;
    std::array<std::vector<Open>, widest + 1> open_;  // by width, the oldest first
    std::map<Pattern, std::uint32_t> plan_of_;
};

}  // namespace imor::tensor
