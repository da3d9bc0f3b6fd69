// Block Gram-Schmidt, twice, in matrix products on the weighted rows alone.
//
// Within a block, a pivoted Cholesky factorization of the Gram matrix does the work. It resolves only five
// digits of dependence at a time, so columns that it cannot judge wait for another round against the grown
// basis. Each working column carries its coefficients in [V, X], by which the unweighted rows follow at the
// end.
#include <stdexcept>

#include "core/arnoldi.hpp"
#include "core/tall_products.hpp"

namespace imor {
namespace {

constexpr Index chunk = 4096;
// A pivot of the Gram matrix below this share of its diagonal entry is too inexact to use.
constexpr double resolution = 1e-10;

// Calls f(first, count, worker) for bands of rows.
template <class F>
void for_bands(Index rows, int threads, const F& f) {
    parallel_for((rows + chunk - 1) / chunk, threads,
                 [&](Index k, int worker) { f(k * chunk, std::min(chunk, rows - k * chunk), worker); });
}

// Qᴴ Y.
template <class T>
Dense<T> inner(View<const T> Q, View<const T> Y, int threads) {
    std::vector<Dense<T>> sums;
    for (int k = 0; k < threads; ++k) sums.push_back(Dense<T>::zeros(Q.cols, Y.cols));
    for_bands(Q.cols ? Q.rows : 0, threads, [&](Index first, Index count, int worker) {
        add_inner_products(Q.band(first, count), Y.band(first, count), sums[worker]);
    });
    for (int k = 1; k < threads; ++k)
        for (Index p = 0; p < Q.cols * Y.cols; ++p) sums[0].data[p] += sums[k].data[p];
    return std::move(sums[0]);
}

// Y = beta Y + alpha Q H.
template <class T>
void combine(double alpha, View<const T> Q, View<const T> H, double beta, View<T> Y, int threads) {
    for_bands(Q.cols ? Q.rows : 0, threads, [&](Index first, Index count, int) {
        add_combinations(alpha, Q.band(first, count), H, beta, Y.band(first, count));
    });
}

// Gram-Schmidt on the Gram matrix G, longest remainder first.
template <class T>
struct Selection {
    Selection(View<const T> G, double shortest, Index most)
        : mix(Dense<T>::zeros(G.cols, G.cols)), open(G.cols, true) {
        const Index k = G.cols;
        Dense<T> R(k, k);  // R(j, c) = ⟨column c, new vector j⟩
        std::vector<double> left(k);
        for (Index c = 0; c < k; ++c) left[c] = std::real(G(c, c)), open[c] = left[c] > shortest * shortest;
        for (; count < std::min(k, most); ++count) {
            Index pivot = -1;
            for (Index c = 0; c < k; ++c)
                if (open[c] && left[c] > std::max(shortest * shortest, resolution * std::real(G(c, c))))
                    pivot = pivot < 0 || left[c] > left[pivot] ? c : pivot;
            if (pivot < 0) break;
            const double inverse = 1 / std::sqrt(left[pivot]);
            open[pivot] = false;
            for (Index c = 0; c < k; ++c) {
                T r = G(pivot, c), m = c == pivot ? 1 : 0;
                for (Index j = 0; j < count; ++j)
                    r -= times(conjugate(R(j, pivot)), R(j, c)), m -= times(R(j, pivot), mix(c, j));
                R(count, c) = r * inverse;
                mix(c, count) = m * inverse;
                left[c] -= std::norm(R(count, c));
            }
        }
    }

    View<const T> coefficients() const { return mix.columns(0, count); }

    Dense<T> mix;            // the new vectors are the columns times this
    std::vector<bool> open;  // neither used nor too short
    Index count = 0;
};

template <class T>
class GramSchmidt {
public:
    GramSchmidt(const Space<T>& space, Index size, View<const T> X, int threads, Scratch<T>& scratch)
        : space_(space),
          X_(X),
          old_(size),
          size_(size),
          threads_(threads),
          Y_{scratch.room(2 * space.head.rows * X.cols), space.head.rows, X.cols,
             std::max<Index>(space.head.rows, 1)},
          Z_{Y_.data + Y_.rows * Y_.cols, Y_.rows, Y_.cols, Y_.stride},
          y_(Dense<T>::zeros(size + X.cols, X.cols)),
          z_(size + X.cols, X.cols),
          accepted_(size + X.cols, X.cols) {
        parallel_for(X.cols, threads, [&](Index j, int) { load(j); });
    }

    Index run(double tol) {
        for (Index active = X_.cols; active > 0 && size_ < space_.V.cols;) {
            const View<T> Y = Y_.columns(0, active), y = y_.columns(0, active);
            project(Y, y);
            const Selection<T> first(inner<T>(Y, Y, threads_), tol, space_.V.cols - size_);
            if (first.count == 0) break;
            const View<T> Z = Z_.columns(0, first.count), z = z_.columns(0, first.count);
            combine<T>(1, Y, first.coefficients(), 0, Z, threads_);
            combine<T>(1, y, first.coefficients(), 0, z, 1);
            project(Z, z);
            const Selection<T> second(inner<T>(Z, Z, threads_), 0.5, first.count);
            combine<T>(1, Z, second.coefficients(), 0, space_.head.columns(size_, second.count), threads_);
            combine<T>(1, z, second.coefficients(), 0, accepted_.columns(size_ - old_, second.count), 1);
            size_ += second.count;
            active = keep(first.open);
        }
        form_vectors();
        return size_;
    }

private:
    // Column j of Y is the weighted column j of X, at unit length.
    void load(Index j) {
        double top = 0, sum = 0;
        for (Index i = 0; i < Y_.rows; ++i) {
            Y_(i, j) = space_.weights[i] * X_(space_.rows[i], j);
            top = std::max(top, magnitude(Y_(i, j))), sum += 0 * magnitude(Y_(i, j));
        }
        if (sum != 0) throw std::overflow_error("a vector is not finite");
        const double down = top > 1e-300 ? 1 / top : 0;
        for (Index i = 0; i < Y_.rows; ++i) sum += std::norm(down * Y_(i, j));
        const double scale = sum > 0 ? down / std::sqrt(sum) : 0;
        for (Index i = 0; i < Y_.rows; ++i) Y_(i, j) *= scale;
        y_(old_ + j, j) = scale;
    }

    void project(View<T> Y, View<T> y) {
        const View<const T> Q = space_.head.columns(0, size_);
        const Dense<T> H = inner<T>(Q, Y, threads_);
        combine<T>(-1, Q, H, 1, Y, threads_);
        combine<T>(-1, accepted_.columns(0, size_ - old_), H.band(old_, size_ - old_), 1, y, 1);
        for (Index j = 0; j < y.cols; ++j)
            for (Index i = 0; i < old_; ++i) y(i, j) -= H(i, j);
    }

    Index keep(const std::vector<bool>& open) {
        Index kept = 0;
        for (Index j = 0; j < static_cast<Index>(open.size()); ++j) {
            if (open[j] && kept < j)
                std::copy_n(&Y_(0, j), Y_.rows, &Y_(0, kept)), std::copy_n(&y_(0, j), y_.rows, &y_(0, kept));
            kept += open[j];
        }
        return kept;
    }

    void form_vectors() const {
        const Index count = size_ - old_;
        const View<T> fresh = space_.V.columns(old_, count), mix = accepted_.columns(0, count);
        const Index done = space_.head.data == space_.V.data ? space_.head.rows : 0;
        if (space_.head.rows < fresh.rows)
            for_bands(fresh.rows - done, threads_, [&](Index offset, Index rows, int) {
                const Index first = done + offset;
                add_combinations(1, X_.band(first, rows), mix.band(old_, X_.cols), 0,
                                 fresh.band(first, rows));
                if (old_ > 0)
                    add_combinations(1, space_.V.columns(0, old_).band(first, rows), mix.band(0, old_), 1,
                                     fresh.band(first, rows));
            });
        parallel_for(done ? 0 : count, threads_, [&](Index j, int) {
            for (Index i = 0; i < space_.head.rows; ++i)
                fresh(space_.rows[i], j) = space_.head(i, old_ + j) / space_.weights[i];
        });
    }

    const Space<T>& space_;
    View<const T> X_;
    Index old_, size_;
    int threads_;
    View<T> Y_, Z_;              // the columns that wait, and those between their two passes
    Dense<T> y_, z_, accepted_;  // the coefficients of Y, of Z, and of the new vectors
};

}  // namespace

template <class T>
Index orthonormalize(const Space<T>& space, Index size, View<const T> X, double tol, int threads,
                     Scratch<T>& scratch) {
    constexpr Index widest = 128;  // the work on the Gram matrix is cubic in this, and not BLAS
    threads = threads_for(0.1 * space.head.rows * X.cols * (size + X.cols), threads);
    for (Index j = 0; j < X.cols && size < space.V.cols; j += widest)
        size = GramSchmidt<T>(space, size, X.columns(j, std::min(widest, X.cols - j)), threads, scratch)
                   .run(tol);
    return size;
}

template Index orthonormalize(const Space<double>&, Index, View<const double>, double, int, Scratch<double>&);
template Index orthonormalize(const Space<Complex>&, Index, View<const Complex>, double, int,
                              Scratch<Complex>&);

}  // namespace imor
