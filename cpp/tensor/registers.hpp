// Vector registers of any width, as GCC and Clang offer them. Use them inside with_vector_width.
#pragma once

#include <cstddef>
#include <utility>

namespace imor::tensor {

template <int Width>
struct Registers {
    typedef double Type [[gnu::vector_size(8 * Width), gnu::may_alias, gnu::aligned(8)]];
    typedef long long Integers [[gnu::vector_size(8 * Width)]];

    // The numbers from `place` on, as an array of registers. They need no alignment, which `auto` forgets.
    static const Type* at(const double* place) { return reinterpret_cast<const Type*>(place); }
    static Type* at(double* place) { return reinterpret_cast<Type*>(place); }
};

// Transposes a square of registers, given K = 0 .. Width - 1. Interleaving the upper half of the rows with
// the lower half, log2(Width) times over, does that.
template <std::size_t... K>
void transpose(typename Registers<sizeof...(K)>::Type* rows, std::index_sequence<K...>) {
    constexpr int width = sizeof...(K), half = width / 2;
    using R = Registers<width>;
#pragma GCC unroll 4
    for (int round = 1; round < width; round *= 2) {
        const typename R::Type old[] = {rows[K]...};
#pragma GCC unroll 4
        for (int k = 0; k < half; ++k) {
#if defined(__clang__)
            rows[2 * k] = __builtin_shufflevector(old[k], old[half + k], (K / 2 + K % 2 * width)...);
            rows[2 * k + 1] =
                __builtin_shufflevector(old[k], old[half + k], (half + K / 2 + K % 2 * width)...);
#else
            const typename R::Integers picks{(K / 2 + K % 2 * width)...};
            rows[2 * k] = __builtin_shuffle(old[k], old[half + k], picks);
            rows[2 * k + 1] = __builtin_shuffle(old[k], old[half + k], picks + half);
#endif
        }
    }
}

}  // namespace imor::tensor
