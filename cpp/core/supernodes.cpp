// Symbolic factorization. The rows of column j of L are
//
//     L_j = A_j ∪ ⋃ { L_c \ {c} : the first row of L_c below its diagonal is j }
//
// (George and Liu, "Computer Solution of Large Sparse Positive Definite Systems", 1981). The columns c of one
// supernode share their rows, so the union is taken over supernodes, and the time is that of writing the row
// lists. No elimination tree and no column counts are needed first: on a large grid, CHOLMOD's analysis
// spends as long on those as on the ordering.
#include "core/supernodes.hpp"

#include <numeric>
#include <utility>

namespace imor {
namespace {

// A column joins the supernode before it if that is padded with few zeros: at most this many, which cost a
// solve as much as one more supernode, and this share of its entries.
constexpr double free_zeros = 8, zero_share = 0.03;
// Columns of the pattern are read in no order that the processor could foresee, and fetched this far ahead.
constexpr Row ahead = 8;

// Makes the supernodes, column by column. The last one is open: its rows are the tail of `nodes.row`.
class Builder {
public:
    Builder(const Pattern& pattern, Supernodes& nodes)
        : pattern_(pattern),
          nodes_(nodes),
          position_(inverse_of(nodes.order)),
          seen_(pattern.size(), -1),
          child_(pattern.size(), -1) {
        sibling_.reserve(pattern.size());
    }

    void add(Row j) {
        const bool follows = seen_[j] == stamp_;  // the open supernode is a child of j
        if (!follows) {
            if (j > 0) close(j);
            open(j);
        }
        find_new_rows(j);
        if (follows && !accepts_padding(j)) {
            const Index from = nodes_.row_start.back() + (j - nodes_.first.back()), to = nodes_.row.size();
            close(j);
            for (Index p = from; p < to; ++p) nodes_.row.push_back(nodes_.row[p]);
        }
        merge_new_rows();
    }

    // Ends the open supernode, and hands it to its parent.
    void close(Row end) {
        const Index below = nodes_.row_start.back() + (end - nodes_.first.back());
        const bool is_root = below == static_cast<Index>(nodes_.row.size());
        const Row own = static_cast<Row>(nodes_.count);
        sibling_.push_back(is_root ? -1 : std::exchange(child_[nodes_.row[below]], own));
        nodes_.close(end);
        zeros_ = 0;
    }

private:
    void open(Row j) {
        seen_[j] = stamp_ = j;
        nodes_.row.push_back(j);
    }

    // The rows of column j that the open supernode lacks.
    void find_new_rows(Row j) {
        const auto note = [&](Row i) {
            if (std::exchange(seen_[i], stamp_) != stamp_) new_rows_.push_back(i);
        };
        const Row* order = nodes_.order.data();
        if (j + 2 * ahead < pattern_.size()) {
            __builtin_prefetch(&pattern_.start[order[j + 2 * ahead]]);
            __builtin_prefetch(pattern_.row.data() + pattern_.start[order[j + ahead]]);
        }
        new_rows_.clear();
        for (Row c = child_[j]; c >= 0; c = sibling_[c]) {
            const Index width = nodes_.first[c + 1] - nodes_.first[c];
            for (Index p = nodes_.row_start[c] + width; p < nodes_.row_start[c + 1]; ++p) note(nodes_.row[p]);
        }
        for (Index p = pattern_.start[order[j]]; p < pattern_.start[order[j] + 1]; ++p)
            if (const Row i = position_[pattern_.row[p]]; i > j) note(i);
    }

    // Whether the open supernode takes column j, and with it a zero in each earlier column of each new row.
    bool accepts_padding(Row j) {
        if (new_rows_.empty()) return true;
        const double width = j - nodes_.first.back(), added = new_rows_.size();
        const double height = nodes_.row.size() - nodes_.row_start.back() + added;
        zeros_ += width * added;
        return zeros_ <= free_zeros + zero_share * (width + 1) * (height - width / 2);
    }

    // From the back, so that it needs no more room. The supernode's own columns stop it.
    void merge_new_rows() {
        std::sort(new_rows_.begin(), new_rows_.end());
        Index old = nodes_.row.size(), next = old + new_rows_.size();
        nodes_.row.resize(next);
        Row* rows = nodes_.row.data();
        for (auto added = new_rows_.rbegin(); added != new_rows_.rend(); ++added) {
            while (rows[old - 1] > *added) rows[--next] = rows[--old];
            rows[--next] = *added;
        }
    }

    const Pattern& pattern_;
    Supernodes& nodes_;
    const std::vector<Row> position_;
    // A row that is still to be eliminated belongs to the open supernode if it has been seen with this stamp.
    std::vector<Row> seen_;
    Row stamp_ = -2;
    // For each column, a list of the closed supernodes that are its children.
    std::vector<Row> child_, sibling_;
    std::vector<Row> new_rows_;
    double zeros_ = 0;
};

}  // namespace

std::vector<Row> inverse_of(const Stream<Row>& order) {
    std::vector<Row> position(order.size());
    for (std::size_t k = 0; k < order.size(); ++k) position[order[k]] = static_cast<Row>(k);
    return position;
}

Supernodes::Supernodes(const Pattern& pattern, Stream<Row> given) : order(std::move(given)) {
    const Row n = pattern.size();
    first.reserve(n + 1);  // pages that are never written cost no memory
    row_start.reserve(n + 1);
    value_start.reserve(n + 1);
    row.reserve(n + pattern.row.size());
    Builder builder(pattern, *this);
    for (Row j = 0; j < n; ++j) builder.add(j);
    builder.close(n);
}

Supernodes::Supernodes(const PencilMatrix& K, Row width) : order(K.size()) {
    std::iota(order.begin(), order.end(), 0);
    while (first.back() < K.size()) {
        const Row start = first.back(), end = start + std::min(width, K.size() - start);
        for (Row i = start; i < K.size(); ++i)
            if (i < end || (K.degree(i) && K.column[K.start[i]] < end)) row.push_back(i);
        close(end);
    }
}

void Supernodes::close(Row end) {
    values += (static_cast<Index>(row.size()) - row_start.back()) * (end - first.back());
    ++count;
    first.push_back(end);
    row_start.push_back(static_cast<Index>(row.size()));
    value_start.push_back(values);
}

std::vector<Row> Supernodes::owners() const {
    std::vector<Row> owner(order.size());
    for (Row k = 0; k < count; ++k) std::fill(owner.begin() + first[k], owner.begin() + first[k + 1], k);
    return owner;
}

double Supernodes::entries() const {
    double above = 0;
    for (Index k = 0; k < count; ++k) {
        const double width = first[k + 1] - first[k];
        above += width * (width - 1) / 2;
    }
    return values - above;
}

// A column of h entries changes a triangle of h² / 2.
double Supernodes::multiplications() const {
    double total = 0;
    for (Index k = 0; k < count; ++k) {
        const double height = row_start[k + 1] - row_start[k], below = height - (first[k + 1] - first[k]);
        total += (height * height * height - below * below * below) / 6;
    }
    return total;
}

}  // namespace imor
