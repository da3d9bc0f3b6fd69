#include "core/pencil.hpp"

#include "core/ordering.hpp"
#include "core/symmetry.hpp"

namespace imor {
namespace {

// Above these shares of nonzero entries, LAPACK beats the symmetric route and UMFPACK.
constexpr double full = 0.7, crowded = 0.1;
// Under this size a matrix counts as sparse unless it is full.
constexpr Row small = 100;
// From this size and share on, a symmetric matrix is factored as a dense one, at half the work of LAPACK's
// LU.
constexpr Row large = 1000;
constexpr double mostly = 0.4;

PencilMatrix combined(const SparseView& E, const SparseView& A) {
    PencilMatrix K;
    K.reserve(A.rows, E.entries() + A.entries());
    for (Index i = 0; i < A.rows; ++i) {
        for (Index p = E.start[i], q = A.start[i]; p < E.start[i + 1] || q < A.start[i + 1];) {
            const Row in_E = p < E.start[i + 1] ? E.column[p] : INT32_MAX;
            const Row in_A = q < A.start[i + 1] ? A.column[q] : INT32_MAX;
            const Entry x{in_E <= in_A ? E.value[p++] : 0, in_A <= in_E ? A.value[q++] : 0};
            if (x.e != 0 || x.a != 0) K.push(std::min(in_E, in_A), x);
        }
        K.end_row();
    }
    return K;
}

}  // namespace

Pencil::Pencil(const SparseView& E, const SparseView& A, const Pencil* like, double solves)
    : K_(std::make_shared<PencilMatrix>(combined(E, A))) {
    if (density() > full && K_->size() < large) return;
    if (auto signs = symmetrizing_signs(*K_); signs && density() > mostly && K_->size() >= large) {
        dense_signs_ = std::move(*signs);
    } else if (signs) {
        condensation_ = std::make_unique<Condensation>(*K_, std::move(*signs),
                                                       like ? like->condensation_.get() : nullptr, solves);
        if (!condensation_->is_usable()) condensation_.reset();
    }
}

template <class T>
std::unique_ptr<Factor<T>> Pencil::factor(T s, int threads, double memory, const Scaling& start) {
    if (K_->entries() < K_->size()) return nullptr;
    const FlushSubnormals flush;
    const Scaling scaling = equilibrate(*K_, s, start);
    const auto tried = [&](std::unique_ptr<Elimination<T>> elimination) {
        return elimination ? std::make_unique<Factor<T>>(K_, s, std::move(elimination), scaling, threads)
                           : nullptr;
    };
    const auto if_stable = [&](std::unique_ptr<Elimination<T>> elimination) {
        auto factor = tried(std::move(elimination));
        return factor && factor->is_stable() ? std::move(factor) : nullptr;
    };
    if (condensation_)
        if (auto factor = if_stable(condensation_->factor(s, threads, memory))) return factor;
    if (!dense_signs_.empty())
        if (auto factor = if_stable(dense_ldl(*K_, dense_signs_, s, threads, memory))) return factor;
    if (density() > (K_->size() < small ? full : crowded)) return tried(dense_lu(*K_, s, scaling, memory));
    if (auto factor = if_stable(std::get<SparseLU<T>>(sparse_).factor(*K_, s, scaling, memory)))
        return factor;
    return tried(std::get<SparseLU<T>>(strict_).factor(*K_, s, scaling, memory));
}

template std::unique_ptr<Factor<double>> Pencil::factor(double, int, double, const Scaling&);
template std::unique_ptr<Factor<Complex>> Pencil::factor(Complex, int, double, const Scaling&);

bool is_positive_definite(const SparseView& M, double memory) {
    if (M.entries() < M.rows) return false;
    Pattern pattern;
    pattern.start.assign(M.start, M.start + M.rows + 1);
    pattern.row.assign(M.column, M.column + M.entries());
    const auto nodes = analyzed(pattern);
    require_memory(8.0 * nodes->values, memory);
    const std::vector<Row> position = inverse_of(nodes->order);
    Lower<double> lower(pattern, [&](Row i) { return position[i]; });
    for (Row j = 0; j < pattern.size(); ++j)
        for (Index p = M.start[j], q = lower.start[position[j]]; p < M.start[j + 1]; ++p)
            if (position[M.column[p]] >= position[j]) {
                lower.row[q] = position[M.column[p]];
                lower.value[q++] = M.value[p];
            }
    pattern = {};
    const auto factor = ldl(nodes, lower, 1);
    return factor && *std::min_element(factor->inverse_diagonal.begin(), factor->inverse_diagonal.end()) > 0;
}

}  // namespace imor
