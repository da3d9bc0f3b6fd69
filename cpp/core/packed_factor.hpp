// A complex factorization, laid out for thousands of solves with one right-hand side each.
//
// The nodal factor L D Lᵀ is cut into strips of up to four columns, stored in the order of use. Threads
// sweep the parts of the elimination tree (subtrees.hpp) side by side. Each part has its own copy of the
// top's unknowns, so no two threads write to one place:
//
//     [part 0 | its copy of the top] [part 1 | its copy of the top] ... [top]
#pragma once

#include "core/condensation.hpp"
#include "core/factor.hpp"

namespace imor {

// A complex number in one register.
using Pair = Vector<2>::type;

inline Pair real_twice(Pair z) { return Pair{z[0], z[0]}; }
inline Pair imaginary_twice(Pair z) { return Pair{z[1], z[1]}; }
inline Pair times_i(Pair z) { return Pair{z[1], z[0]} * Pair{-1, 1}; }
inline Pair product(Pair a, Pair b) { return a * real_twice(b) + times_i(a) * imaginary_twice(b); }

// Some columns of L, of which the unknowns lie one after the other from `first` on.
struct PackedColumns {
    // A strip's entries are its triangle and then its `height` other rows.
    struct Strip {
        Row width, height;
    };

    Index first = 0, size = 0;
    std::vector<Strip> strips;
    Stream<Row> rows;
    Stream<Complex> inverse_diagonal;
    // Real and imaginary parts in turn. Only one of the two is filled.
    Stream<double> entries;
    Stream<float> short_entries;
};

class PackedFactor {
public:
    // With `single`, L and the products with it are in single precision, which nearly halves the time.
    // A factor that is not condensed, or that needs refinement, is kept as it is and has no parts.
    PackedFactor(std::shared_ptr<const Factor<Complex>> factor, int parts, bool single);

    // The rows of K; the length of the vector that a solve works on; the multiplications in a solve.
    Row rows() const { return static_cast<Row>(equations.position.size()); }
    Index size() const { return top_.first + top_.size; }
    double work() const { return work_; }

    int parts() const { return static_cast<int>(parts_.size()); }
    // The places of a part with its copy of the top; for `parts()` itself, those of the top.
    std::pair<Index, Index> range(int part) const;

    // A solve is `forward` for every part, then `solve_top`, then `backward` for every part. The copies of
    // the top must be zero at the start.
    void forward(int part, Complex* x) const;
    void solve_top(Complex* x) const;
    void backward(int part, Complex* x) const;

    // As in `Condensed`. Row i of its panel is a nodal unknown if i < place.size(), and then lies at
    // place[i].
    Placement equations, unknowns;
    Program<Complex> program;
    std::vector<Row> place;

private:
    void pack(const SymmetricFactor<Complex>& nodal, int parts, bool single);

    std::shared_ptr<const Factor<Complex>> unpacked_;
    std::vector<PackedColumns> parts_;
    PackedColumns top_;
    double work_ = 0;
};

}  // namespace imor
