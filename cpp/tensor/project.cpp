// W' F (V (x) V) in two dense products. Row i of F gives the r x r matrix M_i = V' F_i V = X' Y. A fibre is
// the entries of a row that share their j: X holds V[j] for each fibre, and Y its sum of value * V[k]. Then
//
//     T = sum over i of W[i]' vec(M_i),
//
// which is one product for each panel of rows, and takes 2 rw r^2 operations for each row.
//
// vec(M_i) lists the rows of M_i, each padded to `side` numbers, which fill whole cache lines. If packed, it
// lists those of M_i + M_i', each from the line of its diagonal on, which nearly halves the second product.
// The panel and T are cut into chunks of `side` columns, and stored chunk by chunk, so that the product reads
// them in order. What stands in the padding never reaches the result.
#include <algorithm>
#include <cstdlib>
#include <functional>
#include <optional>
#include <vector>

#include "shared/dense.hpp"
#include "shared/machine.hpp"
#include "shared/tiles.hpp"
#include "tensor/entries.hpp"
#include "tensor/registers.hpp"
#include "tensor/turns.hpp"

namespace imor::tensor {
namespace {

constexpr int depth = 48;       // the most rows of X and Y in one product
constexpr int panel_rows = 41;  // the rows of F in one panel; odd, to spread over the cache's sets
constexpr int nearby = 64;      // rows of V this close to those in use are not prefetched

constexpr Offset pieces_for_thread = 3;
constexpr Offset rows_for_piece = 8 * panel_rows;  // the fewest that are worth further sums
// The numbers that further sums may hold: to employ more threads, and to divide the work more finely.
constexpr Offset budget_for_threads = 1 << 25, budget_for_pieces = 1 << 22;

using tiles::line;
using tiles::padded;

// Fetches rows of V into the cache, a few lines at a time, so that the arithmetic hides the wait.
struct Fetcher {
    const char* const* next;
    const char* const* end;
    int bytes;

    [[gnu::always_inline]] void operator()() {
        if (next == end) return;
        for (int at = 0; at < bytes; at += 64) __builtin_prefetch(*next + at, 0, 2);
        ++next;
    }
};

// The rows of V, each readable for `side` numbers. The last ones would run past the end of V, and are copied.
class Basis {
public:
    Basis(const double* V, Offset n, Offset r)
        : r(r), V(V), first_copied(std::max<Offset>(n - line, 0)), copied(V + first_copied * r, V + n * r) {
        copied.resize(copied.size() + line);
    }

    const double* operator[](Offset j) const {
        return j < first_copied ? V + j * r : copied.data() + (j - first_copied) * r;
    }

private:
    const Offset r;
    const double* V;
    const Offset first_copied;
    std::vector<double> copied;
};

// How the sums for T are stored: `chunks` matrices of `height` x `side`.
struct Layout {
    Layout(Offset rw, Offset r, bool packed)
        : rw(rw),
          r(r),
          packed(packed),
          side(padded(r)),
          chunks(place(r - 1, r - 1) / side + 1),
          height(padded(rw)) {}

    Offset size() const { return chunks * height * side; }

    // Where M[a, b] stands in vec(M).
    Offset place(Offset a, Offset b) const {
        if (!packed) return a * side + b;
        const Offset block = a / line;  // each row has dropped as many lines as the number of its block
        const Offset dropped = line * block * (block - 1) / 2 + (a % line + 1) * block;
        return a * side + b - line * dropped;
    }

    // Writes such sums as a plain matrix of `width` columns.
    void unpack(const double* sums, double* result, Offset width) const {
        for (Offset a = 0; a < r; ++a)
            for (Offset b = packed ? a : 0; b < r; ++b, ++result) {
                const double* column = sums + place(a, b) / side * height * side + place(a, b) % side;
                for (Offset row = 0; row < rw; ++row) result[row * width] = column[row * side];
            }
    }

    const Offset rw, r;
    const bool packed;
    const Offset side, chunks, height;
};

// The workspace of one thread.
class Projector : Layout {
public:
    Projector(const Entries& F, const double* W, const Basis& V, const Layout& layout)
        : Layout(layout),
          F(F),
          W(W),
          V(V),
          X(depth * side),
          Y(depth * side),
          square(packed ? side * side : 0),
          panel(padded(chunks) * panel_rows * side),
          weights(panel_rows * height) {
        if (!packed) return;
        targets.resize(r * side / line);
        for (Offset a = 0; a < r; ++a)
            for (Offset b = a / line * line; b < side; b += line)
                targets[(a * side + b) / line] = place(a, b) / side * panel_rows * side + place(a, b) % side;
    }

    // Adds what these rows of F contribute to `sums`.
    template <int Width>
    void add(Offset first, Offset last, double* sums) {
        int filled = 0;
        for (Offset row = first; row < last; ++row) {
            if (F.indptr[row] < F.indptr[row + 1]) {
                const tiles::Rows target{&panel[filled * side], panel_rows * side};
                for (int at = 0; at < rw + line; at += line) __builtin_prefetch(W + row * rw + at);
                contract<Width>(row, F.indptr[last], packed ? tiles::Rows{square.data(), side} : target);
                if (packed) pack<Width>(target.data);
                std::copy_n(W + row * rw, rw, &weights[filled++ * height]);
            }
            if (filled == panel_rows || (filled && row + 1 == last)) {
                for (Offset c = 0; c < chunks; ++c)
                    tiles::product<Width>({weights.data(), 1, height}, {&panel[c * panel_rows * side], side},
                                          filled, {&sums[c * height * side], side}, rw, side, true);
                filled = 0;
            }
        }
    }

private:
    // M = V' F_i V. Entries from `limit` on are not looked at.
    template <int Width>
    void contract(Offset row, Offset limit, tiles::Rows M) {
        const Offset end = F.indptr[row + 1];
        bool add = false;
        for (Offset e = F.indptr[row]; e < end; add = true) {
            const Offset start = e;
            int count = 0;
            for (; e < end && count < depth; ++count) e = gather<Width>(e, end, count * side);
            Fetcher fetcher = upcoming(start, e, limit);
            tiles::product<Width>({X.data(), 1, side}, {Y.data(), side}, count, M, r, side, add, fetcher);
            while (fetcher.next != fetcher.end) fetcher();
        }
    }

    // Fills one row of X and Y from the fibre that starts at `first`, and returns the entry after it. The
    // sums stay in registers: in strips of Count, from `column` on, and then in narrower ones.
    template <int Width, int Count = 8>
    Offset gather(Offset first, Offset end, Offset at, Offset column = 0) {
        using R = Registers<Width>;
        const Index j = F.j[first];
        Offset e = first;
        for (; column + Count * Width <= side; column += Count * Width) {
            typename R::Type y[Count] = {};
            e = first;
            do {
                const typename R::Type* right = R::at(V[F.k[e]] + column);
#pragma GCC unroll 8
                for (int b = 0; b < Count; ++b) y[b] += F.values[e] * right[b];
            } while (++e < end && F.j[e] == j);
            const typename R::Type* left = R::at(V[j] + column);
            typename R::Type *to_x = R::at(&X[at + column]), *to_y = R::at(&Y[at + column]);
#pragma GCC unroll 8
            for (int b = 0; b < Count; ++b) to_x[b] = left[b], to_y[b] = y[b];
        }
        if constexpr (Count > 1)
            if (column < side) return gather<Width, Count - 1>(first, end, at, column);
        return e;
    }

    // The rows of V for the first entry of each fibre after those from `start` to `end`. The other entries
    // tend to be near those. Where F moves slowly along V, as on a mesh, the processor needs no hint.
    Fetcher upcoming(Offset start, Offset end, Offset limit) {
        const Offset count = std::min({end - start, limit - end, Offset(depth)});
        int found = 0;
        const auto note = [&](Index index, bool is_new) {
            wanted[found] = reinterpret_cast<const char*>(V[index]);
            found += is_new;
        };
        if (count && std::abs(F.j[end + count / 2] - F.j[start + count / 2]) > nearby)
            for (Offset e = end; e < end + count; ++e) {
                const bool starts = F.j[e] != F.j[e - 1];
                note(F.j[e], starts);
                note(F.k[e], starts & (F.k[e] != F.k[e - 1]));
            }
        return {wanted, wanted + found, int(8 * r + 56)};
    }

    // Spreads the upper part of square + square' over a row of the panel, in blocks of Width x Width.
    template <int Width>
    void pack(double* row) const {
        using R = Registers<Width>;
        for (Offset a = 0; a < r; a += Width)
            for (Offset b = a; b < r; b += Width) {
                typename R::Type mirrored[Width];
#pragma GCC unroll 8
                for (int down = 0; down < Width; ++down)
                    mirrored[down] = *R::at(&square[(b + down) * side + a]);
                transpose(mirrored, std::make_index_sequence<Width>{});
#pragma GCC unroll 8
                for (int down = 0; down < Width; ++down) {
                    const std::size_t at = (a + down) * side + b;
                    if (a + down < r)
                        *R::at(row + targets[at / line] + at % line) = *R::at(&square[at]) + mirrored[down];
                }
            }
    }

    const Entries& F;
    const double* W;
    const Basis& V;
    Stream<double> X, Y, square, panel, weights;
    std::vector<Offset> targets;  // where each line of the square goes in a row of the panel
    const char* wanted[2 * depth];
};

}  // namespace

void project(const Entries& F, const double* W, Offset rw, const double* V, Offset n, Offset r, bool packed,
             double* result, int threads) {
    const int width = dense::narrow(packed ? r * (r + 1) / 2 : r * r);
    const Offset size = dense::narrow(rw) * Offset(width);
    std::fill_n(result, size, 0.0);
    if (!size || !F.size()) return;

    // Each piece has sums of its own, and these are added in order. So the result does not depend on which
    // thread takes which piece, and a thread that is held up leaves more to the others.
    const Offset workers = std::clamp<Offset>(threads, 1, 2 + budget_for_threads / size);
    const Offset affordable = std::min(budget_for_pieces / size, F.rows / rows_for_piece);
    const Offset count = workers == 1 ? 1 : std::clamp(affordable, workers, pieces_for_thread * workers);
    const auto piece = pieces(F.indptr, F.rows, F.size() / count + 1);
    const Offset taken = piece.size() - 1;

    const Basis basis(V, n, r);
    const Layout layout(rw, r, packed);
    const Buffer<double> sums(taken * layout.size());
    std::vector<std::optional<Projector>> projectors(workers);
    take_in_turn(taken, workers, [&](Offset p, int worker) {
        const Offset first = F.indptr[piece[p]], entries = F.indptr[piece[p + 1]] - first;
        double* own = sums.data() + p * layout.size();
        std::fill_n(own, layout.size(), 0.0);
        if (!projectors[worker]) projectors[worker].emplace(F, W, basis, layout);
        check_range(F.j + first, entries, n);
        check_range(F.k + first, entries, n);
        with_vector_width(
            [&](auto lanes) { projectors[worker]->add<lanes.value>(piece[p], piece[p + 1], own); });
    });
    double* const total = sums.data();
    for (Offset p = 1; p < taken; ++p)
        std::transform(total, total + layout.size(), total + p * layout.size(), total, std::plus<>());
    layout.unpack(total, result, width);
}

}  // namespace imor::tensor
