#include "tensor/form.hpp"

#include <algorithm>
#include <utility>

namespace imor::tensor {

Form::Form(const Entries& F, Offset row) : row(row) {
    const Offset first = F.indptr[row], last = F.indptr[row + 1];
    columns.reserve(2 * (last - first));
    columns.assign(F.j + first, F.j + last);
    columns.insert(columns.end(), F.k + first, F.k + last);
    std::sort(columns.begin(), columns.end());
    columns.erase(std::unique(columns.begin(), columns.end()), columns.end());

    const auto place = [&](Index column) {
        return std::uint32_t(std::lower_bound(columns.begin(), columns.end(), column) - columns.begin());
    };
    terms.reserve(last - first);
    for (Offset e = first; e < last; ++e)
        terms.push_back({place(std::min(F.j[e], F.k[e])), place(std::max(F.j[e], F.k[e])), F.values[e]});
    const auto by_places = [](const Term& p, const Term& q) {
        return std::pair(p.a, p.b) < std::pair(q.a, q.b);
    };
    if (!std::is_sorted(terms.begin(), terms.end(), by_places))
        std::sort(terms.begin(), terms.end(), by_places);
}

}  // namespace imor::tensor
