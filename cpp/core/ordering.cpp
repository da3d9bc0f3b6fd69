// Minimum degree, and nested dissection where that pays. CHOLMOD supplies both, as AMD and METIS.
#include "core/ordering.hpp"

#include <cholmod.h>

#include <mutex>
#include <numeric>

#include "core/low_degrees.hpp"

namespace imor {
namespace {

// Nested dissection costs about as much for each entry in a triangle of M as this many multiplications of the
// factorization.
constexpr double dissection_cost = 1.5e5;
// A solve with one right-hand side costs as much for each entry of L as so many of those multiplications. No
// order gets L much below this many times the entries in a triangle of M.
constexpr double solve_cost = 25, least_fill = 4;
// From this size on AMD waits for memory, so vertices of the lowest degrees are taken out first, in one round
// for each degree. Beyond these degrees, its choice among equals leaves less fill.
constexpr Row large = 10000, lowest_degree = 3, highest_degree = 4;

// The pattern as CHOLMOD takes it, which reads the lower triangle.
template <class I>
cholmod_sparse borrowed(const Stream<I>& start, const Stream<I>& row) {
    cholmod_sparse A{};
    A.nrow = A.ncol = start.size() - 1;
    A.nzmax = row.size();
    A.p = const_cast<I*>(start.data());
    A.i = const_cast<I*>(row.data());
    A.stype = -1;
    A.itype = sizeof(I) == sizeof(int) ? CHOLMOD_INT : CHOLMOD_LONG;
    A.xtype = CHOLMOD_PATTERN;
    A.dtype = CHOLMOD_DOUBLE;
    A.packed = 1;
    return A;
}

// The order by one of CHOLMOD's methods. Empty on failure, as where METIS is not built in.
Stream<Row> order_by(int method, const Pattern& pattern) {
    const Stream<Index> row(pattern.row.begin(), pattern.row.end());
    Stream<Row> order(pattern.size());
    cholmod_sparse A = borrowed(pattern.start, row);
    cholmod_common common;  // nothing throws until it is finished
    cholmod_l_start(&common);
    common.print = 0;
    common.nmethods = 1;
    common.method[0].ordering = method;
    common.supernodal = CHOLMOD_SIMPLICIAL;
    common.metis_memory = 2;  // METIS may end the process if memory runs out, so CHOLMOD tries for it first
    cholmod_factor* L = cholmod_l_analyze(&A, &common);
    if (L) std::copy_n(static_cast<const Index*>(L->Perm), order.size(), order.begin());
    if (!L) order.clear();
    cholmod_l_free_factor(&L, &common);
    cholmod_l_finish(&common);
    return order;
}

// AMD's order. The version of CHOLMOD with 32-bit indices moves half the memory.
Stream<Row> amd(const Pattern& pattern) {
    Stream<Row> order(pattern.size());
    if (pattern.row.empty()) {
        std::iota(order.begin(), order.end(), 0);
        return order;
    }
    if (pattern.row.size() + pattern.start.size() < INT_MAX / 4) {
        const Stream<Row> start(pattern.start.begin(), pattern.start.end());
        cholmod_sparse A = borrowed(start, pattern.row);
        cholmod_common common;
        cholmod_start(&common);
        common.print = 0;
        if (!cholmod_amd(&A, nullptr, 0, order.data(), &common)) order.clear();
        cholmod_finish(&common);
    } else {
        order = order_by(CHOLMOD_AMD, pattern);
    }
    if (order.empty()) throw std::bad_alloc();
    return order;
}

Stream<Row> minimum_degree(const Pattern& pattern, Row degree = lowest_degree) {
    if (pattern.size() < large || degree > highest_degree) return amd(pattern);
    const LowDegrees round(pattern, degree);
    if (!round.pays()) return minimum_degree(pattern, degree + 1);
    const Pattern rest = round.rest();
    return round.order(rest, minimum_degree(rest, degree + 1));
}

// The order with each constraint moved to just after its last neighbour.
Stream<Row> constraints_delayed(const Pattern& M, Stream<Row> order) {
    std::vector<bool> has_diagonal(M.size());
    for (Row j = 0; j < M.size(); ++j)
        has_diagonal[j] = std::count(M.row.begin() + M.start[j], M.row.begin() + M.start[j + 1], j) > 0;
    if (std::count(has_diagonal.begin(), has_diagonal.end(), false) == 0) return order;
    std::vector<Index> turn(M.size());
    for (Index k = 0; k < M.size(); ++k) turn[order[k]] = 2 * k;
    for (Row j = 0; j < M.size(); ++j)
        for (Index p = M.start[j]; p < M.start[j + 1] && !has_diagonal[j]; ++p)
            turn[j] = std::max(turn[j], turn[M.row[p]] + 1);
    std::stable_sort(order.begin(), order.end(), [&](Row i, Row j) { return turn[i] < turn[j]; });
    return order;
}

}  // namespace

std::shared_ptr<const Supernodes> analyzed(const Pattern& pattern, double solves) {
    const auto in_order = [&](Stream<Row> order) {
        return std::make_shared<const Supernodes>(pattern, constraints_delayed(pattern, std::move(order)));
    };
    const double triangle = (pattern.row.size() + pattern.size()) / 2.0;
    const auto work = [&](const Supernodes& nodes) {
        const double avoidable = std::max(nodes.entries() - least_fill * triangle, 0.0);
        return nodes.multiplications() + solves * solve_cost * avoidable;
    };
    const auto nodes = in_order(minimum_degree(pattern));
    if (work(*nodes) <= dissection_cost * triangle) return nodes;
    static std::mutex metis;  // METIS keeps global state
    const std::lock_guard lock(metis);
    Stream<Row> dissection = order_by(CHOLMOD_METIS, pattern);
    const auto other = dissection.empty() ? nodes : in_order(std::move(dissection));
    return work(*other) < work(*nodes) ? other : nodes;
}

}  // namespace imor
