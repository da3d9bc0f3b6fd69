#include "factor.hpp"

#include <algorithm>
#include <memory>
#include <queue>
#include <tuple>
#include <unordered_map>

#include "front.hpp"

namespace imor::luq {
namespace {

struct Entry {
    Number number;
    Index column;
};

// A row of the active matrix, in no order. A hub, which meets most pivots, has an index so that no update has
// to read all of it.
class Row {
public:
    const std::vector<Entry>& entries() const { return entries_; }
    bool is_hub() const { return places_ != nullptr; }
    void make_hub() { places_ = std::make_unique<std::unordered_map<Index, std::size_t>>(); }

    // The place of a column's entry, or the length of the row.
    std::size_t find(Index column) const {
        if (places_) {
            const auto found = places_->find(column);
            return found == places_->end() ? entries_.size() : found->second;
        }
        const auto is_it = [&](const Entry& entry) { return entry.column == column; };
        return std::find_if(entries_.begin(), entries_.end(), is_it) - entries_.begin();
    }
    void add(Index column, Number x) {
        if (places_) (*places_)[column] = entries_.size();
        entries_.push_back({x, column});
    }
    // The last entry takes its place.
    void remove(std::size_t place) {
        if (places_) {
            (*places_)[entries_.back().column] = place;
            places_->erase(entries_[place].column);
        }
        entries_[place] = entries_.back();
        entries_.pop_back();
    }
    double largest() const {
        double size = 0;
        for (const Entry& entry : entries_) size = larger(size, std::abs(entry.number.value));
        return size;
    }

private:
    std::vector<Entry> entries_;
    std::unique_ptr<std::unordered_map<Index, std::size_t>> places_;
};

// A column holds no values. Its list may name rows that no longer have the entry; its count is exact.
struct Column {
    std::vector<Index> rows;
    Index count = 0;
    Offset key = 0;
};

class Elimination {
public:
    Elimination(const View& M, double tol, Pulse& pulse)
        : rows_(M.height),
          columns_(M.width),
          places_(M.width, -1),
          dropped_in_row_(M.height),
          dropped_in_column_(M.width),
          front_(tol),
          pulse_(pulse) {
        const Offset hub = 256 + 10 * M.starts[M.height] / std::max(M.height, 1);
        for (Index i = 0; i < M.height; ++i) {
            if (M.starts[i + 1] - M.starts[i] > hub) rows_[i].make_hub();
            for (Offset p = M.starts[i]; p < M.starts[i + 1]; ++p) {
                const Number x = finite({M.values[p], larger(M.magnitudes[p], std::abs(M.values[p]))});
                if (!x.survives(tol)) continue;
                Column& column = columns_[M.indices[p]];
                if (column.count && column.rows.back() == i)
                    throw std::invalid_argument("an entry is repeated");
                rows_[i].add(M.indices[p], x);
                column.rows.push_back(i);
                ++column.count;
            }
        }
        for (Index j = 0; j < M.width; ++j) enqueue(j, columns_[j].count);
        out_.lower.width = M.height;
        out_.upper.width = M.width;
    }

    // A column without an acceptable pivot goes back at twice its key. That of the largest entry always has
    // one, so the queue runs empty.
    Factors run() && {
        while (!queue_.empty()) {
            const auto [key, q] = queue_.top();
            queue_.pop();
            if (key != columns_[q].key || columns_[q].count == 0) continue;
            if (const Index p = choose_row(q); p < 0) {
                enqueue(q, 2 * key);
            } else {
                gather(p, q);
                front_.eliminate(out_, pulse_);
                scatter();
            }
        }
        const auto largest = [](const std::vector<double>& sizes) {
            return sizes.empty() ? 0 : *std::max_element(sizes.begin(), sizes.end());
        };
        out_.dropped = std::min(largest(dropped_in_row_), largest(dropped_in_column_));
        return std::move(out_);
    }

private:
    void enqueue(Index j, Offset key) {
        columns_[j].key = key;
        if (key) queue_.emplace(key, j);
    }

    // The shortest row whose entry in column q is large in both its lines, or -1. Leaves the column's list
    // exact.
    Index choose_row(Index q) {
        std::vector<Index>& list = columns_[q].rows;
        std::sort(list.begin(), list.end());
        list.erase(std::unique(list.begin(), list.end()), list.end());
        candidates_.clear();
        double largest = 0;
        for (Index i : list) {
            const std::vector<Entry>& entries = rows_[i].entries();
            const std::size_t place = rows_[i].find(q);
            if (place == entries.size()) continue;
            candidates_.emplace_back(entries.size(), -std::abs(entries[place].number.value), i);
            largest = larger(largest, std::abs(entries[place].number.value));
            pulse_(rows_[i].is_hub() ? 1 : place);
        }
        list.clear();
        for (const auto& candidate : candidates_) list.push_back(std::get<2>(candidate));
        std::sort(candidates_.begin(), candidates_.end());
        for (const auto& [length, negated, i] : candidates_)
            if (-negated >= threshold * largest && -negated >= threshold * rows_[i].largest()) return i;
        return -1;
    }

    // Moves the entries that the pivot (p, q) updates from the active matrix into the front.
    void gather(Index p, Index q) {
        front_.rows.assign(1, {p});
        front_.columns.assign(1, {q});
        for (Index i : columns_[q].rows)
            if (i != p) front_.rows.push_back({i});
        for (const Entry& entry : rows_[p].entries())
            if (entry.column != q) front_.columns.push_back({entry.column});
        const std::size_t width = front_.columns.size();
        for (std::size_t j = 0; j < width; ++j) places_[front_.columns[j].number] = static_cast<Index>(j);
        front_.clear();
        listed_.assign(front_.rows.size() * width, 0);
        for (std::size_t i = 0; i < front_.rows.size(); ++i) gather_row(i);
        for (Front::Line& line : front_.columns) {
            line.complete = columns_[line.number].count == 0;
            places_[line.number] = -1;
        }
    }

    void gather_row(std::size_t i) {
        Row& row = rows_[front_.rows[i].number];
        const auto move = [&](std::size_t place) {
            const Entry& entry = row.entries()[place];
            front_.set(i, places_[entry.column], entry.number);
            listed_[i * front_.columns.size() + places_[entry.column]] = 1;
            --columns_[entry.column].count;
            row.remove(place);
        };
        if (row.is_hub()) {
            for (const Front::Line& line : front_.columns)
                if (const std::size_t place = row.find(line.number); place < row.entries().size())
                    move(place);
        } else {
            for (std::size_t place = row.entries().size(); place-- > 0;)
                if (places_[row.entries()[place].column] >= 0) move(place);
        }
        front_.rows[i].complete = row.entries().empty();
    }

    // Returns what is left of the front to the active matrix.
    void scatter() {
        const std::size_t width = front_.columns.size();
        for (std::size_t i = 0; i < front_.rows.size(); ++i) {
            const Front::Line& line = front_.rows[i];
            for (std::size_t j = 0; j < width && !line.eliminated; ++j) {
                if (front_.columns[j].eliminated) continue;
                const Number x = front_.cleaned(i, j, front_.get(i, j));
                if (x.value == 0) continue;
                Column& column = columns_[front_.columns[j].number];
                rows_[line.number].add(front_.columns[j].number, x);
                if (!listed_[i * width + j]) column.rows.push_back(line.number);
                ++column.count;
            }
            if (line.eliminated) rows_[line.number] = Row();
            record(line, dropped_in_row_);
        }
        for (const Front::Line& line : front_.columns) {
            if (line.eliminated) columns_[line.number] = Column();
            enqueue(line.number, columns_[line.number].count);
            record(line, dropped_in_column_);
        }
    }

    static void record(const Front::Line& line, std::vector<double>& dropped) {
        dropped[line.number] = line.eliminated ? 0 : larger(dropped[line.number], line.dropped);
    }

    using Key = std::pair<Offset, Index>;
    std::vector<Row> rows_;
    std::vector<Column> columns_;
    std::priority_queue<Key, std::vector<Key>, std::greater<>> queue_;
    std::vector<std::tuple<std::size_t, double, Index>> candidates_;
    std::vector<Index> places_;  // of each column in the front, or -1
    std::vector<char> listed_;   // for each entry of the front, whether its column's list has its row
    std::vector<double> dropped_in_row_, dropped_in_column_;
    Front front_;
    Factors out_;
    Pulse& pulse_;
};

}  // namespace

Factors factor(const View& M, double tol, Pulse& pulse) { return Elimination(M, tol, pulse).run(); }

}  // namespace imor::luq
