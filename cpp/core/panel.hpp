// Triangular solves work on panels: a few right-hand sides stored row by row, so that one pass over a factor
// serves them all, and each entry of the factor costs one vector instruction.
#pragma once

#include <string>

#include "core/types.hpp"

namespace imor {

template <int W>
struct Vector {
    typedef double type __attribute__((vector_size(8 * W), aligned(8), may_alias));
};

// Calls f(first, count as a type) for pieces of `Size` that cover first .. total - 1, then for smaller ones.
template <int Size, class F>
void in_pieces(Index first, Index total, const F& f) {
    for (; first + Size <= total; first += Size) f(first, std::integral_constant<int, Size>{});
    if constexpr (Size > 1) in_pieces<Size / 2>(first, total, f);
}

// One row of a panel of W columns, in registers of up to `Native` numbers. The layout does not depend on
// that. A vector type wider than the processor's would be moved through memory piece by piece, at a third of
// the speed.
template <class T, int W, int Native>
struct Lanes {
    static constexpr int wide = std::min(W, Native), parts = W / wide;
    typename Vector<wide>::type re[parts];

    double get(int k) const { return reinterpret_cast<const double*>(this)[k]; }
    void set(int k, double x) { reinterpret_cast<double*>(this)[k] = x; }
    void scale(double c) {
        for (int k = 0; k < parts; ++k) re[k] *= c;
    }
    void subtract(double c, const Lanes& x) {
        for (int k = 0; k < parts; ++k) re[k] -= c * x.re[k];
    }
};

template <int W, int Native>
struct Lanes<Complex, W, Native> {
    Lanes<double, W, Native> re, im;

    Complex get(int k) const { return {re.get(k), im.get(k)}; }
    void set(int k, Complex z) { re.set(k, z.real()), im.set(k, z.imag()); }
    void scale(Complex c) {
        const auto real = re;
        re.scale(c.real()), re.subtract(c.imag(), im);
        im.scale(c.real()), im.subtract(-c.imag(), real);
    }
    void subtract(double c, const Lanes& x) { re.subtract(c, x.re), im.subtract(c, x.im); }
    void subtract(Complex c, const Lanes& x) {
        subtract(c.real(), x);
        re.subtract(-c.imag(), x.im), im.subtract(c.imag(), x.re);
    }
};

// Storage for rows of 2, 4 or 8 lanes.
template <class T>
struct Panel {
    T* data;
    int width;

    // Calls f(rows) with the rows in their proper type, vectorized.
    template <class F>
    void with_rows(const F& f) const {
        with_vector_width([&](auto native) {
            if (width == 2) f(reinterpret_cast<Lanes<T, 2, native>*>(data));
            if (width == 4) f(reinterpret_cast<Lanes<T, 4, native>*>(data));
            if (width == 8) f(reinterpret_cast<Lanes<T, 8, native>*>(data));
        });
    }
};

// Where the equations, or the unknowns, of K lie in the panel, and by what they are multiplied on the way.
struct Placement {
    std::vector<Row> position;
    std::vector<double> scale;
};

// A factorization of K. To solve with Kᵀ, `equations` and `unknowns` change places.
template <class T>
class Elimination {
public:
    virtual ~Elimination() = default;
    virtual void solve(Panel<T> panel, bool transposed) const = 0;

    std::string name;
    Placement equations, unknowns;
    // The multiplications in one solve for one column, and those that made the factors.
    double work = 0, factor_work = 0;
};

}  // namespace imor
