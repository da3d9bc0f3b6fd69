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

// One row of a panel of W columns.
template <class T, int W>
struct Lanes {
    typename Vector<W>::type re;

    double get(int k) const { return reinterpret_cast<const double*>(this)[k]; }
    void set(int k, double x) { reinterpret_cast<double*>(this)[k] = x; }
    void scale(double c) { re *= c; }
    void subtract(double c, const Lanes& x) { re -= c * x.re; }
};

template <int W>
struct Lanes<Complex, W> {
    typename Vector<W>::type re, im;

    Complex get(int k) const {
        const double* parts = reinterpret_cast<const double*>(this);
        return {parts[k], parts[W + k]};
    }
    void set(int k, Complex z) {
        double* parts = reinterpret_cast<double*>(this);
        parts[k] = z.real(), parts[W + k] = z.imag();
    }
    void scale(Complex c) {
        const auto real = c.real() * re - c.imag() * im;
        im = c.real() * im + c.imag() * re;
        re = real;
    }
    void subtract(double c, const Lanes& x) { re -= c * x.re, im -= c * x.im; }
    void subtract(Complex c, const Lanes& x) {
        re = re - c.real() * x.re + c.imag() * x.im;
        im = im - c.real() * x.im - c.imag() * x.re;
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
        vectorized([&] {
            if (width == 2) f(reinterpret_cast<Lanes<T, 2>*>(data));
            if (width == 4) f(reinterpret_cast<Lanes<T, 4>*>(data));
            if (width == 8) f(reinterpret_cast<Lanes<T, 8>*>(data));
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
    // The multiplications in one solve for one column.
    double work = 0;
};

}  // namespace imor
