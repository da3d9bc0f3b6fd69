#include "core/subtrees.hpp"

#include <numeric>
#include <utility>

namespace imor {
namespace {

// The search for balanced parts ends at this ratio of the heaviest to the mean, or after so many tries.
constexpr double balanced = 1.02;
constexpr int most_splits = 300;

// Gives each subtree to the lightest part, the heaviest subtree first. Returns the load of the heaviest part.
double share_out(std::vector<Row>& roots, const std::vector<double>& weight, int parts,
                 std::vector<int>& owner) {
    std::stable_sort(roots.begin(), roots.end(), [&](Row a, Row b) { return weight[a] > weight[b]; });
    std::vector<double> load(parts, 0.0);
    for (const Row root : roots) {
        const auto lightest = std::min_element(load.begin(), load.end());
        *lightest += weight[root];
        owner[root] = static_cast<int>(lightest - load.begin());
    }
    return *std::max_element(load.begin(), load.end());
}

}  // namespace

std::vector<int> partition(const Supernodes& nodes, int parts, double (*cost)(double, double)) {
    const Row count = static_cast<Row>(nodes.count);
    const std::vector<Row> of_column = nodes.owners();
    std::vector<Row> parent(count, -1), child(count, -1), sibling(count), roots;
    std::vector<double> own(count), weight(count, 0.0);
    for (Row k = 0; k < count; ++k) {  // a child comes before its parent
        const Index width = nodes.first[k + 1] - nodes.first[k];
        const Index height = nodes.row_start[k + 1] - nodes.row_start[k];
        own[k] = cost(width, height);
        weight[k] += own[k];
        if (height == width) {
            roots.push_back(k);
            continue;
        }
        parent[k] = of_column[nodes.row[nodes.row_start[k] + width]];
        weight[parent[k]] += weight[k];
        sibling[k] = std::exchange(child[parent[k]], k);
    }
    const double total = std::accumulate(own.begin(), own.end(), 0.0);
    std::vector<int> owner(count);
    std::vector<Row> best_roots = roots;
    double top = 0, best = total;
    for (int split = 0; split < most_splits && !roots.empty(); ++split) {
        const double heaviest = share_out(roots, weight, parts, owner);
        if (top + heaviest < best) {
            best = top + heaviest;
            best_roots = roots;
        }
        if (heaviest * parts <= balanced * (total - top)) break;
        const Row moved = roots.front();
        roots.erase(roots.begin());
        top += own[moved];
        for (Row k = child[moved]; k >= 0; k = sibling[k]) roots.push_back(k);
    }
    owner.assign(count, parts);
    share_out(best_roots, weight, parts, owner);
    for (Row k = count - 1; k >= 0; --k)
        if (owner[k] == parts && parent[k] >= 0) owner[k] = owner[parent[k]];
    return owner;
}

}  // namespace imor
