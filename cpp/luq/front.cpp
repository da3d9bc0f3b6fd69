#include "front.hpp"

#include <algorithm>

namespace imor::luq {
namespace {

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
__attribute__((target_clones("avx2", "default")))
#endif
void subtract(std::size_t n, double* __restrict values, double* __restrict magnitudes, double l, double l_magnitude,
              double l_reach, const double* u, const double* u_magnitudes, const double* u_reaches) {
    for (std::size_t j = 0; j < n; ++j) {
        values[j] -= l * u[j];
        magnitudes[j] = larger(magnitudes[j], larger(l_reach * u_magnitudes[j], l_magnitude * u_reaches[j]));
    }
}

// The complete line that holds the largest of the values; `lines.size()` if they all hold zeros.
std::size_t largest_complete(const std::vector<Front::Line>& lines, const std::vector<double>& values) {
    std::size_t best = lines.size();
    double size = 0;
    for (std::size_t k = 0; k < lines.size(); ++k)
        if (lines[k].complete && std::abs(values[k]) > size) size = std::abs(values[best = k]);
    return best;
}

Number divided(Number x, Number pivot) {
    const double doubt = pivot.magnitude / std::abs(pivot.value);
    return finite(
        {x.value / pivot.value, larger(x.magnitude, std::abs(x.value) * doubt) / std::abs(pivot.value)});
}

}  // namespace

void Front::Side::resize(std::size_t size) {
    if (size <= value.size()) return;
    value.resize(size);
    magnitude.resize(size);
    reach.resize(size);
}

void Front::clear() {
    values_.assign(rows.size() * columns.size(), 0);
    magnitudes_.assign(values_.size(), 0);
    const std::size_t most = std::min({panel, rows.size(), columns.size()});
    left_.resize(most * rows.size());
    right_.resize(most * columns.size());
    column_.resize(rows.size());
    row_.resize(columns.size());
}

Number Front::cleaned(std::size_t i, std::size_t j, Number x) {
    if (finite(x).survives(tol_)) return {x.value, larger(x.magnitude, std::abs(x.value))};
    rows[i].dropped = larger(rows[i].dropped, x.ratio());
    columns[j].dropped = larger(columns[j].dropped, x.ratio());
    return {};
}

void Front::update_row(std::size_t i, double* values, double* magnitudes) const {
    const std::size_t n = columns.size();
    for (std::size_t k = 0; k < waiting_; ++k) {
        const std::size_t a = k * rows.size() + i, b = k * n;
        if (left_.value[a] != 0)
            subtract(n, values, magnitudes, left_.value[a], left_.magnitude[a], left_.reach[a],
                     &right_.value[b], &right_.magnitude[b], &right_.reach[b]);
    }
}

// Brings a copy of row i up to date, and returns its largest entry.
double Front::load_row(std::size_t i) {
    const std::size_t n = columns.size();
    std::copy_n(&values_[i * n], n, row_.value.begin());
    std::copy_n(&magnitudes_[i * n], n, row_.magnitude.begin());
    update_row(i, row_.value.data(), row_.magnitude.data());
    double largest = 0;
    for (std::size_t j = 0; j < n; ++j) {
        const Number x = columns[j].eliminated ? Number{} : cleaned(i, j, {row_.value[j], row_.magnitude[j]});
        row_.value[j] = x.value;
        row_.magnitude[j] = x.magnitude;
        largest = larger(largest, std::abs(x.value));
    }
    return largest;
}

double Front::load_column(std::size_t j) {
    const std::size_t m = rows.size(), n = columns.size();
    for (std::size_t i = 0; i < m; ++i) {
        column_.value[i] = values_[i * n + j];
        column_.magnitude[i] = magnitudes_[i * n + j];
    }
    for (std::size_t k = 0; k < waiting_; ++k) {
        const std::size_t a = k * m, b = k * n + j;
        if (right_.value[b] != 0)
            subtract(m, column_.value.data(), column_.magnitude.data(), right_.value[b], right_.magnitude[b],
                     right_.reach[b], &left_.value[a], &left_.magnitude[a], &left_.reach[a]);
    }
    double largest = 0;
    for (std::size_t i = 0; i < m; ++i) {
        const Number x =
            rows[i].eliminated ? Number{} : cleaned(i, j, {column_.value[i], column_.magnitude[i]});
        column_.value[i] = x.value;
        column_.magnitude[i] = x.magnitude;
        largest = larger(largest, std::abs(x.value));
    }
    return largest;
}

// The rook's walk from column j through complete lines. On success the pivot's row and column are loaded.
bool Front::find_pivot(std::size_t& i, std::size_t& j) {
    for (double reached = 0;;) {
        const double in_column = load_column(j);
        if ((i = largest_complete(rows, column_.value)) == rows.size()) return false;
        const double size = std::abs(column_.value[i]);
        if (size < threshold * in_column || size <= reached) return false;
        if (size >= threshold * load_row(i)) return true;
        if ((j = largest_complete(columns, row_.value)) == columns.size()) return false;
        reached = size;
    }
}

void Front::take_pivot(std::size_t p, std::size_t q, Factors& out) {
    const Number pivot{column_.value[p], column_.magnitude[p]};
    out.rows.push_back(rows[p].number);
    out.columns.push_back(columns[q].number);
    out.pivots.push_back(pivot.value);
    out.magnitudes.push_back(pivot.magnitude);
    rows[p].eliminated = columns[q].eliminated = true;
    column_.value[p] = row_.value[q] = 0;
    for (std::size_t i = 0, a = waiting_ * rows.size(); i < rows.size(); ++i, ++a) {
        const Number l =
            column_.value[i] == 0 ? Number{} : divided({column_.value[i], column_.magnitude[i]}, pivot);
        left_.value[a] = l.value;
        left_.reach[a] = std::min(std::abs(l.value), 1.0);
        left_.magnitude[a] =
            l.value == 0 ? 0 : larger(column_.magnitude[i], left_.reach[a] * pivot.magnitude);
        if (l.value != 0) out.lower.add(rows[i].number, l);
    }
    for (std::size_t j = 0, b = waiting_ * columns.size(); j < columns.size(); ++j, ++b) {
        const Number u = row_.value[j] == 0 ? Number{} : divided({row_.value[j], row_.magnitude[j]}, pivot);
        right_.value[b] = row_.value[j];
        right_.reach[b] = std::min(std::abs(u.value), 1.0);
        right_.magnitude[b] = u.value == 0 ? 0 : row_.magnitude[j];
        if (u.value != 0) out.upper.add(columns[j].number, u);
    }
    out.lower.end_row();
    out.upper.end_row();
    ++waiting_;
}

void Front::apply_updates(Pulse& pulse) {
    const std::size_t n = columns.size();
    for (std::size_t i = 0; i < rows.size(); ++i) {
        if (rows[i].eliminated) continue;
        update_row(i, &values_[i * n], &magnitudes_[i * n]);
        pulse(waiting_ * n);
    }
    waiting_ = 0;
}

void Front::eliminate(Factors& out, Pulse& pulse) {
    load_column(0);
    load_row(0);
    take_pivot(0, 0, out);
    for (std::size_t start = 1; start < columns.size(); ++start) {
        while (columns[start].complete && !columns[start].eliminated) {
            std::size_t i = 0, j = start;
            pulse(panel * rows.size());
            if (!find_pivot(i, j)) break;
            take_pivot(i, j, out);
            if (waiting_ == panel) apply_updates(pulse);
        }
    }
    apply_updates(pulse);
}

}  // namespace imor::luq
