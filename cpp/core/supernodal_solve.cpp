// Forward and back substitution with a supernodal factor, four columns of it at a time.
#include "core/supernodal.hpp"

namespace imor {
namespace {

constexpr int widest = 4;
// Short columns defeat the processor's own prefetching, so each strip fetches the entries that lie this far
// beyond it, and each supernode two rows of the panel.
constexpr Index entries_ahead = 256, rows_ahead = 128;

// Some adjacent columns of a supernode, from their diagonal down.
template <class T>
struct Strip {
    const T* L;
    Index stride, height;
    const Row* rows;
    const T* inverse;
    Index column;
};

// The arrays of a factor. A store to a panel may alias anything, so the loops work on this copy of the
// pointers.
template <class T>
struct Arrays {
    const Row *first, *row;
    const Index *row_start, *value_start;
    const T *L, *inverse;

    Index width(Index k) const { return first[k + 1] - first[k]; }
    // Of supernode k, from its column j on.
    Strip<T> strip(Index k, Index j) const {
        const Index height = row_start[k + 1] - row_start[k], column = first[k] + j;
        return {L + value_start[k] + j * (height + 1),
                height,
                height - j,
                row + row_start[k] + j,
                inverse + column,
                column};
    }
};

template <int B, class T, class X>
void forward(const Strip<T> strip, X* x) {
    X* own = x + strip.column;
    X known[B];
#pragma GCC unroll 4
    for (int j = 0; j < B; ++j) {
        known[j] = own[j];
        for (int c = 0; c < j; ++c) known[j].subtract(strip.L[j + c * strip.stride], known[c]);
        known[j].scale(strip.inverse[j]);
        own[j] = known[j];
    }
    for (Index i = B; i < strip.height; ++i) {
        __builtin_prefetch(strip.L + B * (strip.stride + i) + entries_ahead);
        X& place = x[strip.rows[i]];
        X row = place;
        for (int c = 0; c < B; ++c) row.subtract(strip.L[i + c * strip.stride], known[c]);
        place = row;
    }
}

template <int B, class T, class X>
void backward(const Strip<T> strip, X* x) {
    X* own = x + strip.column;
    X sum[B] = {};
    for (Index i = B; i < strip.height; ++i) {
        __builtin_prefetch(strip.L - B * i - entries_ahead);
        const X row = x[strip.rows[i]];
        for (int c = 0; c < B; ++c) sum[c].subtract(strip.L[i + c * strip.stride], row);
    }
#pragma GCC unroll 4
    for (int j = B - 1; j >= 0; --j) {
        X known = own[j];
        known.subtract(-strip.inverse[j], sum[j]);
        own[j] = known;
        for (int c = 0; c < j; ++c) sum[c].subtract(strip.L[j + c * strip.stride], known);
    }
}

// Calls f with a width below `widest` as a type, unless it is zero.
template <class F>
void with_width(Index width, const F& f) {
    if (width == 1) return f(std::integral_constant<int, 1>{});
    if (width == 2) return f(std::integral_constant<int, 2>{});
    if (width == 3) return f(std::integral_constant<int, 3>{});
}

template <class X>
void fetch_two(const X* rows) {
    __builtin_prefetch(rows, 1);
    __builtin_prefetch(rows + 1, 1);
}

}  // namespace

template <class T>
void SymmetricFactor<T>::solve(Panel<T> panel) const {
    panel.with_rows([&](auto* x) {
        const Arrays<T> factor{nodes->first.data(),       nodes->row.data(), nodes->row_start.data(),
                               nodes->value_start.data(), L.data(),          inverse_diagonal.data()};
        const Index count = nodes->count;
        for (Index k = 0; k < count; ++k) {
            fetch_two(x + factor.first[k] + rows_ahead);
            const Index width = factor.width(k);
            Index j = 0;
            for (; j + widest <= width; j += widest) forward<widest>(factor.strip(k, j), x);
            with_width(width - j, [&](auto B) { forward<B>(factor.strip(k, j), x); });
        }
        for (Index k = count - 1; k >= 0; --k) {
            fetch_two(x + factor.first[k] - rows_ahead);
            const Index width = factor.width(k);
            Index j = width / widest * widest;
            with_width(width - j, [&](auto B) { backward<B>(factor.strip(k, j), x); });
            while (j > 0) backward<widest>(factor.strip(k, j -= widest), x);
        }
    });
}

template struct SymmetricFactor<double>;
template struct SymmetricFactor<Complex>;

}  // namespace imor
