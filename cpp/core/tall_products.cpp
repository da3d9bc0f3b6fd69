#include "core/tall_products.hpp"

#include "core/panel.hpp"

namespace imor {
namespace {

// With more columns than this, the BLAS earns back its copy; with fewer rows, that stays in the cache.
constexpr Index most_columns = 32, fewest_rows = 512;
// So many rows of Y stay in the cache while Q passes by, in groups of so many columns.
constexpr Index cached_rows = 512, group = 16;

// A × B entries of H, summed in registers of W numbers. It fetches the next A columns of Q meanwhile.
template <int W, int A, int B>
void inner_tile(View<const double> Q, View<const double> Y, View<double> H, bool fetch) {
    using V = typename Vector<W>::type;
    V sum[A][B] = {};
    Index i = 0;
    for (; i + W <= Q.rows; i += W)
        for (int a = 0; a < A; ++a) {
            if (fetch) __builtin_prefetch(&Q(i, A + a), 0, 2);
            const V q = *reinterpret_cast<const V*>(&Q(i, a));
            for (int b = 0; b < B; ++b) sum[a][b] += q * *reinterpret_cast<const V*>(&Y(i, b));
        }
    for (int a = 0; a < A; ++a)
        for (int b = 0; b < B; ++b) {
            double total = 0;
            for (int k = 0; k < W; ++k) total += sum[a][b][k];
            for (Index k = i; k < Q.rows; ++k) total += Q(k, a) * Y(k, b);
            H(a, b) += total;
        }
}

// Rows i .. i + R W - 1 of B columns of Y += Q H. It fetches the next group of columns of Q meanwhile.
template <int W, int R, int B>
void combination_tile(View<const double> Q, const double* H, View<double> Y, Index i, bool fetch) {
    using V = typename Vector<W>::type;
    V sum[R][B];
    for (int b = 0; b < B; ++b)
        for (int r = 0; r < R; ++r) sum[r][b] = *reinterpret_cast<const V*>(&Y(i + r * W, b));
    for (Index k = 0; k < Q.cols; ++k)
        for (int r = 0; r < R; ++r) {
            if (fetch) __builtin_prefetch(&Q(i + r * W, k + group), 0, 2);
            const V q = *reinterpret_cast<const V*>(&Q(i + r * W, k));
            for (int b = 0; b < B; ++b) sum[r][b] += q * H[k * most_columns + b];
        }
    for (int b = 0; b < B; ++b)
        for (int r = 0; r < R; ++r) *reinterpret_cast<V*>(&Y(i + r * W, b)) = sum[r][b];
}

// AVX-512 has 32 registers, and the others 16.
template <int W>
constexpr int tile_columns = W == 8 ? 4 : 2;

template <int W>
void inner_band(View<const double> Q, View<const double> Y, View<double> H) {
    in_pieces<4>(0, Q.cols, [&](Index a, auto height) {
        in_pieces<tile_columns<W>>(0, Y.cols, [&](Index b, auto width) {
            const bool fetch = b == 0 && a + 2 * height <= Q.cols;
            inner_tile<W, height, width>(Q.columns(a, height), Y.columns(b, width),
                                         H.columns(b, width).band(a, height), fetch);
        });
    });
}

template <int W>
void combination_band(double alpha, View<const double> Q, View<const double> H, View<double> Y) {
    double weights[group * most_columns];
    for (Index first = 0; first < Q.cols; first += group) {
        const View<const double> part = Q.columns(first, std::min(group, Q.cols - first));
        for (Index k = 0; k < part.cols; ++k)
            for (Index b = 0; b < Y.cols; ++b) weights[k * most_columns + b] = alpha * H(first + k, b);
        Index i = 0;
        for (; i + 2 * W <= Y.rows; i += 2 * W)
            in_pieces<2 * tile_columns<W>>(0, Y.cols, [&](Index b, auto width) {
                const bool fetch = b == 0 && first + 2 * group <= Q.cols;
                combination_tile<W, 2, width>(part, weights + b, Y.columns(b, width), i, fetch);
            });
        for (; i < Y.rows; ++i)
            for (Index b = 0; b < Y.cols; ++b)
                for (Index k = 0; k < part.cols; ++k) Y(i, b) += part(i, k) * weights[k * most_columns + b];
    }
}

}  // namespace

void add_inner_products(View<const double> Q, View<const double> Y, View<double> H) {
    if (Y.cols > most_columns || Q.rows < fewest_rows) return gemm<double>('T', 'N', 1, Q, Y, 1, H);
    for (Index first = 0; first < Q.rows; first += cached_rows) {
        const Index count = std::min(cached_rows, Q.rows - first);
        with_vector_width([&](auto W) { inner_band<W>(Q.band(first, count), Y.band(first, count), H); });
    }
}

void add_inner_products(View<const Complex> Q, View<const Complex> Y, View<Complex> H) {
    gemm<Complex>('C', 'N', 1, Q, Y, 1, H);
}

void add_combinations(double alpha, View<const double> Q, View<const double> H, double beta, View<double> Y) {
    if (Y.cols > most_columns || Q.rows < fewest_rows) return gemm<double>('N', 'N', alpha, Q, H, beta, Y);
    for (Index first = 0; first < Q.rows; first += cached_rows) {
        const Index count = std::min(cached_rows, Q.rows - first);
        for (Index b = 0; b < Y.cols && beta == 0; ++b) std::fill_n(&Y(first, b), count, 0.0);
        with_vector_width(
            [&](auto W) { combination_band<W>(alpha, Q.band(first, count), H, Y.band(first, count)); });
    }
}

void add_combinations(double alpha, View<const Complex> Q, View<const Complex> H, double beta,
                      View<Complex> Y) {
    gemm<Complex>('N', 'N', alpha, Q, H, beta, Y);
}

}  // namespace imor
