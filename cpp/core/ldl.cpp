// Left-looking supernodal M = L diag(L)⁻¹ Lᵀ without pivoting (Ng and Peyton, "Block sparse Cholesky
// algorithms on advanced uniprocessor computers", 1993). It serves definite, quasi-definite and complex
// symmetric matrices alike; CHOLMOD's own takes only the first, and is slower where most supernodes are
// small. The caller checks the stability by a trial solve.
#include <utility>

#include "core/outer_products.hpp"
#include "core/supernodal.hpp"

namespace imor {
namespace {

// So many columns are factored one by one; a dense matrix is cut into supernodes of so many.
constexpr Row unblocked = 8, dense_width = 384;

template <class T>
class LeftLooking {
public:
    LeftLooking(const Supernodes& nodes, Index n, T* L, T* inverse, int threads)
        : nodes_(nodes),
          L_(L),
          inverse_(inverse),
          products_(threads),
          owner_(n),
          local_(n),
          place_(n),
          waiting_(nodes.count, -1),
          next_(nodes.count),
          progress_(nodes.count) {
        for (Index k = 0; k < nodes.count; ++k)
            std::fill(&owner_[nodes.first[k]], owner_.data() + nodes.first[k + 1], k);
    }

    // entries(j, put) calls put(i, value) for the entries of column j on and below the diagonal.
    template <class Entries>
    bool factor(Index k, const Entries& entries) {
        const View<T> block = block_of(k);
        const Row first = nodes_.first[k], *rows = nodes_.row.data() + nodes_.row_start[k];
        std::fill_n(block.data, block.rows * block.cols, T(0));
        for (Row i = 0; i < block.rows; ++i) local_[rows[i]] = i;
        for (Index j = 0; j < block.cols; ++j)
            entries(first + j, [&](Index i, T value) { block(local_[i], j) = value; });
        for (Row d = waiting_[k], following; d >= 0; d = following) {
            following = next_[d];
            update(d, k);
        }
        std::iota(place_.data(), place_.data() + block.rows, 0);
        if (!factor_dense(block, inverse_ + first)) return false;
        pass_on(k, block.cols);
        return true;
    }

private:
    View<T> block_of(Index k) const {
        const Index height = nodes_.row_start[k + 1] - nodes_.row_start[k];
        return {L_ + nodes_.value_start[k], height, nodes_.first[k + 1] - nodes_.first[k], height};
    }

    // Supernode d has been used up to this row; it waits for the supernode that owns that row.
    void pass_on(Index d, Index done) {
        progress_[d] = static_cast<Row>(done);
        if (nodes_.row_start[d] + done == nodes_.row_start[d + 1]) return;
        next_[d] =
            std::exchange(waiting_[owner_[nodes_.row[nodes_.row_start[d] + done]]], static_cast<Row>(d));
    }

    // Takes the outer products of the columns of descendant d from supernode k.
    void update(Index d, Index k) {
        const View<T> whole = block_of(d), target = block_of(k);
        const View<T> source = whole.band(progress_[d], whole.rows - progress_[d]);
        const Row* rows = nodes_.row.data() + nodes_.row_start[d] + progress_[d];
        Index width = 0;
        for (Index i = 0; i < source.rows; ++i) {
            place_[i] = local_[rows[i]];
            width += place_[i] < target.cols;
        }
        pass_on(d, progress_[d] + width);
        products_.subtract({source, inverse_ + nodes_.first[d], width, place_.data(), target});
    }

    // Factors a trapezoid by halves, so that nearly all the work is matrix products.
    bool factor_dense(View<T> B, T* inverse) {
        if (B.cols <= unblocked) return factor_narrow(B, inverse);
        const Index half = B.cols / 2;
        const View<T> below = B.band(half, B.rows - half), right = below.columns(half, B.cols - half);
        if (!factor_dense(B.columns(0, half), inverse)) return false;
        products_.subtract({below.columns(0, half), inverse, right.cols, place_.data(), right});
        return factor_dense(right, inverse + half);
    }

    static bool factor_narrow(View<T> B, T* inverse) {
        bool fit = true;
        vectorized([&] {
            for (Index j = 0; j < B.cols && fit; ++j) {
                T* __restrict column = &B(0, j);
                for (Index c = 0; c < j; ++c) {
                    const T weight = times(inverse[c], B(j, c)), *__restrict earlier = &B(0, c);
                    for (Index i = j; i < B.rows; ++i) column[i] -= times(weight, earlier[i]);
                }
                inverse[j] = 1.0 / column[j];
                fit = std::isfinite(magnitude(inverse[j]) + magnitude(column[j]));
            }
        });
        return fit;
    }

    const Supernodes& nodes_;
    T *L_, *inverse_;
    OuterProducts<T> products_;
    Stream<Row> owner_, local_;  // for each row: its supernode, and its place in the present one
    std::vector<Row> place_;     // the same for the rows of an update
    // Lists of the descendants that will update each supernode, and how many of its rows each has used.
    std::vector<Row> waiting_, next_, progress_;
};

template <class T>
struct DenseFactor : Elimination<T> {
    std::unique_ptr<SymmetricFactor<T>> factor;
    void solve(Panel<T> panel, bool) const override { factor->solve(panel); }
};

template <class T, class Entries>
std::unique_ptr<SymmetricFactor<T>> factored(std::shared_ptr<const Supernodes> nodes, const Entries& entries,
                                             int threads) {
    Buffer<T> L(nodes->values);
    Stream<T> inverse(nodes->order.size());
    LeftLooking<T> elimination(*nodes, nodes->order.size(), L.data(), inverse.data(), threads);
    for (Index k = 0; k < nodes->count; ++k)
        if (!elimination.factor(k, entries)) return nullptr;
    return std::make_unique<SymmetricFactor<T>>(
        SymmetricFactor<T>{std::move(nodes), std::move(L), std::move(inverse)});
}

}  // namespace

template <class T>
std::unique_ptr<Elimination<T>> dense_ldl(const PencilMatrix& K, const std::vector<double>& signs, T s,
                                          int threads, double memory) {
    const Index n = K.size();
    const auto nodes = std::make_shared<Supernodes>(K, dense_width);
    require_memory(sizeof(T) * (nodes->values + 2.0 * dense_width * n), memory);
    const auto entries = [&](Index j, const auto& put) {
        for (Index p = K.start[j + 1] - 1; p >= K.start[j] && K.column[p] >= j; --p)
            put(K.column[p], signs[j] * K.value[p].at(s));
    };
    auto result = std::make_unique<DenseFactor<T>>();
    if (!(result->factor = factored<T>(nodes, entries, threads))) return nullptr;
    const std::vector<Row> natural(nodes->order.begin(), nodes->order.end());
    result->name = "dense LDL";
    result->work = 2.0 * nodes->values;
    result->factor_work = nodes->multiplications();
    result->equations = {natural, signs};
    result->unknowns = {natural, std::vector<double>(n, 1.0)};
    return result;
}

template std::unique_ptr<Elimination<double>> dense_ldl(const PencilMatrix&, const std::vector<double>&,
                                                        double, int, double);
template std::unique_ptr<Elimination<Complex>> dense_ldl(const PencilMatrix&, const std::vector<double>&,
                                                         Complex, int, double);

template <class T>
std::unique_ptr<SymmetricFactor<T>> ldl(std::shared_ptr<const Supernodes> nodes, const Lower<T>& M,
                                        int threads) {
    const auto entries = [&](Index j, const auto& put) {
        for (Index p = M.start[j]; p < M.start[j + 1]; ++p) put(M.row[p], M.value[p]);
    };
    return factored<T>(std::move(nodes), entries, threads);
}

template std::unique_ptr<SymmetricFactor<double>> ldl(std::shared_ptr<const Supernodes>, const Lower<double>&,
                                                      int);
template std::unique_ptr<SymmetricFactor<Complex>> ldl(std::shared_ptr<const Supernodes>,
                                                       const Lower<Complex>&, int);

}  // namespace imor
