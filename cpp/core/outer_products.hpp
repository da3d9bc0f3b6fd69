// The one update of a supernodal LDLᵀ factorization, by some finished columns S:
//
//     target(place[i], place[j]) -= Σ_c S(i, c) inverse[c] S(j, c)    for j < width and i ≥ j.
//
// Entries with i < j may be changed too: they lie above the diagonal of the target, where nothing is kept.
#pragma once

#include "core/types.hpp"

namespace imor {

template <class T>
class OuterProducts {
public:
    struct Update {
        View<const T> S;
        const T* inverse;
        Index width;
        const Row* place;  // ascending
        View<T> target;
    };

    explicit OuterProducts(int threads) : threads_(threads) {}

    void subtract(const Update& update);

private:
    void in_tiles(const Update& update, View<const T> scaled, int threads);
    void by_blas(const Update& update, View<const T> scaled, int threads);

    int threads_;
    Scratch<T> scaled_, product_;
};

}  // namespace imor
