#include "core/low_degrees.hpp"

#include <utility>

namespace imor {
namespace {

constexpr double least_share = 0.125;

// Calls f for each neighbour of i.
template <class F>
void for_each_neighbour(const Pattern& graph, Row i, const F& f) {
    for (Index p = graph.start[i], end = graph.start[i + 1]; p < end; ++p)
        if (graph.row[p] != i) f(graph.row[p]);
}

}  // namespace

// From the last vertex down, as AMD breaks its ties.
LowDegrees::LowDegrees(const Pattern& pattern, Row most_neighbours)
    : pattern_(pattern), number_(pattern.size(), 0) {
    chosen_.reserve(pattern.size());
    kept_.reserve(pattern.size());
    for (Row i = pattern.size() - 1; i >= 0; --i) {
        Row degree = 0;
        bool is_free = true;
        for_each_neighbour(pattern, i, [&](Row j) {
            ++degree;
            is_free &= number_[j] >= 0;
        });
        const bool is_chosen = is_free && degree <= most_neighbours;
        number_[i] = is_chosen ? -1 : static_cast<Row>(kept_.size());
        (is_chosen ? chosen_ : kept_).push_back(i);
    }
}

bool LowDegrees::pays() const { return chosen_.size() >= least_share * pattern_.size(); }

Pattern LowDegrees::rest() const {
    Pattern graph;
    graph.start.reserve(kept_.size() + 1);
    graph.row.reserve(2 * pattern_.row.size());  // pages that are never written cost no memory
    std::vector<Row> last_seen(kept_.size(), -1);
    for (Row k = 0; k < static_cast<Row>(kept_.size()); ++k) {
        const auto join = [&](Row j) {
            if (number_[j] >= 0 && std::exchange(last_seen[number_[j]], k) != k)
                graph.row.push_back(number_[j]);
        };
        last_seen[k] = k;
        for_each_neighbour(pattern_, kept_[k],
                           [&](Row j) { number_[j] >= 0 ? join(j) : for_each_neighbour(pattern_, j, join); });
        graph.start.push_back(static_cast<Index>(graph.row.size()));
    }
    return graph;
}

// A chosen vertex may stand anywhere before its neighbours. Near them, a solve finds them in the cache; but
// it must not part the columns of a supernode. So it goes before the last leaf of the elimination tree that
// does not come after any of them.
Stream<Row> LowDegrees::order(const Pattern& rest, const Stream<Row>& rest_order) const {
    const std::vector<Row> position = inverse_of(rest_order);
    const Row count = rest.size();
    std::vector<Row> last_leaf(count + 1, 0);
    for (Row k = 0; k < count; ++k) {
        bool is_leaf = true;
        for_each_neighbour(rest, k, [&](Row j) { is_leaf &= position[j] > position[k]; });
        if (is_leaf) last_leaf[position[k]] = position[k];
    }
    for (Row k = 1; k < count; ++k) last_leaf[k] = std::max(last_leaf[k], last_leaf[k - 1]);

    // A counting sort: next[k] is where the next vertex goes that stands before the kept one at position k.
    std::vector<Row> before(chosen_.size()), next(count + 2, 0);
    for (std::size_t c = 0; c < chosen_.size(); ++c) {
        Row first = count;
        for_each_neighbour(pattern_, chosen_[c], [&](Row j) {
            if (number_[j] >= 0) first = std::min(first, position[number_[j]]);
        });
        before[c] = last_leaf[first];
        ++next[before[c] + 1];
    }
    for (Row k = 0; k < count; ++k) next[k + 1] += next[k] + 1;
    Stream<Row> result(pattern_.size());
    for (std::size_t c = 0; c < chosen_.size(); ++c) result[next[before[c]]++] = chosen_[c];
    for (Row k = 0; k < count; ++k) result[next[k]] = kept_[rest_order[k]];
    return result;
}

}  // namespace imor
