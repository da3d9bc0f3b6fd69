// Merges the nodes that voltage sources join.
//
// In a symmetric M, a row without a diagonal and with one or two entries is a constraint, a·x_child +
// b·x_parent = r, and its unknown is a multiplier: the current through the source. The constraints form a
// forest. Every node is then x0 + τ·x_root, where x0 follows from the right-hand side alone, and only the
// roots remain unknown.
#pragma once

#include "core/types.hpp"

namespace imor {

// The step x[target] -= factor · x[source] on the rows of a panel, or x[target] *= factor if the two are one.
template <class T>
struct Step {
    Row target, source;
    T factor;
};

// What comes before and after the solve with the remaining matrix. The swaps come last.
template <class T>
struct Program {
    std::vector<Step<T>> before, after;
    std::vector<std::pair<Row, Row>> swaps;
};

class Merging {
public:
    // M = diag(signs) K.
    Merging(const PencilMatrix& K, const std::vector<double>& signs);

    bool is_root(Row i) const { return root_[i] == i; }

    // The merged matrix is that of the roots, in the numbering of M: the rows of children and multipliers are
    // empty. These give the length of a row, and call f(j, entry) for each of its entries.
    Index degree(Row i) const { return (is_changed_[i] ? changed_ : K_).degree(i); }
    template <class F>
    void for_each_entry(Row i, const F& f) const {
        const PencilMatrix& source = is_changed_[i] ? changed_ : K_;
        for (Index p = source.start[i], end = source.start[i + 1]; p < end; ++p)
            f(source.column[p], source.value[p] * signs_[i]);
    }

    template <class T>
    void prepare(T s, Program<T>& program) const;
    template <class T>
    void recover(T s, Program<T>& program) const;

private:
    static constexpr Row ground = -1, multiplier = -2;

    struct Link {
        Row child, multiplier, parent;
        Entry a, b;
    };

    void choose_constraints();
    void grow_trees();
    void link(Row constraint, Row parent);
    void merge_rows();

    const PencilMatrix& K_;
    const std::vector<double>& signs_;
    std::vector<Row> root_;  // or `ground`, or `multiplier`
    std::vector<double> tau_;
    std::vector<Link> links_;  // parents before their children
    // The rows that differ from those of K, without their signs. In most networks they are few.
    std::vector<char> is_changed_;
    PencilMatrix changed_;
};

}  // namespace imor
