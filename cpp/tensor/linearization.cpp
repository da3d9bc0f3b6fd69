#include "tensor/linearization.hpp"

#include <algorithm>
#include <utility>

#include "tensor/turns.hpp"

namespace imor::tensor {
namespace {

constexpr Offset pieces_for_thread = 4;  // fewer are done before a thread has started

}  // namespace

Linearization::Linearization(const Entries& F, Offset n) : n(n), indptr{0} {
    check_range(F.j, F.size(), n);
    check_range(F.k, F.size(), n);
    Bundles::Builder builder(bundles_, singles_);
    for (Offset row = 0; row < F.rows; ++row) {
        Form form(F, row);
        columns.insert(columns.end(), form.columns.begin(), form.columns.end());
        indptr.push_back(columns.size());
        builder.add(std::move(form));
    }
    builder.finish();
}

void Linearization::evaluate(const double* x, double* value, double* data, int threads) const {
    // No sum spans two pieces, so whichever thread is free may take the next.
    const Result result{indptr.data(), value, data};
    const Offset count = singles_.pieces() + bundles_.pieces();
    const Offset workers = std::clamp<Offset>(count / pieces_for_thread, 1, std::max(threads, 1));
    take_in_turn(count, workers, [&](Offset piece, int) {
        if (piece < singles_.pieces())
            singles_.evaluate(piece, x, result);
        else
            bundles_.evaluate(piece - singles_.pieces(), x, result);
    });
}

}  // namespace imor::tensor
