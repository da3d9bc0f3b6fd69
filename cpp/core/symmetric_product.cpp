// The BLAS copies all of M before it multiplies, which for a few columns takes three times as long as the
// arithmetic. Here each entry is read once, in place, and serves both triangles:
//
//     y_i += M_ij x_j,    y_j += M_ij x_i,
//
// where x_i is a register full of the columns of X, in row i.
#include "core/symmetric_product.hpp"

#include "core/panel.hpp"

namespace imor {
namespace {

// So many registers of columns pass over M together; X and Y then still fit the cache.
constexpr Index most_registers = 4;
// Sums start afresh after so many terms, or single precision would lose a digit more.
constexpr Index run_length = 256;

// The part of the product that comes from the rows top .. top + R - 1 of the upper triangle.
template <int R, class Real, class V>
void add_rows(const Real* M, Index n, Index top, const V* x, V* y) {
    const Real* rows = M + top * n;
    V own[R];
    for (int r = 0; r < R; ++r) own[r] = x[top + r];
    for (Index first = top + R; first < n; first += run_length) {
        V sum[R] = {};
        for (Index j = first, end = std::min(first + run_length, n); j < end; ++j) {
            const V other = x[j];
            V mirrored{};
#pragma GCC unroll 8
            for (int r = 0; r < R; ++r) {
                sum[r] += rows[r * n + j] * other;
                mirrored += rows[r * n + j] * own[r];
            }
            y[j] += mirrored;
        }
        for (int r = 0; r < R; ++r) y[top + r] += sum[r];
    }
    for (int r = 0; r < R; ++r)
        for (int c = 0; c < R; ++c) y[top + r] += rows[std::min(r, c) * n + top + std::max(r, c)] * own[c];
}

// Each worker takes every so many strips of rows, which evens out the triangle, and sums into its own y.
template <int W, class Real>
void add_share(const Real* M, Index n, Index registers, const Real* x, Real* y, int worker, int workers) {
    typedef Real V __attribute__((vector_size(8 * W), may_alias));
    constexpr int strip = W == 8 ? 8 : 4;  // AVX-512 has 32 registers, and the others 16
    for (Index first = worker * strip; first < n; first += workers * strip)
        in_pieces<strip>(first, std::min(first + strip, n), [&](Index top, auto R) {
            for (Index k = 0; k < registers; ++k)
                add_rows<R>(M, n, top, reinterpret_cast<const V*>(x) + k * n,
                            reinterpret_cast<V*>(y) + k * n);
        });
}

}  // namespace

template <class Real>
void symmetric_product(const Real* M, View<const double> X, View<double> Y, int threads) {
    const Index n = X.rows;
    Index lanes = 0;
    with_vector_width([&](auto W) { lanes = W * sizeof(double) / sizeof(Real); });
    threads = threads_for(1.0 * n * n, threads);
    for (Index first = 0; first < X.cols; first += most_registers * lanes) {
        const Index count = std::min(most_registers * lanes, X.cols - first);
        const Index registers = (count + lanes - 1) / lanes, size = registers * lanes * n;
        const auto place = [&](Index i, Index j) { return (j / lanes * n + i) * lanes + j % lanes; };
        Stream<Real> x(size), y(threads * size);
        for (Index j = 0; j < count; ++j) {
            Real* lane = &x[place(0, j)];
            for (Index i = 0; i < n; ++i) lane[i * lanes] = static_cast<Real>(X(i, first + j));
        }
        parallel_for(threads, threads, [&](Index k, int worker) {
            with_vector_width(
                [&](auto W) { add_share<W>(M, n, registers, x.data(), &y[k * size], worker, threads); });
        });
        for (Index k = 1; k < threads; ++k)
            for (Index p = 0; p < size; ++p) y[p] += y[k * size + p];
        for (Index j = 0; j < count; ++j) {
            const Real* lane = &y[place(0, j)];
            for (Index i = 0; i < n; ++i) Y(i, first + j) = lane[i * lanes];
        }
    }
}

template void symmetric_product(const float*, View<const double>, View<double>, int);
template void symmetric_product(const double*, View<const double>, View<double>, int);

}  // namespace imor
