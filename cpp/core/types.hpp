// Scalars, matrix views and errors that the whole core shares.
#pragma once

#include <SuiteSparse_config.h>

#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#include "shared/dense.hpp"
#include "shared/machine.hpp"

namespace imor {

// Offsets are 64-bit, since a factor may hold more than 2³¹ entries; row numbers need only 32.
using Index = SuiteSparse_long;
using Row = std::int32_t;
using Complex = std::complex<double>;

template <class T>
constexpr bool is_complex = std::is_same_v<std::remove_const_t<T>, Complex>;

// Within a factor √2 of the modulus, and much cheaper.
inline double magnitude(double x) { return std::abs(x); }
inline double magnitude(Complex z) { return std::abs(z.real()) + std::abs(z.imag()); }

inline double conjugate(double x) { return x; }
inline Complex conjugate(Complex z) { return std::conj(z); }

// The product without the library call that C++ makes to sort out infinities.
inline double times(double a, double b) { return a * b; }
inline Complex times(double a, Complex b) { return a * b; }
inline Complex times(Complex a, Complex b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// Thrown before memory is spent on work that cannot fit.
struct TooLarge {
    double bytes;
};

inline void require_memory(double needed, double available) {
    if (needed > available) throw TooLarge{needed};
}

// A column-major matrix that belongs to someone else.
template <class T>
struct View {
    T* data;
    Index rows, cols, stride;

    T& operator()(Index i, Index j) const { return data[i + j * stride]; }
    View columns(Index first, Index count) const { return {data + first * stride, rows, count, stride}; }
    View band(Index first, Index count) const { return {data + first, count, cols, stride}; }
    operator View<const T>() const { return {data, rows, cols, stride}; }
};

// C = alpha op(A) op(B) + beta C, where op is 'N', 'T' or 'C'.
template <class T>
void gemm(char a, char b, double alpha, View<const T> A, View<const T> B, double beta, View<T> C) {
    using dense::narrow;
    dense::gemm(a, b, narrow(C.rows), narrow(C.cols), narrow(a == 'N' ? A.cols : A.rows), A.data,
                narrow(A.stride), B.data, narrow(B.stride), beta, C.data, narrow(C.stride), alpha);
}

// Storage that one piece of work after another uses, since fresh pages are slow.
template <class T>
class Scratch {
public:
    // Room for so many numbers. What it held is lost.
    T* room(Index size) {
        if (size > size_) {
            storage_ = Buffer<T>();
            size_ = 0;
            storage_ = Buffer<T>(size);
            size_ = size;
        }
        return storage_.data();
    }

private:
    Buffer<T> storage_;
    Index size_ = 0;
};

// A column-major matrix with storage of its own, uninitialized.
template <class T>
class Dense : public View<T> {
public:
    Dense(Index rows, Index cols) : View<T>{nullptr, rows, cols, rows > 0 ? rows : 1}, storage_(rows * cols) {
        this->data = storage_.data();
    }

    static Dense zeros(Index rows, Index cols) {
        Dense result(rows, cols);
        for (Index k = 0; k < rows * cols; ++k) result.data[k] = 0;
        return result;
    }

private:
    Buffer<T> storage_;
};

// A real matrix in compressed rows that belongs to someone else.
struct SparseView {
    Index rows, cols;
    const Index* start;
    const Row* column;
    const double* value;

    Index entries() const { return start[rows]; }
};

// A square matrix in compressed rows.
template <class V>
struct Sparse {
    Stream<Index> start{0};
    Stream<Row> column;
    Stream<V> value;

    Row size() const { return static_cast<Row>(start.size() - 1); }
    Index entries() const { return start.back(); }
    Index degree(Row i) const { return start[i + 1] - start[i]; }
    void reserve(Index rows, Index count) {
        start.reserve(rows + 1), column.reserve(count), value.reserve(count);
    }
    void push(Row j, V x) { column.push_back(j), value.push_back(x); }
    void end_row() { start.push_back(static_cast<Index>(column.size())); }
};

// The entry s·e - a of a pencil.
struct Entry {
    double e, a;

    template <class T>
    T at(T s) const {
        return s * e - a;
    }
    Entry operator*(double factor) const { return {e * factor, a * factor}; }
    // The sign at a large positive s; zero for an empty entry.
    int sign() const { return e != 0 ? (e > 0 ? 1 : -1) : (a < 0) - (a > 0); }
};

using PencilMatrix = Sparse<Entry>;

}  // namespace imor
