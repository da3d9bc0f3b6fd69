// W' F (V (x) V) in two products of BLAS level 3. Row i of F gives the r x r matrix M_i = V' F_i V = X' Y,
// where X holds the rows V[j] that the row touches and Y the sums of value * V[k] that go with each. A panel
// of such matrices, each flattened, then meets the same rows of W.
#include <algorithm>
#include <functional>

#include "shared/dense.hpp"
#include "shared/machine.hpp"
#include "tensor/entries.hpp"

namespace imor::tensor {
namespace {

constexpr int depth = 64;                 // the most rows of X and Y in one product
constexpr int panel_rows = 32;            // the most rows of F in one panel
constexpr int strip = 400;                // columns of a panel in one product, which then needs no repacking
constexpr Offset panel_budget = 1 << 17;  // numbers that a panel may hold, if the result is smaller than that
constexpr Offset spare_budget = 1 << 25;  // numbers that the results of the further threads may hold
constexpr Offset look_ahead = 12;         // entries between the prefetch of a row of V and its use

class Projector {
public:
    Projector(const Entries& F, const double* W, int rw, const double* V, int r, bool packed, int width)
        : F(F),
          W(W),
          V(V),
          rw(rw),
          r(r),
          width(width),
          packed(packed),
          capacity(int(std::min<Offset>(panel_rows, std::max<Offset>(panel_budget / width, rw)))),
          X(Offset(depth) * r),
          Y(Offset(depth) * r),
          square(packed ? Offset(r) * r : 0),
          panel(Offset(capacity) * width),
          weights(Offset(capacity) * rw) {}

    // Adds the share of these rows to the result.
    void add(Offset first, Offset last, double* result) {
        int filled = 0;
        for (Offset row = first; row < last; ++row) {
            if (F.indptr[row] < F.indptr[row + 1]) {
                double* target = panel.data() + Offset(filled) * width;
                contract(row, packed ? square.data() : target);
                if (packed) pack(target);
                std::copy_n(W + row * rw, rw, weights.data() + Offset(filled++) * rw);
            }
            if (filled == capacity || (filled && row + 1 == last)) {
                for (Offset at = 0; at < width; at += strip)
                    dense::gemm('N', 'T', int(std::min<Offset>(strip, width - at)), rw, filled, &panel[at],
                                width, weights.data(), rw, 1, result + at, width);
                filled = 0;
            }
        }
    }

private:
    void contract(Offset row, double* M) {
        const Offset end = F.indptr[row + 1];
        double beta = 0;
        for (Offset e = F.indptr[row]; e < end; beta = 1) {
            int count = 0;
            for (; e < end && count < depth; ++count) e = gather(e, end, Offset(count) * r);
            dense::gemm('N', 'T', r, r, count, Y.data(), r, X.data(), r, beta, M, r);
        }
    }

    // Fills one row of X and Y from the entries that share the j of entry e. Returns the entry after them.
    Offset gather(Offset e, Offset end, Offset at) {
        const Index j = F.j[e];
        const int n = r;
        double* __restrict y = Y.data() + at;
        std::copy_n(V + Offset(j) * n, n, X.data() + at);
        for (const Offset first = e; e < end && F.j[e] == j; ++e) {
            prefetch(e + look_ahead);
            const double value = F.values[e], *v = V + Offset(F.k[e]) * n;
            if (e == first)
                for (int a = 0; a < n; ++a) y[a] = value * v[a];
            else
                for (int a = 0; a < n; ++a) y[a] += value * v[a];
        }
        return e;
    }

    [[gnu::always_inline]] void prefetch(Offset e) const {
        if (e >= F.size()) return;
        const double *left = V + Offset(F.j[e]) * r, *right = V + Offset(F.k[e]) * r;
        if (F.j[e] != F.j[e - 1])
            for (int a = 0; a < r + 7; a += 8) __builtin_prefetch(left + std::min(a, r - 1), 0, 2);
        for (int a = 0; a < r + 7; a += 8) __builtin_prefetch(right + std::min(a, r - 1), 0, 2);
    }

    void pack(double* target) const {
        for (Offset a = 0; a < r; ++a)
            for (Offset b = a; b < r; ++b) *target++ = square[a * r + b] + square[b * r + a];
    }

    const Entries& F;
    const double *W, *V;
    const int rw, r, width;
    const bool packed;
    const int capacity;
    Stream<double> X, Y, square, panel, weights;
};

}  // namespace

void project(const Entries& F, const double* W, Offset rw, const double* V, Offset n, Offset r, bool packed,
             double* result, int threads) {
    check_range(F.j, F.size(), n);
    check_range(F.k, F.size(), n);
    const int width = dense::narrow(packed ? r * (r + 1) / 2 : r * r);
    const Offset size = rw * width;
    std::fill_n(result, size, 0.0);
    if (!size || !F.size()) return;

    // One fixed share for each thread keeps the order of the sums, and so the result, reproducible.
    const Offset shares = std::clamp<Offset>(threads, 1, 2 + spare_budget / size);
    const auto piece = pieces(F.indptr, F.rows, F.size() / shares + 1);
    std::vector<Stream<double>> partial(piece.size() - 1);
    parallel_for(piece.size() - 1, threads, [&](Offset p, int) {
        if (F.indptr[piece[p]] == F.size()) return;
        partial[p].resize(size);
        Projector projector(F, W, dense::narrow(rw), V, int(r), packed, width);
        vectorized([&] { projector.add(piece[p], piece[p + 1], partial[p].data()); });
    });
    for (const auto& share : partial)
        std::transform(share.begin(), share.end(), result, result, std::plus<>());
}

}  // namespace imor::tensor
