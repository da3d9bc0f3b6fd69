// Nearly all updates of a sparse factor are too small for the BLAS, which copies both arguments and leaves
// the product to be scattered in a second pass. They are summed in registers instead, and go from there to
// their places.
#include "core/outer_products.hpp"

#include "core/panel.hpp"

namespace imor {
namespace {

// Up to so many multiplications, vector instructions do not earn back their preparation.
constexpr Index tiny = 48;
// With more numbers than this in the leading rows of S, those leave the cache, and the BLAS takes over.
constexpr Index most_scaled = 32768;
// The pieces that the BLAS gets. Narrow ones skip most of the upper triangle.
constexpr Index strip_width = 192, band_height = 768;

template <class T>
using Update = typename OuterProducts<T>::Update;

// The real numbers in a T.
template <class T>
constexpr int reals = is_complex<T> ? 2 : 1;

template <class T>
void by_entries(const Update<T>& update) {
    const auto& [S, inverse, width, place, target] = update;
    for (Index j = 0; j < width; ++j) {
        T* column = &target(0, place[j]);
        for (Index c = 0; c < S.cols; ++c) {
            const T weight = times(inverse[c], S(j, c));
            for (Index i = j; i < S.rows; ++i) column[place[i]] -= times(weight, S(i, c));
        }
    }
}

// The rows from i on that fill R registers of W numbers, in the columns j .. j + B - 1. Rows before `fresh`
// are done already. A complex tile sums the products with the real and with the imaginary parts of `scaled`
// apart.
template <class T, int W, int R, int B>
void tile(const Update<T>& update, const T* scaled, Index i, Index fresh, Index j) {
    using V = typename Vector<W>::type;
    constexpr int height = R * W / reals<T>, sums = B * reals<T>;
    const auto& [S, inverse, width, place, target] = update;
    V sum[sums][R] = {};
    for (Index c = 0; c < S.cols; ++c) {
        const V* column = reinterpret_cast<const V*>(&S(i, c));
        const double* weights = reinterpret_cast<const double*>(scaled + c * width + j);
#pragma GCC unroll 8
        for (int b = 0; b < sums; ++b)
#pragma GCC unroll 4
            for (int r = 0; r < R; ++r) sum[b][r] += column[r] * weights[b];
    }
    double product[sums][R * W];
#pragma GCC unroll 8
    for (int b = 0; b < sums; ++b)
#pragma GCC unroll 4
        for (int r = 0; r < R; ++r) reinterpret_cast<V*>(product[b])[r] = sum[b][r];
    const auto at = [&](int row, int b) -> T {
        if constexpr (is_complex<T>) {
            const double *re = &product[2 * b][2 * row], *im = &product[2 * b + 1][2 * row];
            return {re[0] - im[1], re[1] + im[0]};
        } else {
            return product[b][row];
        }
    };
    const bool adjacent = fresh == i && place[i + height - 1] - place[i] == height - 1;
    for (int b = 0; b < B; ++b) {
        T* column = &target(0, place[j + b]);
        if (adjacent) {
            for (int row = 0; row < height; ++row) column[place[i] + row] -= at(row, b);
        } else {
            for (int row = static_cast<int>(fresh - i); row < height; ++row)
                column[place[i + row]] -= at(row, b);
        }
    }
}

// The rows first .. end - 1 in tiles of R registers and then of fewer. The last tile overlaps the one before.
template <class T, int W, int R = 3>
void band(const Update<T>& update, const T* scaled, Index first, Index end) {
    constexpr int height = R * W / reals<T>;
    constexpr int widest = (W == 8 ? 8 : 4) / reals<T>;  // AVX-512 has 32 registers, and the others 16
    for (; first + (R > 1 ? height : 1) <= end; first += height)
        in_pieces<widest>(0, std::min(update.width, first + height), [&](Index j, auto count) {
            tile<T, W, R, count>(update, scaled, std::min(first, end - height), first, j);
        });
    if constexpr (R > 1) band<T, W, 1>(update, scaled, first, end);
}

}  // namespace

template <class T>
void OuterProducts<T>::subtract(const Update& update) {
    constexpr Index widest_register = 8 / reals<T>;
    const auto& [S, inverse, width, place, target] = update;
    const double work = 1.0 * S.rows * width * S.cols;
    if (work <= tiny || S.rows < widest_register) return by_entries<T>(update);
    const View<T> scaled{scaled_.room(width * S.cols), width, S.cols, width};
    for (Index c = 0; c < S.cols; ++c)
        for (Index j = 0; j < width; ++j) scaled(j, c) = times(inverse[c], S(j, c));
    const int threads = threads_for(work / 8, threads_);
    width* S.cols* reals<T> <= most_scaled ? in_tiles(update, scaled, threads)
                                           : by_blas(update, scaled, threads);
}

template <class T>
void OuterProducts<T>::in_tiles(const Update& update, View<const T> scaled, int threads) {
    const Index rows = update.S.rows, bands = threads > 1 ? std::max<Index>(rows / strip_width, 1) : 1;
    const auto one_band = [&](Index k, int) {
        with_vector_width(
            [&](auto W) { band<T, W>(update, scaled.data, rows * k / bands, rows * (k + 1) / bands); });
    };
    bands == 1 ? one_band(0, 0) : parallel_for(bands, threads, one_band);
}

template <class T>
void OuterProducts<T>::by_blas(const Update& update, View<const T> scaled, int threads) {
    const View<const T> S = update.S;
    const Index width = update.width;
    const Row* place = update.place;
    const bool adjacent = place[S.rows - 1] - place[0] == S.rows - 1;
    const View<T> C = adjacent ? update.target.columns(place[0], width).band(place[0], S.rows)
                               : View<T>{product_.room(S.rows * width), S.rows, width, S.rows};
    const Index strips = (width + strip_width - 1) / strip_width;
    const Index bands = threads > 1 ? (S.rows + band_height - 1) / band_height : 1;
    parallel_for(strips * bands, threads, [&](Index k, int) {
        const Index j = k / bands * strip_width, count = std::min(strip_width, width - j);
        const auto edge = [&](Index band) { return j + (S.rows - j) * band / bands; };
        const Index i = edge(k % bands), end = edge(k % bands + 1);
        gemm<T>('N', 'T', -1, S.band(i, end - i), scaled.band(j, count), adjacent ? 1 : 0,
                C.columns(j, count).band(i, end - i));
        for (Index c = j; c < j + count && !adjacent; ++c)
            for (Index row = std::max(i, c); row < end; ++row)
                update.target(place[row], place[c]) += C(row, c);
    });
}

template class OuterProducts<double>;
template class OuterProducts<Complex>;

}  // namespace imor
