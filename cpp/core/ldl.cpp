// Left-looking supernodal M = L diag(L)⁻¹ Lᵀ without pivoting, for complex symmetric and quasi-definite
// matrices, which CHOLMOD's supernodal code cannot take, and for those with very many small supernodes. The
// caller checks the stability by a trial solve.
#include <numeric>

#include "core/blas.hpp"
#include "core/supernodal.hpp"

namespace imor {
namespace {

constexpr Index unblocked = 8, update_width = 192;

template <class T>
class LeftLooking {
public:
    LeftLooking(const Supernodes& nodes, Index n, T* L, T* inverse, int threads)
        : nodes_(nodes),
          L_(L),
          inverse_(inverse),
          threads_(threads),
          owner_(n),
          local_(n),
          waiting_(nodes.count, -1),
          next_(nodes.count),
          progress_(nodes.count) {
        for (Index k = 0; k < nodes.count; ++k)
            std::fill(&owner_[nodes.first[k]], owner_.data() + nodes.first[k + 1], k);
    }

    bool factor(Index k, const Lower<T>& M) {
        const View<T> block = block_of(k);
        const Index first = nodes_.first[k], *rows = nodes_.row + nodes_.row_start[k];
        std::fill_n(block.data, block.rows * block.cols, T(0));
        for (Index i = 0; i < block.rows; ++i) local_[rows[i]] = i;
        for (Index j = 0; j < block.cols; ++j)
            for (Index p = M.start[first + j]; p < M.start[first + j + 1]; ++p)
                block(local_[M.row[p]], j) = M.value[p];
        for (Index d = waiting_[k], following; d >= 0; d = following) {
            following = next_[d];
            update(d, k);
        }
        if (!factor_in_place(k)) return false;
        pass_on(k, block.cols);
        return true;
    }

    bool factor_in_place(Index k) { return factor_dense(block_of(k), inverse_ + nodes_.first[k]); }

private:
    View<T> block_of(Index k) const {
        const Index height = nodes_.row_start[k + 1] - nodes_.row_start[k];
        return {L_ + nodes_.value_start[k], height, nodes_.first[k + 1] - nodes_.first[k], height};
    }

    // Supernode d has been used up to this row; it waits for the supernode that owns that row.
    void pass_on(Index d, Index done) {
        progress_[d] = done;
        if (nodes_.row_start[d] + done == nodes_.row_start[d + 1]) return;
        Index& head = waiting_[owner_[nodes_.row[nodes_.row_start[d] + done]]];
        next_[d] = head;
        head = d;
    }

    // Takes the outer products of the columns of descendant d from supernode k.
    void update(Index d, Index k) {
        const View<T> whole = block_of(d), target = block_of(k);
        const View<T> source = whole.band(progress_[d], whole.rows - progress_[d]);
        const Index* rows = nodes_.row + nodes_.row_start[d] + progress_[d];
        const Index width = std::lower_bound(rows, rows + source.rows, nodes_.first[k + 1]) - rows;
        if (static_cast<Index>(product_.size()) < source.rows * width) product_.resize(source.rows * width);
        const View<T> C{product_.data(), source.rows, width, source.rows};
        outer_product(source, inverse_ + nodes_.first[d], 0, C);
        for (Index j = 0; j < width; ++j) {
            T* column = &target(0, rows[j] - nodes_.first[k]);
            for (Index i = j; i < source.rows; ++i) column[local_[rows[i]]] += C(i, j);
        }
        pass_on(d, progress_[d] + width);
    }

    // The lower trapezoid of C = beta C - S diag(inverse) (leading rows of S)ᵀ.
    void outer_product(View<T> S, const T* inverse, double beta, View<T> C) {
        if (static_cast<Index>(scaled_.size()) < C.cols * S.cols) scaled_.resize(C.cols * S.cols);
        const View<T> top{scaled_.data(), C.cols, S.cols, C.cols};
        for (Index j = 0; j < S.cols; ++j)
            for (Index i = 0; i < C.cols; ++i) top(i, j) = times(inverse[j], S(i, j));
        const double work = 1.0 * C.rows * C.cols * S.cols;
        if (work <= 400) {
            for (Index j = 0; j < C.cols; ++j)
                for (Index i = j; i < C.rows; ++i) {
                    T sum = beta == 0 ? T(0) : C(i, j);
                    for (Index c = 0; c < S.cols; ++c) sum -= times(S(i, c), top(j, c));
                    C(i, j) = sum;
                }
            return;
        }
        const auto strip = [&](Index strip, int) {
            const Index j = strip * update_width, count = std::min(update_width, C.cols - j);
            blas::gemm<T>('N', 'T', -1, S.band(j, C.rows - j), top.band(j, count), beta,
                          C.columns(j, count).band(j, C.rows - j));
        };
        if (C.cols <= update_width) return strip(0, 0);
        parallel_for((C.cols + update_width - 1) / update_width, threads_for(work / 8, threads_), strip);
    }

    // Factors a trapezoid by halves, so that nearly all the work is matrix products.
    bool factor_dense(View<T> B, T* inverse) {
        if (B.cols <= unblocked) return factor_narrow(B, inverse);
        const Index half = B.cols / 2;
        const View<T> below = B.band(half, B.rows - half), right = below.columns(half, B.cols - half);
        if (!factor_dense(B.columns(0, half), inverse)) return false;
        outer_product(below.columns(0, half), inverse, 1, right);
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
    int threads_;
    std::vector<Index> owner_, local_;  // for each row: its supernode, its place in the present one
    std::vector<Index> waiting_, next_,
        progress_;  // lists of the descendants that will update each supernode
    std::vector<T> product_, scaled_;
};

template <class T>
struct DenseFactor : Elimination<T> {
    SymmetricFactor<T> factor;
    void solve(Panel<T> panel, bool) const override { factor.solve(panel); }
};

}  // namespace

Supernodes::Supernodes(Index n) : count(1), values(n * n), dense_(n + 4) {
    std::iota(dense_.begin(), dense_.end(), 0);
    dense_[n] = dense_[n + 2] = 0, dense_[n + 1] = n, dense_[n + 3] = values;
    order = row = dense_.data();
    first = row_start = &dense_[n];
    value_start = &dense_[n + 2];
}

template <class T>
std::unique_ptr<Elimination<T>> dense_ldl(const PencilMatrix& K, const std::vector<double>& signs, T s,
                                          int threads, double memory) {
    const Index n = K.size();
    require_memory(1.3 * sizeof(T) * n * n, memory);
    const auto nodes = std::make_shared<Supernodes>(n);
    const auto L = std::make_shared<Buffer<T>>(n * n);
    parallel_for(n, threads_for(1.0 * n * n, threads), [&](Index j, int) {
        T* column = L->data() + j * n;
        std::fill_n(column, n, T(0));
        for (Index p = K.start[j + 1] - 1; p >= K.start[j] && K.column[p] >= j; --p)
            column[K.column[p]] = signs[j] * K.value[p].at(s);
    });
    auto result = std::make_unique<DenseFactor<T>>();
    result->factor = {nodes, L, L->data(), false, std::vector<T>(n)};
    if (!LeftLooking<T>(*nodes, n, L->data(), result->factor.inverse_diagonal.data(), threads)
             .factor_in_place(0))
        return nullptr;
    const std::vector<Row> natural(nodes->order, nodes->order + n);
    result->name = "dense LDL";
    result->work = 1.0 * n * n;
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
    const auto L = std::make_shared<Buffer<T>>(nodes->values);
    std::vector<T> inverse(M.size());
    LeftLooking<T> elimination(*nodes, M.size(), L->data(), inverse.data(), threads);
    for (Index k = 0; k < nodes->count; ++k)
        if (!elimination.factor(k, M)) return nullptr;
    return std::make_unique<SymmetricFactor<T>>(
        SymmetricFactor<T>{std::move(nodes), L, L->data(), false, std::move(inverse)});
}

template std::unique_ptr<SymmetricFactor<double>> ldl(std::shared_ptr<const Supernodes>, const Lower<double>&,
                                                      int);
template std::unique_ptr<SymmetricFactor<Complex>> ldl(std::shared_ptr<const Supernodes>,
                                                       const Lower<Complex>&, int);

}  // namespace imor
