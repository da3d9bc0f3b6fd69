// The symmetric route. After the merging, the branches (rows whose diagonal has the other sign than the
// nodes', and that touch no other branch) are eliminated. What is left of an RLC network is its nodal
// admittance matrix: positive definite at a real s > 0, and complex symmetric elsewhere.
#pragma once

#include <algorithm>

#include "core/merging.hpp"
#include "core/supernodal.hpp"

namespace imor {

// The factors that a `Condensation` makes. The nodal unknowns are the leading rows of a panel, and no step
// after the nodal solve changes them.
template <class T>
class Condensed : public Elimination<T> {
public:
    Program<T> program;
    std::unique_ptr<SymmetricFactor<T>> nodal;

    void solve(Panel<T> panel, bool) const override {
        run(program.before, panel);
        if (nodal) nodal->solve(panel);
        run(program.after, panel);
        for (const auto& [i, j] : program.swaps)
            std::swap_ranges(panel.data + Index{i} * panel.width, panel.data + (Index{i} + 1) * panel.width,
                             panel.data + Index{j} * panel.width);
    }

private:
    static void run(const std::vector<Step<T>>& steps, Panel<T> panel) {
        panel.with_rows([&](auto* x) {
            for (const auto& [target, source, factor] : steps)
                target == source ? x[target].scale(factor) : x[target].subtract(factor, x[source]);
        });
    }
};

class Condensation {
public:
    // diag(signs) K must be symmetric, and K must outlive this. If `like` has the same nodal pattern, its
    // ordering and symbolic analysis are used again.
    Condensation(const PencilMatrix& K, std::vector<double> signs, const Condensation* like, double solves);

    // False when two neighbours both keep a zero on the diagonal, so that elimination would need pivoting.
    bool is_usable() const { return usable_; }

    // Nothing if a pivot is zero.
    template <class T>
    std::unique_ptr<Elimination<T>> factor(T s, int threads, double memory) const;

private:
    // These work on the merged matrix. `signs` are those of its diagonal.
    Entry diagonal(Row i) const;
    void orient(const std::vector<signed char>& signs);
    void find_branches(const std::vector<signed char>& signs);
    void analyze(const Condensation* like, double solves);
    template <class T, class F>
    void for_each_entry(Row i, T s, const F& f) const;
    Pattern nodal_pattern() const;
    template <class T>
    Lower<T> nodal_matrix(T s) const;
    template <class T>
    Program<T> program(T s) const;

    std::vector<double> signs_;
    Merging merging_;
    std::vector<signed char> orientation_;  // makes the diagonal of the nodes positive
    std::vector<char> is_branch_;
    std::vector<Row> nodes_;     // ascending
    std::vector<Row> position_;  // each row's place in a panel: the nodes lead, in the order of elimination
    Pattern pattern_;            // of the nodal matrix, with the nodes ascending
    std::shared_ptr<const Supernodes> supernodes_;
    Index entries_ = 0;  // of the merged matrix
    bool usable_ = true;
};

}  // namespace imor
