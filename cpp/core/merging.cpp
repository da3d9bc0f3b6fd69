#include "core/merging.hpp"

#include <numeric>

#include "core/disjoint_sets.hpp"

namespace imor {

Merging::Merging(const PencilMatrix& K, const std::vector<double>& signs)
    : K_(K), signs_(signs), root_(K.size()), tau_(K.size(), 1.0) {
    std::iota(root_.begin(), root_.end(), 0);
    choose_constraints();
    grow_trees();
    merge_rows();
}

// Constraints that close no loop, and whose entries have a ratio that does not depend on s.
void Merging::choose_constraints() {
    const Row n = K_.size();
    DisjointSets trees(n + 1);  // n is the ground
    std::vector<bool> is_node(n + 1, false);
    for (Index degree : {1, 2})
        for (Row c = 0; c < n; ++c) {
            if (K_.degree(c) != degree || is_node[c]) continue;
            const Index first = K_.start[c], last = first + degree - 1;
            const Row p = K_.column[first], q = degree == 2 ? K_.column[last] : n;
            const Entry a = K_.value[first], b = K_.value[last];
            if (p == c || q == c || !((a.e == 0 && b.e == 0) || (a.a == 0 && b.a == 0))) continue;
            if (trees.root(p) == trees.root(q)) continue;
            trees.join(p, q);
            is_node[p] = is_node[q] = true;
            root_[c] = multiplier;
        }
}

void Merging::link(Row constraint, Row parent) {
    Link link{ground, constraint, parent, {}, {}};
    for (Index p = K_.start[constraint]; p < K_.start[constraint + 1]; ++p) {
        (K_.column[p] == parent ? link.b : link.a) = K_.value[p] * signs_[constraint];
        if (K_.column[p] != parent) link.child = K_.column[p];
    }
    root_[link.child] = parent == ground ? ground : root_[parent];
    tau_[link.child] = parent == ground ? 0 : -tau_[parent] * link.b.at(1.0) / link.a.at(1.0);
    links_.push_back(link);
}

void Merging::grow_trees() {
    std::vector<bool> used(K_.size(), false);
    const auto branch_from = [&](Row node) {
        for (Index p = K_.start[node]; p < K_.start[node + 1]; ++p)
            if (const Row c = K_.column[p]; root_[c] == multiplier && !used[c]) used[c] = true, link(c, node);
    };
    std::size_t done = 0;
    for (Index degree : {1, 2})
        for (Row c = 0; c < K_.size(); ++c) {
            if (root_[c] != multiplier || used[c] || K_.degree(c) != degree) continue;
            if (degree == 1) used[c] = true, link(c, ground);
            if (degree == 2) branch_from(K_.column[K_.start[c]]);
            while (done < links_.size()) branch_from(links_[done++].child);
        }
}

void Merging::merge_rows() {
    const Row n = K_.size();
    is_changed_.assign(n, false);
    if (links_.empty()) return;
    std::vector<Row> next(n, ground);  // a list through each tree, from its root
    for (const Link& link : links_) {
        for (const Row i : {link.child, link.multiplier})  // each is a neighbour of the other
            for (Index p = K_.start[i]; p < K_.start[i + 1]; ++p) is_changed_[K_.column[p]] = true;
        if (const Row root = root_[link.child]; root != ground)
            next[link.child] = std::exchange(next[root], link.child);
    }
    changed_.start.reserve(n + 1);
    Stream<Index> place(n, -1);
    for (Row r = 0; r < n; ++r) {
        for (Row i = is_changed_[r] && is_root(r) ? r : ground; i != ground; i = next[i])
            for (Index p = K_.start[i]; p < K_.start[i + 1]; ++p) {
                const Row j = root_[K_.column[p]];
                if (j < 0) continue;
                const Entry x = K_.value[p] * (signs_[r] * signs_[i] * tau_[i] * tau_[K_.column[p]]);
                if (place[j] >= changed_.start[r]) {
                    changed_.value[place[j]].e += x.e;
                    changed_.value[place[j]].a += x.a;
                } else {
                    place[j] = static_cast<Index>(changed_.column.size());
                    changed_.push(j, x);
                }
            }
        changed_.end_row();
    }
}

// Puts x0 of each child in its multiplier's row, takes M·x0 from the right-hand side, and sums that over each
// tree.
template <class T>
void Merging::prepare(T s, Program<T>& program) const {
    auto& steps = program.before;
    std::vector<Row> slot(links_.empty() ? 0 : K_.size(), ground);
    for (const Link& link : links_) {
        slot[link.child] = link.multiplier;
        if (link.parent != ground && slot[link.parent] != ground)
            steps.push_back({link.multiplier, slot[link.parent], link.b.at(s)});
        steps.push_back({link.multiplier, link.multiplier, 1.0 / link.a.at(s)});
        for (Index p = K_.start[link.child]; p < K_.start[link.child + 1]; ++p)
            if (root_[K_.column[p]] != multiplier)
                steps.push_back({K_.column[p], link.multiplier, signs_[link.child] * K_.value[p].at(s)});
    }
    for (const Link& link : links_)
        if (root_[link.child] != ground) steps.push_back({root_[link.child], link.child, -tau_[link.child]});
}

// With the roots known, a child's equation gives its multiplier, from the leaves inwards.
template <class T>
void Merging::recover(T s, Program<T>& program) const {
    auto& steps = program.after;
    for (auto link = links_.rbegin(); link != links_.rend(); ++link) {
        const Row child = link->child;
        for (Index p = K_.start[child]; p < K_.start[child + 1]; ++p)
            if (const Row j = K_.column[p]; root_[j] >= 0)
                steps.push_back({child, root_[j], signs_[child] * tau_[j] * K_.value[p].at(s)});
        steps.push_back({child, child, 1.0 / link->a.at(s)});
        if (link->parent != ground && !is_root(link->parent))
            steps.push_back({link->parent, child, link->b.at(s)});
        if (root_[child] != ground) steps.push_back({link->multiplier, root_[child], -tau_[child]});
        program.swaps.emplace_back(child, link->multiplier);
    }
}

template void Merging::prepare(double, Program<double>&) const;
template void Merging::prepare(Complex, Program<Complex>&) const;
template void Merging::recover(double, Program<double>&) const;
template void Merging::recover(Complex, Program<Complex>&) const;

}  // namespace imor
