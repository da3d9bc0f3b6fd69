// One round of multiple minimum degree (Liu, "Modification of the minimum-degree algorithm by multiple
// elimination", 1985), on the graph of a pattern.
//
// Vertices of low degree, no two of them adjacent, are eliminated at once: each leaves its neighbours joined
// to one another. That takes a few passes through memory in its own order, and halves the graph of a power
// grid.
#pragma once

#include "core/supernodes.hpp"

namespace imor {

class LowDegrees {
public:
    // Chooses vertices with at most so many neighbours. The pattern must outlive this.
    LowDegrees(const Pattern& pattern, Row most_neighbours);

    // Whether they are enough to be worth a new graph.
    bool pays() const;
    // The graph of the others, after the elimination.
    Pattern rest() const;
    // An order of all vertices, given one of that graph.
    Stream<Row> order(const Pattern& rest, const Stream<Row>& rest_order) const;

private:
    const Pattern& pattern_;
    std::vector<Row> chosen_, kept_;
    std::vector<Row> number_;  // each vertex's place in `kept_`; negative if it is chosen
};

}  // namespace imor
