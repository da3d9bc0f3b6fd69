#include "core/condensation.hpp"

#include <algorithm>

#include "core/disjoint_sets.hpp"
#include "core/ordering.hpp"

namespace imor {
namespace {

// A branch with more neighbours would fill the nodal matrix; the ordering is left to place it.
constexpr Index most_neighbours = 6;

}  // namespace

Condensation::Condensation(const PencilMatrix& K, std::vector<double> signs, const Condensation* like,
                           double solves)
    : signs_(std::move(signs)), merging_(K, signs_) {
    std::vector<signed char> diagonal_signs(K.size());
    for (Row i = 0; i < K.size(); ++i) {
        diagonal_signs[i] = static_cast<signed char>(diagonal(i).sign());
        entries_ += merging_.degree(i);
    }
    orient(diagonal_signs);
    find_branches(diagonal_signs);
    if (usable_) analyze(like, solves);
}

Entry Condensation::diagonal(Row i) const {
    Entry found{0, 0};
    merging_.for_each_entry(i, [&](Row j, Entry x) { found = j == i ? x : found; });
    return found;
}

// In each connected part, the nodes are the class with more rows that could not be eliminated as branches.
void Condensation::orient(const std::vector<signed char>& signs) {
    const Row n = static_cast<Row>(signs.size());
    DisjointSets parts(n);
    // For each row, and in the end for each part: its votes, and to break a tie the sum of its signs.
    Stream<std::pair<Index, Index>> tally(n);
    is_branch_.resize(n);
    for (Row i = 0; i < n; ++i) {
        bool free = signs[i] != 0 && merging_.degree(i) <= most_neighbours + 1;
        Index votes = 0;
        merging_.for_each_entry(i, [&](Row j, Entry) {
            free = free && (j == i || signs[j] != signs[i]);
            if (j < i) parts.join(i, j);
            if (signs[i] == 0) votes -= signs[j];  // only its neighbours can give this row a diagonal
        });
        is_branch_[i] = free;
        tally[i] = {votes + (free ? 0 : signs[i]), signs[i]};
    }
    for (Row i = 0; i < n; ++i)
        if (const Row root = parts.root(i); root != i) {
            tally[root].first += tally[i].first;
            tally[root].second += tally[i].second;
        }
    orientation_.resize(n);
    for (Row i = 0; i < n; ++i) orientation_[i] = tally[parts.root(i)] < std::pair<Index, Index>() ? -1 : 1;
}

void Condensation::find_branches(const std::vector<signed char>& signs) {
    const Row n = static_cast<Row>(signs.size());
    for (Row i = 0; i < n; ++i) is_branch_[i] = is_branch_[i] && signs[i] != orientation_[i];
    nodes_.reserve(n);
    for (Row i = 0; i < n; ++i) {
        if (!merging_.is_root(i) || is_branch_[i]) continue;
        nodes_.push_back(i);
        if (signs[i] != 0) continue;
        bool gets_diagonal = false, is_constraint = merging_.degree(i) > 0;
        merging_.for_each_entry(i, [&](Row j, Entry) {
            gets_diagonal = gets_diagonal || is_branch_[j];
            is_constraint = is_constraint && signs[j] != 0;
        });
        usable_ = usable_ && (gets_diagonal || is_constraint);
    }
}

void Condensation::analyze(const Condensation* like, double solves) {
    position_.assign(signs_.size(), -1);
    Row next = 0;
    for (const Row i : nodes_) position_[i] = next++;
    for (Row& place : position_) place = place < 0 ? next++ : place;
    if (nodes_.empty()) return;
    pattern_ = nodal_pattern();
    supernodes_ = like && like->pattern_ == pattern_ ? like->supernodes_ : analyzed(pattern_, solves);
    for (Row k = 0; k < pattern_.size(); ++k) position_[nodes_[supernodes_->order[k]]] = k;
}

// Calls f(j, value) for the terms of row i of the Schur complement; a column may come more than once.
template <class T, class F>
void Condensation::for_each_entry(Row i, T s, const F& f) const {
    merging_.for_each_entry(i, [&](Row k, Entry x) {
        if (!is_branch_[k]) return f(k, x.at(s));
        const T weight = -x.at(s) / diagonal(k).at(s);
        merging_.for_each_entry(k, [&](Row j, Entry y) {
            if (j != k) f(j, weight * y.at(s));
        });
    });
}

Pattern Condensation::nodal_pattern() const {
    Pattern pattern;
    pattern.start.reserve(nodes_.size() + 1);
    pattern.row.reserve(entries_);
    std::vector<Row> last_seen(signs_.size(), -1);
    for (const Row node : nodes_) {
        for_each_entry(node, 1.0, [&](Row j, double) {
            if (std::exchange(last_seen[j], node) != node) pattern.row.push_back(position_[j]);
        });
        pattern.start.push_back(static_cast<Index>(pattern.row.size()));
    }
    return pattern;
}

// The nodes are taken in their given order, in which the processor can foresee what is read.
template <class T>
Lower<T> Condensation::nodal_matrix(T s) const {
    Lower<T> lower(pattern_, [&](Row k) { return position_[nodes_[k]]; });
    std::vector<Row> place(signs_.size(), 0);  // within the present column, if the row found there agrees
    for (const Row node : nodes_) {
        const Row column = position_[node];
        const double sign = orientation_[node];
        Row* rows = lower.row.data() + lower.start[column];
        T* values = lower.value.data() + lower.start[column];
        Row count = 0;
        for_each_entry(node, s, [&](Row j, T value) {
            if (position_[j] < column) return;
            if (place[j] >= count || rows[place[j]] != position_[j]) rows[place[j] = count++] = position_[j];
            values[place[j]] += sign * value;
        });
    }
    return lower;
}

template <class T>
Program<T> Condensation::program(T s) const {
    Program<T> program;
    merging_.prepare(s, program);
    for (Row k = 0; k < static_cast<Row>(is_branch_.size()); ++k) {
        if (!is_branch_[k]) continue;
        const T inverse = 1.0 / diagonal(k).at(s);
        program.before.push_back({k, k, inverse});
        merging_.for_each_entry(k, [&](Row j, Entry x) {
            if (j == k) return;
            program.before.push_back({j, k, x.at(s)});
            program.after.push_back({k, j, inverse * x.at(s)});
        });
    }
    for (const Row i : nodes_)
        if (orientation_[i] < 0) program.before.push_back({i, i, -1.0});
    merging_.recover(s, program);
    for (auto* steps : {&program.before, &program.after})
        for (Step<T>& step : *steps)
            step.target = position_[step.target], step.source = position_[step.source];
    for (auto& [i, j] : program.swaps) i = position_[i], j = position_[j];
    return program;
}

template <class T>
std::unique_ptr<Elimination<T>> Condensation::factor(T s, int threads, double memory) const {
    auto result = std::make_unique<Condensed<T>>();
    result->name = "substitution";
    const Index values = supernodes_ ? supernodes_->values : 0, n = static_cast<Index>(signs_.size());
    require_memory(sizeof(T) * (values + 1.0 * entries_ + 16.0 * n), memory);
    result->program = program(s);
    result->work = 2.0 * values + n;
    result->factor_work = entries_ + (supernodes_ ? supernodes_->multiplications() : 0);
    if (supernodes_) {
        result->name = "CHOLMOD+LDL";
        result->nodal = ldl(supernodes_, nodal_matrix(s), threads);
        if (!result->nodal) return nullptr;
    }
    result->equations = {position_, signs_};
    result->unknowns = {position_, std::vector<double>(signs_.size(), 1.0)};
    return result;
}

template std::unique_ptr<Elimination<double>> Condensation::factor(double, int, double) const;
template std::unique_ptr<Elimination<Complex>> Condensation::factor(Complex, int, double) const;

}  // namespace imor
