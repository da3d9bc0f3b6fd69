// A factorization of K = sE - A that has been tried out, and refines its solutions if it has to.
#pragma once

#include <optional>

#include "core/panel.hpp"
#include "core/scaling.hpp"

namespace imor {

// The part of a solve that matters: right-hand sides are zero outside `rows`, and of a solution x only
// image · x is wanted.
struct Window {
    const Index* rows;
    SparseView image;
};

// The rows of an image that are mostly full, in the order of a panel. They then read it from end to end.
struct FullRows {
    FullRows(const SparseView& image, const Placement& placement);

    std::vector<Index> numbers;
    std::vector<Stream<double>> values;
};

template <class T>
class Factor {
public:
    // Solves for known random vectors, which shows how stable the elimination was and how singular K is.
    Factor(std::shared_ptr<const PencilMatrix> K, T s, std::unique_ptr<Elimination<T>> elimination,
           const Scaling& scaling, int threads);

    // What a run of solves with one window keeps: a panel for each thread.
    struct Workspace {
        explicit Workspace(int threads) : panels(threads) {}
        int threads() const { return static_cast<int>(panels.size()); }

        std::vector<Scratch<T>> panels;
        std::optional<FullRows> full;
    };

    // X = K⁻¹B or K⁻ᵀB, on as many threads as the workspace has places. The two must not overlap.
    void solve(View<const T> B, View<T> X, bool transposed, Workspace& workspace) const;

    // The same with B holding the window's rows and X the images. No vector of full length is stored.
    void solve(const Window& window, View<const T> B, View<T> X, bool transposed, Workspace& workspace) const;

    Row size() const { return static_cast<Row>(elimination_->equations.position.size()); }
    const std::string& name() const { return elimination_->name; }
    // Whether the residuals are as small as pivoting would make them.
    bool is_stable() const { return backward_error_ < 1e-12; }
    // The largest relative error of the trial solutions, for the equilibrated K.
    double error() const { return forward_error_; }
    // The factors themselves, and that error as they leave it, without refinement.
    const Elimination<T>& elimination() const { return *elimination_; }
    double unrefined_error() const { return unrefined_error_; }

private:
    // load(first, count, placement, rows) fills a panel with some columns, and store(...) reads their
    // solutions.
    template <class Load, class Store>
    void in_panels(Index columns, bool transposed, Workspace& workspace, const Load& load,
                   const Store& store) const;
    // Here X may be B.
    void eliminate(View<const T> B, View<T> X, bool transposed, Workspace& workspace) const;
    void refine(View<const T> B, View<T> X, bool transposed, Workspace& workspace) const;
    void subtract_product(View<const T> X, View<T> R, bool transposed, int threads) const;

    std::shared_ptr<const PencilMatrix> K_;  // null unless solutions are refined
    T s_;
    std::unique_ptr<Elimination<T>> elimination_;
    bool refines_ = false;
    double backward_error_ = 0, forward_error_ = 0, unrefined_error_ = 0;
};

}  // namespace imor
