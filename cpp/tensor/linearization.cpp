#include "tensor/linearization.hpp"

#include <algorithm>

#include "shared/workers.hpp"

namespace imor::tensor {
namespace {

constexpr Offset piece_size = 1 << 16;

struct Local {
    std::uint32_t a, b;
    double value;
};

}  // namespace

Linearization::Linearization(const Entries& F, Offset n)
    : n(n), indptr{0}, starts_(F.indptr, F.indptr + F.rows + 1), pieces_(pieces(F.indptr, F.rows, piece_size)) {
    check_range(F.j, F.size(), n);
    check_range(F.k, F.size(), n);
    std::vector<std::uint32_t> slots;
    slots.reserve(2 * F.size());
    values_.reserve(F.size());
    std::vector<Index> used;
    std::vector<Local> local;
    for (Offset row = 0; row < F.rows; ++row) {
        const Offset first = F.indptr[row], last = F.indptr[row + 1];
        used.assign(F.j + first, F.j + last);
        used.insert(used.end(), F.k + first, F.k + last);
        std::sort(used.begin(), used.end());
        used.erase(std::unique(used.begin(), used.end()), used.end());
        const auto place = [&](Index c) { return std::uint32_t(std::lower_bound(used.begin(), used.end(), c) - used.begin()); };
        local.clear();
        for (Offset e = first; e < last; ++e) local.push_back({place(F.j[e]), place(F.k[e]), F.values[e]});
        // Taken by diagonals, consecutive entries add to different places and need not wait for one another.
        std::sort(local.begin(), local.end(),
                  [](const Local& p, const Local& q) { return std::pair(p.b - p.a, p.a) < std::pair(q.b - q.a, q.a); });
        for (const Local& entry : local) {
            slots.insert(slots.end(), {entry.a, entry.b});
            values_.push_back(entry.value);
        }
        columns.insert(columns.end(), used.begin(), used.end());
        indptr.push_back(columns.size());
        widest_ = std::max<Offset>(widest_, used.size());
    }
    if (widest_ <= 256)
        slots_ = std::vector<std::uint8_t>(slots.begin(), slots.end());
    else
        slots_ = std::move(slots);
}

template <class Slot>
void Linearization::evaluate_rows(const Slot* slot, Offset first, Offset last, const double* x, double* value,
                                  double* data) const {
    std::vector<double> buffer(widest_);
    double* __restrict near = buffer.data();
    const double* __restrict values = values_.data();
    for (Offset row = first; row < last; ++row) {
        const Offset width = indptr[row + 1] - indptr[row];
        const Index* column = columns.data() + indptr[row];
        double* __restrict derivative = data + indptr[row];
        for (Offset c = 0; c < width; ++c) near[c] = x[column[c]], derivative[c] = 0;
        double sum = 0;
        for (Offset e = starts_[row], end = starts_[row + 1]; e < end; ++e) {
            const Offset a = slot[2 * e], b = slot[2 * e + 1];
            const double xa = near[a], vb = values[e] * near[b], va = values[e] * xa;
            derivative[a] += vb;
            derivative[b] += va;
            sum += vb * xa;
        }
        value[row] = sum;
    }
}

void Linearization::evaluate(const double* x, double* value, double* data, int threads) const {
    parallel_for(pieces_.size() - 1, threads, [&](Offset p, int) {
        std::visit([&](const auto& slots) { evaluate_rows(slots.data(), pieces_[p], pieces_[p + 1], x, value, data); },
                   slots_);
    });
}

}  // namespace imor::tensor
