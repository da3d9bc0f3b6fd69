#include "core/factor.hpp"

#include <limits>

#include "core/products.hpp"

namespace imor {
namespace {

constexpr Index trials = 2, long_row = 100;
constexpr int most_refinements = 8, widest = 8;
// Rows lie in a panel in no order that the processor could foresee, so they are fetched this far ahead.
constexpr Index ahead = 24;

// Uniform in (-1, 1), from a fixed sequence.
double next_random(std::uint64_t& state) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return static_cast<double>(state >> 11) * 0x1p-52 - 1;
}

// The largest of size(i, j); infinite if one is not a number.
template <class F>
double largest(Index rows, const F& size) {
    double top = 0;
    for (Index j = 0; j < trials; ++j)
        for (Index i = 0; i < rows; ++i) {
            const double x = size(i, j);
            if (std::isnan(x)) return std::numeric_limits<double>::infinity();
            top = std::max(top, x);
        }
    return top;
}

template <class T>
void copy(View<const T> from, View<T> to) {
    for (Index j = 0; j < from.cols; ++j) std::copy_n(&from(0, j), from.rows, &to(0, j));
}

// X += D. Returns the largest relative change of a column.
template <class T>
double add(View<const T> D, View<T> X) {
    double change = 0;
    for (Index j = 0; j < X.cols; ++j) {
        double moved = 0, size = 0;
        for (Index i = 0; i < X.rows; ++i)
            X(i, j) += D(i, j), moved += magnitude(D(i, j)), size += magnitude(X(i, j));
        if (size > 0) change = std::max(change, moved / size);
    }
    return change;
}

template <class T, class L>
void load(View<const T> B, const Placement& placement, L* rows) {
    for (Index i = 0; i < B.rows; ++i) {
        if (i + ahead < B.rows) __builtin_prefetch(rows + placement.position[i + ahead], 1);
        L& row = rows[placement.position[i]];
        if (B.cols * sizeof(T) < sizeof(L)) row = L{};
        for (int j = 0; j < B.cols; ++j) row.set(j, placement.scale[i] * B(i, j));
    }
}

template <class T, class L>
void store(const L* rows, const Placement& placement, View<T> X) {
    for (Index i = 0; i < X.rows; ++i) {
        if (i + ahead < X.rows) __builtin_prefetch(rows + placement.position[i + ahead]);
        const L& row = rows[placement.position[i]];
        for (int j = 0; j < X.cols; ++j) X(i, j) = placement.scale[i] * row.get(j);
    }
}

template <class T, class L>
void load(const Window& window, View<const T> B, const Placement& placement, L* rows) {
    std::fill_n(rows, placement.position.size(), L{});
    for (Index i = 0; i < B.rows; ++i) {
        if (i + ahead < B.rows) __builtin_prefetch(rows + placement.position[window.rows[i + ahead]], 1);
        L& row = rows[placement.position[window.rows[i]]];
        for (int j = 0; j < B.cols; ++j) row.set(j, placement.scale[window.rows[i]] * B(i, j));
    }
}

bool is_full(const SparseView& M, Index i) { return 2 * (M.start[i + 1] - M.start[i]) > M.cols; }

template <class T, class L>
void store(const FullRows& full, const L* rows, View<T> X) {
    for (std::size_t k = 0; k < full.numbers.size(); k += 2) {  // two at a time, the last one perhaps twice
        const std::size_t next = std::min(k + 1, full.numbers.size() - 1);
        const Stream<double>&a = full.values[k], &b = full.values[next];
        L first{}, second{};
        for (std::size_t i = 0; i < a.size(); ++i)
            first.subtract(-a[i], rows[i]), second.subtract(-b[i], rows[i]);
        for (int j = 0; j < X.cols; ++j)
            X(full.numbers[k], j) = first.get(j), X(full.numbers[next], j) = second.get(j);
    }
}

// All but the full rows.
template <class T, class L>
void store(const Window& window, const L* rows, const Placement& placement, View<T> X) {
    const SparseView& M = window.image;
    for (Index i = 0; i < X.rows; ++i) {
        if (is_full(M, i)) continue;
        L sum{};
        for (Index p = M.start[i]; p < M.start[i + 1]; ++p) {
            if (p + ahead < M.entries()) __builtin_prefetch(rows + placement.position[M.column[p + ahead]]);
            sum.subtract(-M.value[p] * placement.scale[M.column[p]], rows[placement.position[M.column[p]]]);
        }
        for (int j = 0; j < X.cols; ++j) X(i, j) = sum.get(j);
    }
}

// The widest panel that still gives each thread one.
int panel_width(Index columns, int threads) {
    const Index share = (columns + threads - 1) / threads;
    return share > 4 ? widest : share > 2 ? 4 : 2;
}

// R -= K X for the rows first .. end - 1, in place: for so few columns a panel would only be one more copy.
template <class T>
void subtract_short_rows(const PencilMatrix& K, Row first, Row end, T s, View<const T> X, View<T> R) {
    for (Row i = first; i < end; ++i) {
        T sums[trials] = {};
        for (Index p = K.start[i]; p < K.start[i + 1]; ++p)
            for (Index j = 0; j < trials; ++j) sums[j] += times(K.value[p].at(s), X(K.column[p], j));
        for (Index j = 0; j < trials; ++j) R(i, j) -= sums[j];
    }
}

// r -= K x or Kᵀ x, for the rows first .. end - 1 of K.
template <class T, class L>
void subtract_rows(const PencilMatrix& K, Row first, Row end, T s, bool transposed, const L* x, L* r) {
    for (Row i = first; i < end; ++i) {
        if (transposed) {
            for (Index p = K.start[i]; p < K.start[i + 1]; ++p)
                r[K.column[p]].subtract(K.value[p].at(s), x[i]);
            continue;
        }
        L sum = r[i], other{};  // two sums, so that neither waits for its last term
        Index p = K.start[i];
        for (; p + 1 < K.start[i + 1]; p += 2) {
            sum.subtract(K.value[p].at(s), x[K.column[p]]);
            other.subtract(K.value[p + 1].at(s), x[K.column[p + 1]]);
        }
        if (p < K.start[i + 1]) sum.subtract(K.value[p].at(s), x[K.column[p]]);
        sum.subtract(-1.0, other);
        r[i] = sum;
    }
}

}  // namespace

FullRows::FullRows(const SparseView& M, const Placement& placement) {
    for (Index i = 0; i < M.rows; ++i) {
        if (!is_full(M, i)) continue;
        Stream<double>& row = values.emplace_back(M.cols, 0.0);
        for (Index p = M.start[i]; p < M.start[i + 1]; ++p)
            row[placement.position[M.column[p]]] = M.value[p] * placement.scale[M.column[p]];
        numbers.push_back(i);
    }
}

template <class T>
Factor<T>::Factor(std::shared_ptr<const PencilMatrix> K, T s, std::unique_ptr<Elimination<T>> elimination,
                  const Scaling& scaling, int threads)
    : K_(std::move(K)), s_(s), elimination_(std::move(elimination)) {
    const Index n = size();
    Dense<T> known(n, trials), X(n, trials), R(n, trials), B = Dense<T>::zeros(n, trials);
    Workspace workspace(1);
    std::uint64_t state = 1;
    for (Index j = 0; j < trials; ++j)
        for (Index i = 0; i < n; ++i) known(i, j) = next_random(state) * scaling.columns[i];
    subtract_product(known, B, false, threads);  // so X should become -known
    eliminate(B, X, false, workspace);
    const double right = largest(n, [&](Index i, Index j) { return magnitude(B(i, j)) * scaling.rows[i]; });
    // Refinement doubles the cost of a solve, which a small matrix can afford for its last digits.
    const double wanted = elimination_->work < 1e6 ? 1e-15 : 5e-13;
    const auto judge = [&] {
        copy<T>(B, R);
        subtract_product(X, R, false, threads);
        const double residual =
            largest(n, [&](Index i, Index j) { return magnitude(R(i, j)) * scaling.rows[i]; });
        forward_error_ = largest(
            n, [&](Index i, Index j) { return magnitude(X(i, j) + known(i, j)) / scaling.columns[i]; });
        backward_error_ = residual / (right + 1 + forward_error_);
    };
    judge();
    unrefined_error_ = forward_error_;
    // An ill-conditioned matrix may have far better conditioned solutions, such as the smooth ones of a
    // circuit with tiny resistors. Those gain from refinement even when the residual for a random one is
    // small.
    refines_ = backward_error_ > wanted || forward_error_ > 1e-10;
    if (backward_error_ > wanted && std::isfinite(backward_error_)) refine(B, X, false, workspace), judge();
    if (!refines_) K_.reset();
}

template <class T>
void Factor<T>::solve(View<const T> B, View<T> X, bool transposed, Workspace& workspace) const {
    eliminate(B, X, transposed, workspace);
    if (refines_) refine(B, X, transposed, workspace);
}

template <class T>
void Factor<T>::solve(const Window& window, View<const T> B, View<T> X, bool transposed,
                      Workspace& workspace) const {
    if (refines_) {
        const Dense<T> right = Dense<T>::zeros(size(), B.cols), whole(size(), B.cols);
        for (Index j = 0; j < B.cols; ++j)
            for (Index i = 0; i < B.rows; ++i) right(window.rows[i], j) = B(i, j);
        solve(right, whole, transposed, workspace);
        return multiply<T>(window.image, whole, X, workspace.threads());
    }
    if (!workspace.full)
        workspace.full.emplace(window.image, transposed ? elimination_->equations : elimination_->unknowns);
    in_panels(
        B.cols, transposed, workspace,
        [&](Index first, Index count, const Placement& at, auto* rows) {
            load(window, B.columns(first, count), at, rows);
        },
        [&](Index first, Index count, const Placement& at, auto* rows) {
            store(window, rows, at, X.columns(first, count));
            store(*workspace.full, rows, X.columns(first, count));
        });
}

// Until the corrections stop shrinking, or the next would be lost in rounding.
template <class T>
void Factor<T>::refine(View<const T> B, View<T> X, bool transposed, Workspace& workspace) const {
    const Dense<T> D(B.rows, B.cols);
    double before = 1;
    for (int step = 0; step < most_refinements; ++step) {
        copy<T>(B, D);
        subtract_product(X, D, transposed, workspace.threads());
        eliminate(D, D, transposed, workspace);
        const double change = add<T>(D, X), rate = change / before;
        if (!(rate < 0.5) || change * rate < 1e-16) break;
        before = change;
    }
}

template <class T>
template <class Load, class Store>
void Factor<T>::in_panels(Index columns, bool transposed, Workspace& workspace, const Load& load,
                          const Store& store) const {
    const Elimination<T>& lu = *elimination_;
    const int threads = threads_for(lu.work * columns, workspace.threads());
    const int width = panel_width(columns, threads);
    parallel_for((columns + width - 1) / width, threads, [&](Index k, int worker) {
        const Panel<T> panel{workspace.panels[worker].room(Index{size()} * width), width};
        const Index first = k * width, count = std::min<Index>(width, columns - first);
        panel.with_rows(
            [&](auto* rows) { load(first, count, transposed ? lu.unknowns : lu.equations, rows); });
        lu.solve(panel, transposed);
        panel.with_rows(
            [&](auto* rows) { store(first, count, transposed ? lu.equations : lu.unknowns, rows); });
    });
}

template <class T>
void Factor<T>::eliminate(View<const T> B, View<T> X, bool transposed, Workspace& workspace) const {
    in_panels(
        B.cols, transposed, workspace,
        [&](Index first, Index count, const Placement& at, auto* rows) {
            load(B.columns(first, count), at, rows);
        },
        [&](Index first, Index count, const Placement& at, auto* rows) {
            store(rows, at, X.columns(first, count));
        });
}

template <class T>
void Factor<T>::subtract_product(View<const T> X, View<T> R, bool transposed, int threads) const {
    const PencilMatrix& K = *K_;
    const Index n = K.size();
    threads = threads_for(1.0 * K.entries() * X.cols, threads);
    // Long rows are shared out among the threads, so that K is read once; otherwise the columns of X are.
    const int bands = !transposed && K.entries() > long_row * n ? threads : 1;
    if (!transposed && X.cols == trials && K.entries() <= long_row * n)
        return parallel_for(threads, threads, [&](Index k, int) {
            subtract_short_rows(K, static_cast<Row>(n * k / threads), static_cast<Row>(n * (k + 1) / threads),
                                s_, X, R);
        });
    const int width = panel_width(X.cols, threads / bands);
    parallel_for((X.cols + width - 1) / width * bands, threads, [&](Index k, int) {
        const Buffer<T> storage(2 * n * width);
        const Index first = k / bands * width, count = std::min<Index>(width, X.cols - first);
        const Row top = static_cast<Row>(n * (k % bands) / bands);
        const Row end = static_cast<Row>(n * (k % bands + 1) / bands);
        Panel<T>{storage.data(), width}.with_rows([&](auto* x) {
            auto* r = x + n;
            for (Index i = 0; i < n; ++i) {
                x[i] = r[i] = std::remove_pointer_t<decltype(x)>{};
                for (int j = 0; j < count; ++j) x[i].set(j, X(i, first + j));
                for (int j = 0; j < count && i >= top && i < end; ++j) r[i].set(j, R(i, first + j));
            }
            subtract_rows(K, top, end, s_, transposed, x, r);
            for (Index i = top; i < end; ++i)
                for (int j = 0; j < count; ++j) R(i, first + j) = r[i].get(j);
        });
    });
}

template class Factor<double>;
template class Factor<Complex>;

}  // namespace imor
