// Binding of the reduced time loop. imor/_reference/sweep.py is its twin and documents it.
#include <cmath>
#include <tuple>

#include "shared/binding.hpp"
#include "sweep/sweep.hpp"

namespace {

using namespace imor::binding;
using namespace imor::sweep;
using imor::dense::narrow;
using BlockArrays = std::tuple<bool, int, int, Array<double>, Array<double>, Array<double>>;

Block checked_block(const BlockArrays& arrays, int start, int terms, py::ssize_t columns) {
    const auto& [differential, low, high, E, G, Q] = arrays;
    require_shape(G, {terms, -1, columns}, "G");
    const int size = narrow(G.shape(1));
    require(size > 0, "a block is empty");
    require(0 <= low && low <= high && high <= narrow(std::int64_t(start) + size),
            "the quadratic term of a block may read only its own and earlier states");
    const Block block{start, size, differential, low, high, E.data(), G.data(), Q.data()};
    require_shape(E, {terms, size, size}, "E");
    require_shape(Q, {terms, size, block.pairs()}, "Q");
    return block;
}

py::tuple bound_integrate(const std::vector<BlockArrays>& blocks, Array<double> H, Array<double> weights,
                          Array<double> rule, Array<double> u, int threads) {
    require_shape(H, {-1, -1, -1}, "H");
    require_shape(u, {-1, -1}, "u");
    require_shape(rule, {u.shape(0), 3}, "rule");
    require_shape(weights, {-1, H.shape(0)}, "weights");
    require(H.size() > 0, "H is empty");
    for (py::ssize_t e = 0; e < rule.size(); ++e)
        require(std::isfinite(rule.data()[e]), "the rule must be finite");
    Model model{narrow(H.shape(0)), 0, narrow(u.shape(1)), narrow(H.shape(1)), {}, H.data()};
    for (const auto& arrays : blocks) {
        model.blocks.push_back(checked_block(arrays, model.states, model.terms, H.shape(2)));
        model.states += model.blocks.back().size;
    }
    require(model.states + u.shape(1) == narrow(H.shape(2)), "H needs one column for each state and input");
    Array<double> y({weights.shape(0), u.shape(0), H.shape(1)});
    Array<std::int64_t> status({weights.shape(0), py::ssize_t(2)});
    {
        py::gil_scoped_release release;
        integrate(model, {u.shape(0), rule.data(), u.data()}, weights.data(), weights.shape(0),
                  y.mutable_data(), status.mutable_data(), threads);
    }
    return py::make_tuple(y, status);
}

}  // namespace

PYBIND11_MODULE(_sweep, module) {
    using namespace pybind11::literals;
    load_routines();
    module.def("integrate", &bound_integrate, "blocks"_a, "H"_a, "weights"_a, "rule"_a, "u"_a, "threads"_a);
}
