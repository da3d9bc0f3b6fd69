#include "tensor/entries.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "shared/machine.hpp"

namespace imor::tensor {
namespace {

constexpr Offset piece_size = 1 << 16;

struct Keyed {
    std::uint64_t key;
    double value;
};

std::uint64_t key_of(Index j, Index k) { return std::uint64_t(std::uint32_t(j)) << 32 | std::uint32_t(k); }

// Sorts one row and merges its repeats in place. Returns the number of entries left.
Offset merge_row(Keyed* first, Keyed* last) {
    const auto by_key = [](const Keyed& a, const Keyed& b) { return a.key < b.key; };
    if (!std::is_sorted(first, last, by_key)) std::stable_sort(first, last, by_key);
    Keyed* kept = first;
    for (Keyed* entry = first; entry != last;) {
        Keyed sum = *entry++;
        for (; entry != last && entry->key == sum.key; ++entry) sum.value += entry->value;
        if (sum.value != 0) *kept++ = sum;
    }
    return kept - first;
}

}  // namespace

void check_range(const Index* index, Offset count, Offset limit) {
    std::uint32_t largest = 0;
    vectorized([&] {
        largest = std::accumulate(index, index + count, largest, [](std::uint32_t most, std::uint32_t next) {
            return std::max(most, next);
        });
    });
    if (count && (largest >= limit || largest > INT32_MAX))
        throw std::invalid_argument("a tensor index is out of range");
}

void check_rows(const Offset* indptr, Offset rows, Offset count) {
    if (rows < 0 || indptr[0] != 0 || indptr[rows] != count || !std::is_sorted(indptr, indptr + rows + 1))
        throw std::invalid_argument("the row pointers of a tensor must rise from 0 to the number of entries");
}

std::vector<Offset> pieces(const Offset* indptr, Offset rows, Offset size) {
    std::vector<Offset> starts{0};
    while (starts.back() < rows) {
        const Offset first = starts.back();
        starts.push_back(std::lower_bound(indptr + first + 1, indptr + rows, indptr[first] + size) - indptr);
    }
    return starts;
}

OwnedEntries compress(const Index* i, const Index* j, const Index* k, const double* values, Offset count,
                      Offset rows, int threads) {
    check_range(i, count, rows);
    std::vector<Offset> starts(rows + 1);
    for (Offset e = 0; e < count; ++e) ++starts[i[e] + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<Keyed> sorted(count);
    std::vector<Offset> next(starts);
    for (Offset e = 0; e < count; ++e) sorted[next[i[e]]++] = {key_of(j[e], k[e]), values[e]};

    OwnedEntries F;
    F.indptr.resize(rows + 1);
    const auto piece = pieces(starts.data(), rows, piece_size);
    parallel_for(piece.size() - 1, threads, [&](Offset p, int) {
        for (Offset row = piece[p]; row < piece[p + 1]; ++row)
            F.indptr[row + 1] = merge_row(sorted.data() + starts[row], sorted.data() + starts[row + 1]);
    });
    std::partial_sum(F.indptr.begin(), F.indptr.end(), F.indptr.begin());
    F.j.resize(F.indptr.back());
    F.k.resize(F.indptr.back());
    F.values.resize(F.indptr.back());
    for (Offset row = 0; row < rows; ++row) {
        const Keyed* entry = sorted.data() + starts[row];
        for (Offset e = F.indptr[row]; e < F.indptr[row + 1]; ++e, ++entry) {
            F.j[e] = Index(entry->key >> 32);
            F.k[e] = Index(entry->key);
            F.values[e] = entry->value;
        }
    }
    return F;
}

bool is_symmetric(const Entries& F) {
    for (Offset row = 0; row < F.rows; ++row) {
        const Offset first = F.indptr[row], last = F.indptr[row + 1];
        for (Offset e = first + 1; e < last; ++e)
            if (std::pair(F.j[e - 1], F.k[e - 1]) >= std::pair(F.j[e], F.k[e]))
                throw std::invalid_argument("the entries of a tensor must be sorted, without repeats");
        for (Offset e = first; e < last; ++e) {
            const auto [low, high] = std::equal_range(F.j + first, F.j + last, F.k[e]);
            const Offset mirror = std::lower_bound(F.k + (low - F.j), F.k + (high - F.j), F.j[e]) - F.k;
            if (mirror == high - F.j || F.k[mirror] != F.j[e] || F.values[mirror] != F.values[e])
                return false;
        }
    }
    return true;
}

void evaluate(const Entries& F, const double* x, Offset nx, const double* y, Offset ny, double* result,
              int threads) {
    const auto piece = pieces(F.indptr, F.rows, piece_size);
    parallel_for(piece.size() - 1, threads, [&](Offset p, int) {
        const Offset first = F.indptr[piece[p]], count = F.indptr[piece[p + 1]] - first;
        check_range(F.j + first, count, nx);
        check_range(F.k + first, count, ny);
        for (Offset row = piece[p]; row < piece[p + 1]; ++row) {
            double sum = 0;
            for (Offset e = F.indptr[row]; e < F.indptr[row + 1]; ++e)
                sum += F.values[e] * x[F.j[e]] * y[F.k[e]];
            result[row] = sum;
        }
    });
}

}  // namespace imor::tensor
