// Forward and back substitution with a supernodal factor, four columns of it at a time.
#include "core/supernodal.hpp"

namespace imor {
namespace {

// Short columns defeat the processor's own prefetching, so each strip fetches what lies this far beyond it.
constexpr Index ahead = 128;

// Some adjacent columns of a supernode, from their diagonal block down.
template <class T>
struct Strip {
    const T* L;
    Index stride, height;
    const Row* rows;
    const T* inverse;
};

template <int B, class T, class X>
void forward(const Strip<T>& strip, X* x) {
    X* own = x + strip.rows[0];
    X known[B];
    for (int j = 0; j < B; ++j) {
        known[j] = own[j];
        for (int c = 0; c < j; ++c) known[j].subtract(strip.L[j + c * strip.stride], known[c]);
        known[j].scale(strip.inverse[j]);
        own[j] = known[j];
    }
    for (Index i = B; i < strip.height; ++i) {
        __builtin_prefetch(strip.L + B * (strip.stride + i) + ahead);
        X& place = x[strip.rows[i]];
        X row = place;
        for (int c = 0; c < B; ++c) row.subtract(strip.L[i + c * strip.stride], known[c]);
        place = row;
    }
}

template <int B, class T, class X>
void backward(const Strip<T>& strip, X* x) {
    X* own = x + strip.rows[0];
    X sum[B] = {};
    for (Index i = B; i < strip.height; ++i) {
        __builtin_prefetch(strip.L - B * i - ahead);
        const X row = x[strip.rows[i]];
        for (int c = 0; c < B; ++c) sum[c].subtract(strip.L[i + c * strip.stride], row);
    }
    for (int j = B - 1; j >= 0; --j) {
        for (int i = j + 1; i < B; ++i) sum[j].subtract(strip.L[i + j * strip.stride], own[i]);
        own[j].subtract(-strip.inverse[j], sum[j]);
    }
}

// Calls f(strip, its width as a type) for the columns j .. j + 3 of supernode k, or as many as it has.
template <class T, class F>
void with_strip(const SymmetricFactor<T>& factor, Index k, Index j, const F& f) {
    const Supernodes& nodes = *factor.nodes;
    const Index height = nodes.row_start[k + 1] - nodes.row_start[k],
                left = nodes.first[k + 1] - nodes.first[k] - j;
    const Strip<T> strip{factor.L.data() + nodes.value_start[k] + j * (height + 1), height, height - j,
                         nodes.row.data() + nodes.row_start[k] + j,
                         factor.inverse_diagonal.data() + nodes.first[k] + j};
    if (left >= 4) f(strip, std::integral_constant<int, 4>{});
    if (left == 3) f(strip, std::integral_constant<int, 3>{});
    if (left == 2) f(strip, std::integral_constant<int, 2>{});
    if (left == 1) f(strip, std::integral_constant<int, 1>{});
}

}  // namespace

template <class T>
void SymmetricFactor<T>::solve(Panel<T> panel) const {
    panel.with_rows([&](auto* x) {
        const auto down = [&](const Strip<T>& strip, auto width) {
            forward<decltype(width)::value>(strip, x);
        };
        const auto up = [&](const Strip<T>& strip, auto width) {
            backward<decltype(width)::value>(strip, x);
        };
        for (Index k = 0; k < nodes->count; ++k)
            for (Index j = 0; j < nodes->first[k + 1] - nodes->first[k]; j += 4)
                with_strip(*this, k, j, down);
        for (Index k = nodes->count - 1; k >= 0; --k)
            for (Index j = (nodes->first[k + 1] - nodes->first[k] - 1) / 4 * 4; j >= 0; j -= 4)
                with_strip(*this, k, j, up);
    });
}

template struct SymmetricFactor<double>;
template struct SymmetricFactor<Complex>;

}  // namespace imor
