// Chooses how to factor sE - A, and keeps the analyses that all shifts share.
#pragma once

#include <tuple>

#include "core/condensation.hpp"
#include "core/factor.hpp"
#include "core/lu.hpp"

namespace imor {

class Pencil {
public:
    // The rows of E and A must be sorted, without duplicates. `like` may be an earlier pencil of that
    // pattern. `solves` tells about how many lone right-hand sides will come, if they are many.
    Pencil(const SparseView& E, const SparseView& A, const Pencil* like, double solves);

    // The symmetric route where it applies and proves stable, else LU with pivoting. Nothing if a pivot is
    // zero. Several threads may call it at once.
    template <class T>
    std::unique_ptr<Factor<T>> factor(T s, int threads, double memory, const Scaling& start = {});

private:
    double density() const { return K_->entries() / (1.0 * K_->size() * K_->size()); }

    std::shared_ptr<const PencilMatrix> K_;
    std::unique_ptr<Condensation> condensation_;
    std::vector<double> dense_signs_;  // of a dense symmetric pencil
    std::tuple<SparseLU<double>, SparseLU<Complex>> sparse_{false, false}, strict_{true, true};
};

// Whether the symmetric matrix M has a Cholesky factorization.
bool is_positive_definite(const SparseView& M, double memory);

}  // namespace imor
