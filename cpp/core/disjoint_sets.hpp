// Union-find, in which each member also has a sign relative to the root of its set.
#pragma once

#include <numeric>
#include <utility>

#include "core/types.hpp"

namespace imor {

class DisjointSets {
public:
    explicit DisjointSets(Row size) : parent_(size), sign_(size, 1) {
        std::iota(parent_.begin(), parent_.end(), 0);
    }

    // The lowest member of the set of i, and the sign of i relative to it. It halves the path.
    std::pair<Row, int> find(Row i) {
        int sign = 1;
        while (parent_[i] != i) {
            sign_[i] *= sign_[parent_[i]];
            sign *= sign_[i];
            i = parent_[i] = parent_[parent_[i]];
        }
        return {i, sign};
    }

    Row root(Row i) { return find(i).first; }

    // Joins the sets so that the signs of i and j have this product. False if they already have the other.
    bool join(Row i, Row j, int product = 1) {
        const auto [a, sign_i] = find(i);
        const auto [b, sign_j] = find(j);
        if (a == b) return sign_i * sign_j == product;
        parent_[std::max(a, b)] = std::min(a, b);
        sign_[std::max(a, b)] = static_cast<signed char>(sign_i * sign_j * product);
        return true;
    }

private:
    std::vector<Row> parent_;
    std::vector<signed char> sign_;
};

}  // namespace imor
