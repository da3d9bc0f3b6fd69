#include "core/packed_factor.hpp"

#include <numeric>
#include <tuple>
#include <utility>

#include "core/subtrees.hpp"

namespace imor {
namespace {

constexpr Row widest = 4;
// A factor whose trial solve was worse than this keeps its iterative refinement.
constexpr double needs_refinement = 1e-8;
// What a column costs beside its entries, counted in entries.
constexpr double column_cost = 8;
// So many consecutive strips are sorted by shape. Their unknowns still fit the cache.
constexpr std::ptrdiff_t sorted_together = 2048;
// The entries are fetched this many bytes before their use.
constexpr Index ahead = 1024;

// ---- Cutting the supernodes into strips ----

// A strip where it lies in the supernodal factor, from its diagonal down.
struct Cut {
    const Complex* L;
    const Row* rows;
    Row stride, length, width;
    // The rows below the triangle that are not mere padding; the longest chain of strips that it waits for.
    Row height = 0, level = 0;

    Complex at(Row i, Row column) const { return L[i + Index{column} * stride]; }

    template <class F>
    void for_each_row(const F& f) const {
        for (Row i = width; i < length; ++i)
            for (Row column = 0; column < width; ++column)
                if (at(i, column) != 0.0) {
                    f(i);
                    break;
                }
    }
};

// The strips of each part and of the top, in an order of elimination. Neighbours in it are mostly independent
// and of one shape, so the processor overlaps them and foresees the lengths of their loops.
std::vector<std::vector<Cut>> cut(const SymmetricFactor<Complex>& factor, int parts) {
    const Supernodes& nodes = *factor.nodes;
    const std::vector<int> owner = partition(
        nodes, parts, [](double width, double height) { return width * (height - width / 2 + column_cost); });
    std::vector<std::vector<Cut>> cuts(parts + 1);
    std::vector<Row> level(nodes.order.size(), 0);
    for (Index k = 0; k < nodes.count; ++k) {
        const Row width = nodes.first[k + 1] - nodes.first[k];
        const Row height = static_cast<Row>(nodes.row_start[k + 1] - nodes.row_start[k]);
        for (Row j = 0; j < width; j += widest) {
            Cut strip{factor.L.data() + nodes.value_start[k] + Index{j} * (height + 1),
                      nodes.row.data() + nodes.row_start[k] + j, height, height - j,
                      std::min(widest, width - j)};
            for (Row i = 0; i < strip.width; ++i) strip.level = std::max(strip.level, level[strip.rows[i]]);
            strip.for_each_row([&](Row i) {
                ++strip.height;
                level[strip.rows[i]] = std::max(level[strip.rows[i]], strip.level + 1);
            });
            cuts[owner[k]].push_back(strip);
        }
    }
    const auto earlier = [](const Cut& a, const Cut& b) {
        return std::tie(a.level, a.width, a.height) < std::tie(b.level, b.width, b.height);
    };
    for (auto& strips : cuts)
        for (auto first = strips.begin(); first != strips.end();) {
            const auto end = first + std::min(sorted_together, strips.end() - first);
            std::stable_sort(first, end, earlier);
            first = end;
        }
    return cuts;
}

constexpr Index triangle(Index width) { return width * (width - 1) / 2; }

// Single precision takes two rows in one register.
template <class Real>
constexpr Row rows_at_once = std::is_same_v<Real, float> ? 2 : 1;

// Writes T, the triangle of a strip with a unit diagonal, and its other rows times T⁻¹. Returns the end.
template <class Real>
Real* write_strip(const Cut& strip, const Complex* inverse, Real* next) {
    const auto write = [](Real* place, Complex entry) {
        place[0] = static_cast<Real>(entry.real());
        place[1] = static_cast<Real>(entry.imag());
    };
    Complex T[widest][widest], row[widest];
    for (Row i = 1; i < strip.width; ++i)
        for (Row c = 0; c < i; ++c, next += 2) write(next, T[i][c] = times(strip.at(i, c), inverse[c]));
    Row done = 0;
    strip.for_each_row([&](Row i) {
        const Row before = done % rows_at_once<Real>;
        const Row together = std::min(rows_at_once<Real>, strip.height - (done - before));
        for (Row c = strip.width - 1; c >= 0; --c) {
            row[c] = times(strip.at(i, c), inverse[c]);
            for (Row k = c + 1; k < strip.width; ++k) row[c] -= times(row[k], T[k][c]);
            write(next + 2 * (Index{done - before} * strip.width + c * together + before), row[c]);
        }
        ++done;
    });
    return next + 2 * Index{strip.height} * strip.width;
}

// Copies the strips of one part. place(row) is where this part finds an unknown.
template <class Real, class Place>
void fill(const std::vector<Cut>& cuts, const Complex* inverse_diagonal, const Place& place,
          PackedColumns& columns, Stream<Real>& entries) {
    Index n_rows = 0, n_entries = 0;
    for (const Cut& strip : cuts) {
        n_rows += strip.height;
        n_entries += triangle(strip.width) + Index{strip.width} * strip.height;
    }
    columns.strips.reserve(cuts.size());
    columns.rows.reserve(n_rows);
    columns.inverse_diagonal.reserve(columns.size);
    entries.resize(2 * n_entries);
    Real* next = entries.data();
    for (const Cut& strip : cuts) {
        const Complex* inverse = inverse_diagonal + strip.rows[0];
        columns.strips.push_back({strip.width, strip.height});
        columns.inverse_diagonal.insert(columns.inverse_diagonal.end(), inverse, inverse + strip.width);
        strip.for_each_row([&](Row i) { columns.rows.push_back(place(strip.rows[i])); });
        next = write_strip(strip, inverse, next);
    }
}

// ---- Substitution ----
//
// The rows below a triangle are stored times its inverse, so the next strip need not wait for the solve with
// the triangle. That halves the time along a chain. The loops keep the products with real and with imaginary
// parts in separate sums, which are joined once.

// Two complex numbers of single precision in one register.
typedef float Quad __attribute__((vector_size(16), aligned(4), may_alias));

Quad load_two(const float* z) { return *reinterpret_cast<const Quad*>(z); }
#if defined(__x86_64__)
Quad narrowed(Pair a, Pair b) { return _mm_movelh_ps(_mm_cvtpd_ps(a), _mm_cvtpd_ps(b)); }
Pair first_of(Quad z) { return _mm_cvtps_pd(z); }
Pair second_of(Quad z) { return _mm_cvtps_pd(_mm_movehl_ps(z, z)); }
Pair load(const float* z) {
    return first_of(_mm_castsi128_ps(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(z))));
}
#else
Quad narrowed(Pair a, Pair b) { return Quad{float(a[0]), float(a[1]), float(b[0]), float(b[1])}; }
Pair first_of(Quad z) { return Pair{z[0], z[1]}; }
Pair second_of(Quad z) { return Pair{z[2], z[3]}; }
Pair load(const float* z) { return Pair{z[0], z[1]}; }
#endif
Pair load(const double* z) { return *reinterpret_cast<const Pair*>(z); }

void prefetch(const void* place, Index bytes) { __builtin_prefetch(static_cast<const char*>(place) + bytes); }

// The leading rows of a strip that are stored two by two.
template <class Real>
Row paired(Row height) {
    return rows_at_once<Real> == 2 ? height / 2 * 2 : 0;
}

template <int W>
void forward_pairs(const float* L, const Row* rows, Row count, const Pair* known, Pair* x) {
    Quad re[W], im[W];
    for (int c = 0; c < W; ++c) {
        const Quad z = narrowed(known[c], known[c]);
        re[c] = Quad{z[0], z[0], z[2], z[2]};
        im[c] = Quad{z[1], z[1], z[3], z[3]} * Quad{1, -1, 1, -1};
    }
    for (Row i = 0; i < count; i += 2, L += 4 * W) {
        prefetch(L, ahead);
        Quad straight = load_two(L) * re[0], crossed = load_two(L) * im[0];
        for (int c = 1; c < W; ++c) {
            straight += load_two(L + 4 * c) * re[c];
            crossed += load_two(L + 4 * c) * im[c];
        }
        const Quad sum = straight + Quad{crossed[1], crossed[0], crossed[3], crossed[2]};
        Pair &first = x[rows[i]], &second = x[rows[i + 1]];
        first -= first_of(sum);
        second -= second_of(sum);
    }
}

template <int W, class Real>
void forward_strip(const Real* T, const Row* rows, Row height, Pair* own, Pair* x) {
    const Real* L = T + 2 * triangle(W);
    Pair known[W];
    for (int c = 0; c < W; ++c) known[c] = own[c];
    if constexpr (rows_at_once<Real> == 2)
        if (height > 1) forward_pairs<W>(L, rows, paired<Real>(height), known, x);
    for (Index i = paired<Real>(height); i < height; ++i) {
        const Real* row = L + 2 * W * i;
        prefetch(row, ahead);
        Pair straight = load(row) * real_twice(known[0]), crossed = load(row) * imaginary_twice(known[0]);
        for (int c = 1; c < W; ++c) {
            straight += load(row + 2 * c) * real_twice(known[c]);
            crossed += load(row + 2 * c) * imaginary_twice(known[c]);
        }
        x[rows[i]] = x[rows[i]] - straight - times_i(crossed);
    }
    for (int j = 1; j < W; ++j) {
        for (int c = 0; c < j; ++c, T += 2) known[j] -= product(load(T), known[c]);
        own[j] = known[j];
    }
}

template <int W>
void backward_pairs(const float* L, const Row* rows, Row count, const Pair* x, Pair* known) {
    Quad re[W] = {}, im[W] = {};
    for (Index i = count - 2; i >= 0; i -= 2) {
        const float* row = L + 2 * W * i;
        prefetch(row, -ahead);
        const Quad z = narrowed(x[rows[i]], x[rows[i + 1]]);
        for (int c = 0; c < W; ++c) {
            re[c] += load_two(row + 4 * c) * Quad{z[0], z[0], z[2], z[2]};
            im[c] += load_two(row + 4 * c) * Quad{z[1], z[1], z[3], z[3]};
        }
    }
    for (int c = 0; c < W; ++c) {
        const Quad sum = re[c] + Quad{im[c][1], im[c][0], im[c][3], im[c][2]} * Quad{-1, 1, -1, 1};
        known[c] -= first_of(sum + Quad{sum[2], sum[3], sum[2], sum[3]});
    }
}

template <int W, class Real>
void backward_strip(const Real* T, const Row* rows, Row height, const Pair* inverse, Pair* own,
                    const Pair* x) {
    const Real* L = T + 2 * triangle(W);
    Pair known[W];
    for (int j = W - 1; j >= 0; --j) {
        known[j] = product(own[j], inverse[j]);
        for (int i = W - 1; i > j; --i) known[j] -= product(load(T + 2 * (triangle(i) + j)), known[i]);
    }
    if (height > paired<Real>(height)) {
        Pair im[W] = {};
        for (Index i = height - 1; i >= paired<Real>(height); --i) {
            const Real* row = L + 2 * W * i;
            prefetch(row, -ahead);
            const double* z = reinterpret_cast<const double*>(x + rows[i]);
            for (int c = 0; c < W; ++c) {
                known[c] -= load(row + 2 * c) * z[0];
                im[c] += load(row + 2 * c) * z[1];
            }
        }
        for (int c = 0; c < W; ++c) known[c] -= times_i(im[c]);
    }
    if constexpr (rows_at_once<Real> == 2)
        if (height > 1) backward_pairs<W>(L, rows, paired<Real>(height), x, known);
    for (int c = 0; c < W; ++c) own[c] = known[c];
}

// Calls f with the width as a type.
template <class F>
void with_width(Row width, const F& f) {
    if (width == 1) return f(std::integral_constant<int, 1>{});
    if (width == 2) return f(std::integral_constant<int, 2>{});
    if (width == 3) return f(std::integral_constant<int, 3>{});
    f(std::integral_constant<int, 4>{});
}

// Calls f(entries) in their precision, vectorized.
template <class F>
void with_entries(const PackedColumns& columns, const F& f) {
    vectorized([&] { columns.short_entries.empty() ? f(columns.entries) : f(columns.short_entries); });
}

void sweep_forward(const PackedColumns& columns, Complex* vector) {
    with_entries(columns, [&](const auto& entries) {
        const auto* L = entries.data();
        const Row* rows = columns.rows.data();
        Pair *x = reinterpret_cast<Pair*>(vector), *own = x + columns.first;
        for (const PackedColumns::Strip strip : columns.strips)
            with_width(strip.width, [&](auto width) {
                forward_strip<width()>(L, rows, strip.height, own, x);
                L += 2 * (triangle(width) + Index{strip.height} * width);
                rows += strip.height;
                own += width;
            });
    });
}

void sweep_backward(const PackedColumns& columns, Complex* vector) {
    with_entries(columns, [&](const auto& entries) {
        const auto* L = entries.data() + entries.size();
        const Row* rows = columns.rows.data() + columns.rows.size();
        const Pair* inverse = reinterpret_cast<const Pair*>(columns.inverse_diagonal.data()) + columns.size;
        Pair *x = reinterpret_cast<Pair*>(vector), *own = x + columns.first + columns.size;
        for (auto next = columns.strips.rbegin(), end = columns.strips.rend(); next != end; ++next) {
            const PackedColumns::Strip strip = *next;
            with_width(strip.width, [&](auto width) {
                L -= 2 * (triangle(width) + Index{strip.height} * width);
                rows -= strip.height;
                own -= width;
                inverse -= width;
                backward_strip<width()>(L, rows, strip.height, inverse, own, x);
            });
        }
    });
}

}  // namespace

PackedFactor::PackedFactor(std::shared_ptr<const Factor<Complex>> factor, int parts, bool single) {
    const auto* condensed = dynamic_cast<const Condensed<Complex>*>(&factor->elimination());
    work_ = factor->elimination().work;
    if (condensed && factor->unrefined_error() < needs_refinement) {
        equations = condensed->equations;
        unknowns = condensed->unknowns;
        program = condensed->program;
        if (condensed->nodal) pack(*condensed->nodal, parts, single);
        return;
    }
    place.resize(factor->size());
    std::iota(place.begin(), place.end(), 0);
    equations = unknowns = {place, std::vector<double>(place.size(), 1.0)};
    top_.size = factor->size();
    unpacked_ = std::move(factor);
}

void PackedFactor::pack(const SymmetricFactor<Complex>& nodal, int parts, bool single) {
    const std::vector<std::vector<Cut>> cuts = cut(nodal, parts);
    parts_.resize(parts);
    const auto columns = [&](Index k) -> PackedColumns& { return k < parts ? parts_[k] : top_; };
    for (const Cut& strip : cuts.back()) top_.size += strip.width;
    place.resize(nodal.inverse_diagonal.size());
    Index next = 0;
    for (int k = 0; k <= parts; ++k) {
        columns(k).first = next;
        for (const Cut& strip : cuts[k])
            for (Row j = 0; j < strip.width; ++j) place[strip.rows[j]] = static_cast<Row>(next++);
        columns(k).size = next - columns(k).first;
        next += top_.size;
    }
    parallel_for(parts + 1, threads_for(work_, parts), [&](Index k, int) {
        PackedColumns& own = columns(k);
        const Row to_copy = k < parts ? static_cast<Row>(own.first + own.size - top_.first) : 0;
        const auto found_at = [&](Row row) { return place[row] + (place[row] >= top_.first ? to_copy : 0); };
        if (single) return fill(cuts[k], nodal.inverse_diagonal.data(), found_at, own, own.short_entries);
        fill(cuts[k], nodal.inverse_diagonal.data(), found_at, own, own.entries);
    });
}

std::pair<Index, Index> PackedFactor::range(int part) const {
    if (part == parts()) return {top_.first, size()};
    return {parts_[part].first, parts_[part].first + parts_[part].size + top_.size};
}

void PackedFactor::forward(int part, Complex* x) const { sweep_forward(parts_[part], x); }

void PackedFactor::solve_top(Complex* x) const {
    if (unpacked_) {
        const std::vector<Complex> right(x, x + size());
        Factor<Complex>::Workspace workspace(1);
        return unpacked_->solve({right.data(), size(), 1, size()}, {x, size(), 1, size()}, false, workspace);
    }
    for (const PackedColumns& part : parts_)
        for (Index i = 0; i < top_.size; ++i) x[top_.first + i] += x[part.first + part.size + i];
    sweep_forward(top_, x);
    sweep_backward(top_, x);
}

void PackedFactor::backward(int part, Complex* x) const {
    std::copy_n(x + top_.first, top_.size, x + parts_[part].first + parts_[part].size);
    sweep_backward(parts_[part], x);
}

}  // namespace imor
