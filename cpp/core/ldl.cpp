// Left-looking supernodal M = L diag(L)⁻¹ Lᵀ without pivoting (Ng and Peyton, "Block sparse Cholesky
// algorithms on advanced uniprocessor computers", 1993). It serves definite, quasi-definite and complex
// symmetric matrices alike; CHOLMOD's own takes only the first, and is slower where most supernodes are
// small. The caller checks the stability by a trial solve.
//
// Threads first take a part of the elimination tree each, and then share the large updates of its top.
#include <atomic>
#include <numeric>
#include <utility>

#include "core/outer_products.hpp"
#include "core/subtrees.hpp"
#include "core/supernodal.hpp"

namespace imor {
namespace {

// So many columns are factored one by one; a dense matrix is cut into supernodes of so many.
constexpr Row unblocked = 8, dense_width = 384;

// What a supernode costs, in multiplications: beside those, each entry is written, and there are lists to
// keep.
double cost(double width, double height) { return width * height * (height / 2 + 50) + 3000; }
// A factor with fewer entries is done before a second thread has helped.
constexpr Index worth_sharing = 200000;

// What all threads work on. A supernode is touched only by the thread of its part, until the top is reached.
template <class T>
struct Progress {
    Progress(const Supernodes& nodes, T* L, T* inverse)
        : nodes(nodes),
          L(L),
          inverse(inverse),
          owner(nodes.owners()),
          waiting(nodes.count, -1),
          next(nodes.count),
          used(nodes.count) {}

    // The supernode that d will update next, or -1.
    Row target_of(Row d) const {
        const Index p = nodes.row_start[d] + used[d];
        return p < nodes.row_start[d + 1] ? owner[nodes.row[p]] : -1;
    }
    void enlist(Row d, Row target) { next[d] = std::exchange(waiting[target], d); }

    const Supernodes& nodes;
    T *L, *inverse;
    const std::vector<Row> owner;
    // Lists of the descendants that will update each supernode, and how many of its rows each has used.
    std::vector<Row> waiting, next, used;
};

// Factors the supernodes of one part, or of the top.
template <class T>
class LeftLooking {
public:
    LeftLooking(Progress<T>& progress, const std::vector<int>& parts, int part, int threads)
        : progress_(progress),
          nodes_(progress.nodes),
          parts_(parts),
          part_(part),
          products_(threads),
          local_(progress.owner.size()),
          place_(progress.owner.size()) {}

    // False if a pivot is zero.
    template <class Entries>
    bool run(const Entries& entries) {
        for (Row k = 0; k < nodes_.count; ++k)
            if (parts_[k] == part_ && !factor(k, entries)) return false;
        return true;
    }

    // The supernodes that have more to give to the top.
    std::vector<Row> handed_up;

private:
    // entries(j, put) calls put(i, value) for the entries of column j on and below the diagonal.
    template <class Entries>
    bool factor(Row k, const Entries& entries) {
        const View<T> block = block_of(k);
        const Row first = nodes_.first[k], *rows = nodes_.row.data() + nodes_.row_start[k];
        std::fill_n(block.data, block.rows * block.cols, T(0));
        for (Row i = 0; i < block.rows; ++i) local_[rows[i]] = i;
        for (Index j = 0; j < block.cols; ++j)
            entries(first + j, [&](Index i, T value) { block(local_[i], j) = value; });
        for (Row d = progress_.waiting[k], following; d >= 0; d = following) {
            following = progress_.next[d];
            update(d, k);
        }
        std::iota(place_.data(), place_.data() + block.rows, 0);
        if (!factor_dense(block, progress_.inverse + first)) return false;
        pass_on(k, block.cols);
        return true;
    }

    View<T> block_of(Index k) const {
        const Index height = nodes_.row_start[k + 1] - nodes_.row_start[k];
        return {progress_.L + nodes_.value_start[k], height, nodes_.first[k + 1] - nodes_.first[k], height};
    }

    // Supernode d has been used up to this row; it waits for the supernode that owns that row.
    void pass_on(Row d, Index used) {
        progress_.used[d] = static_cast<Row>(used);
        if (const Row target = progress_.target_of(d); target >= 0)
            parts_[target] == part_ ? progress_.enlist(d, target) : handed_up.push_back(d);
    }

    // Takes the outer products of the columns of descendant d from supernode k.
    void update(Row d, Row k) {
        const Index used = progress_.used[d];
        const View<T> whole = block_of(d), target = block_of(k);
        const View<T> source = whole.band(used, whole.rows - used);
        const Row* rows = nodes_.row.data() + nodes_.row_start[d] + used;
        Index width = 0;
        for (Index i = 0; i < source.rows; ++i) {
            place_[i] = local_[rows[i]];
            width += place_[i] < target.cols;
        }
        pass_on(d, used + width);
        products_.subtract({source, progress_.inverse + nodes_.first[d], width, place_.data(), target});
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

    Progress<T>& progress_;
    const Supernodes& nodes_;
    const std::vector<int>& parts_;
    int part_;
    OuterProducts<T> products_;
    // The place in the present supernode: of each row of the matrix, and of each row of an update.
    Buffer<Row> local_, place_;
};

template <class T>
struct DenseFactor : Elimination<T> {
    std::unique_ptr<SymmetricFactor<T>> factor;
    void solve(Panel<T> panel, bool) const override { factor->solve(panel); }
};

// How many of the parts have a full share of the work. A tree that is mostly a chain has only one.
int busy_parts(const Supernodes& nodes, const std::vector<int>& parts, int count) {
    std::vector<double> loads(count + 1, 1.0);
    for (Index k = 0; k < nodes.count; ++k)
        loads[parts[k]] +=
            cost(nodes.first[k + 1] - nodes.first[k], nodes.row_start[k + 1] - nodes.row_start[k]);
    loads.pop_back();
    const double heaviest = *std::max_element(loads.begin(), loads.end());
    return static_cast<int>(std::lround(std::accumulate(loads.begin(), loads.end(), 0.0) / heaviest));
}

template <class T, class Entries>
bool eliminate(Progress<T> progress, const Entries& entries, int threads) {
    const Supernodes& nodes = progress.nodes;
    const int count = threads > 1 && nodes.values >= worth_sharing ? threads : 0;
    const std::vector<int> parts = count ? partition(nodes, count, cost) : std::vector<int>(nodes.count, 0);
    const int share = count ? threads / busy_parts(nodes, parts, count) : 0;
    std::vector<std::vector<Row>> handed_up(count);
    std::atomic<bool> fit{true};
    parallel_for(count, threads, [&](Index part, int) {
        LeftLooking<T> subtrees(progress, parts, static_cast<int>(part), share);
        if (!subtrees.run(entries)) fit = false;
        handed_up[part] = std::move(subtrees.handed_up);
    });
    for (const auto& list : handed_up)
        for (const Row d : list) progress.enlist(d, progress.target_of(d));
    return fit && LeftLooking<T>(progress, parts, count, threads).run(entries);
}

template <class T, class Entries>
std::unique_ptr<SymmetricFactor<T>> factored(std::shared_ptr<const Supernodes> nodes, const Entries& entries,
                                             int threads) {
    Buffer<T> L(nodes->values);
    Stream<T> inverse(nodes->order.size());
    if (!eliminate(Progress<T>(*nodes, L.data(), inverse.data()), entries, threads)) return nullptr;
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
