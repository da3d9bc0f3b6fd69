// Supernodal factorizations of symmetric matrices.
#pragma once

#include <numeric>

#include "core/panel.hpp"
#include "core/supernodes.hpp"

namespace imor {

// The lower triangle of a symmetric matrix in compressed columns, which need not be sorted.
template <class T>
struct Lower {
    // Zeros, with room for the pattern after its row and column i have moved to position(i).
    template <class Position>
    Lower(const Pattern& pattern, const Position& position) : start(pattern.size() + 1, 0) {
        for (Row j = 0; j < pattern.size(); ++j) {
            const Row column = position(j);
            Index count = 0;
            for (Index p = pattern.start[j]; p < pattern.start[j + 1]; ++p)
                count += position(pattern.row[p]) >= column;
            start[column + 1] = count;
        }
        std::partial_sum(start.begin(), start.end(), start.begin());
        row.resize(start.back());
        value.resize(start.back());
    }

    Index size() const { return static_cast<Index>(start.size()) - 1; }

    Stream<Index> start;
    Stream<Row> row;
    Stream<T> value;
};

// M = L diag(L)⁻¹ Lᵀ without conjugation.
template <class T>
struct SymmetricFactor {
    std::shared_ptr<const Supernodes> nodes;
    Buffer<T> L;
    Stream<T> inverse_diagonal;

    void solve(Panel<T> panel) const;
};

// M is in the order of `nodes`. Nothing if a pivot is zero.
template <class T>
std::unique_ptr<SymmetricFactor<T>> ldl(std::shared_ptr<const Supernodes> nodes, const Lower<T>& M,
                                        int threads);

// The same for a dense diag(signs) (sE - A), which needs no analysis. Nothing if a pivot is zero.
template <class T>
std::unique_ptr<Elimination<T>> dense_ldl(const PencilMatrix& K, const std::vector<double>& signs, T s,
                                          int threads, double memory);

}  // namespace imor
