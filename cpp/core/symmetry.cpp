#include "core/symmetry.hpp"

#include "core/disjoint_sets.hpp"

namespace imor {
namespace {

// In a dense row each mirror image is on another page, so it is fetched this many entries ahead.
constexpr Index ahead = 16;

bool close(double x, double y) { return std::abs(x - y) <= 2e-15 * std::abs(x); }

// 1 if y = x, -1 if y = -x, else 0.
int relation(Entry x, Entry y) {
    if (close(x.e, y.e) && close(x.a, y.a)) return 1;
    return close(x.e, -y.e) && close(x.a, -y.a) ? -1 : 0;
}

double diagonal_sign(const PencilMatrix& K, Row i) {
    for (Index p = K.start[i]; p < K.start[i + 1]; ++p)
        if (K.column[p] == i) return K.value[p].sign();
    return 1;
}

}  // namespace

// Each entry and its mirror image fix the product of two signs. The first row of each connected part gets a
// positive diagonal.
std::optional<std::vector<double>> symmetrizing_signs(const PencilMatrix& K) {
    DisjointSets parts(K.size());
    Stream<Index> next(K.start);  // the first entry of each row that has not met its mirror image
    for (Row i = 0; i < K.size(); ++i)
        for (Index p = next[i]; p < K.start[i + 1]; ++p) {
            const Row j = K.column[p];
            if (j == i) continue;
            if (p + ahead < K.start[i + 1]) {
                const Index later = next[K.column[p + ahead]];
                __builtin_prefetch(K.column.data() + later), __builtin_prefetch(K.value.data() + later);
            }
            const Index q = next[j]++;
            if (j < i || q == K.start[j + 1] || K.column[q] != i) return std::nullopt;
            const int product = relation(K.value[p], K.value[q]);
            if (!product || !parts.join(i, j, product)) return std::nullopt;
        }
    std::vector<double> signs(K.size());
    for (Row i = 0; i < K.size(); ++i) {
        const auto [first, sign] = parts.find(i);
        signs[i] = first == i ? diagonal_sign(K, i) : sign * signs[first];
    }
    return signs;
}

}  // namespace imor
