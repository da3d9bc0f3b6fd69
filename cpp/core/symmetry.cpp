#include "core/symmetry.hpp"

namespace imor {
namespace {

bool close(double x, double y) { return std::abs(x - y) <= 2e-15 * std::abs(x); }

// 1 if y = x, -1 if y = -x, else 0.
signed char relation(Entry x, Entry y) {
    if (close(x.e, y.e) && close(x.a, y.a)) return 1;
    return close(x.e, -y.e) && close(x.a, -y.a) ? -1 : 0;
}

// The relation of each entry to its mirror image; empty if one has none.
Stream<signed char> relations(const PencilMatrix& K) {
    Stream<signed char> result(K.entries(), 1);
    std::vector<Index> next(K.start);  // the first entry of each row that has not met its mirror image
    for (Row i = 0; i < K.size(); ++i)
        for (Index p = next[i]; p < K.start[i + 1]; ++p) {
            const Row j = K.column[p];
            if (j == i) continue;
            if (p + 16 < K.start[i + 1]) {  // in a dense row each mirror image is on another page
                const Index later = next[K.column[p + 16]];
                __builtin_prefetch(K.column.data() + later), __builtin_prefetch(K.value.data() + later);
                __builtin_prefetch(result.data() + later, 1);
            }
            const Index q = next[j]++;
            if (j < i || q == K.start[j + 1] || K.column[q] != i) return {};
            if (!(result[p] = result[q] = relation(K.value[p], K.value[q]))) return {};
        }
    return result;
}

double diagonal_sign(const PencilMatrix& K, Row i) {
    for (Index p = K.start[i]; p < K.start[i + 1]; ++p)
        if (K.column[p] == i) return K.value[p].sign();
    return 1;
}

}  // namespace

std::optional<std::vector<double>> symmetrizing_signs(const PencilMatrix& K) {
    const auto related = relations(K);
    if (related.empty()) return std::nullopt;
    std::vector<double> signs(K.size(), 0.0);
    std::vector<Row> pending;
    for (Row seed = 0; seed < K.size(); ++seed) {
        if (signs[seed] != 0) continue;
        signs[seed] = diagonal_sign(K, seed);
        for (pending.push_back(seed); !pending.empty();) {
            const Row i = pending.back();
            pending.pop_back();
            for (Index p = K.start[i]; p < K.start[i + 1]; ++p) {
                double& other = signs[K.column[p]];
                if (other == 0) other = signs[i] * related[p], pending.push_back(K.column[p]);
                if (other != signs[i] * related[p]) return std::nullopt;
            }
        }
    }
    return signs;
}

}  // namespace imor
