// Bindings of the sparse tensor kernels. imor/_reference/tensor.py is their twin and documents them.
#include <memory>
#include <tuple>

#include "shared/binding.hpp"
#include "tensor/entries.hpp"
#include "tensor/linearization.hpp"

namespace {

using namespace imor::binding;
using namespace imor::tensor;
using Arrays = std::tuple<Array<Offset>, Array<Index>, Array<Index>, Array<double>>;

Entries borrowed(const Arrays& arrays) {
    const auto& [indptr, j, k, values] = arrays;
    require_shape(indptr, {-1}, "indptr");
    require_shape(values, {-1}, "values");
    require_shape(j, {values.size()}, "j");
    require_shape(k, {values.size()}, "k");
    check_rows(indptr.data(), indptr.size() - 1, values.size());
    return {indptr.size() - 1, indptr.data(), j.data(), k.data(), values.data()};
}

template <class Work>
auto without_gil(const Work& work) {
    py::gil_scoped_release release;
    return work();
}

Arrays bound_compress(Array<Index> i, Array<Index> j, Array<Index> k, Array<double> values, Index rows,
                      int threads) {
    require_shape(values, {-1}, "values");
    for (const auto& index : {i, j, k}) require_shape(index, {values.size()}, "an index");
    require(rows >= 0, "the number of rows is negative");
    const OwnedEntries F = without_gil(
        [&] { return compress(i.data(), j.data(), k.data(), values.data(), values.size(), rows, threads); });
    return {to_array(F.indptr), to_array(F.j), to_array(F.k), to_array(F.values)};
}

bool bound_is_symmetric(const Arrays& arrays) {
    const Entries F = borrowed(arrays);
    return without_gil([&] { return is_symmetric(F); });
}

Array<double> bound_evaluate(const Arrays& arrays, Array<double> x, Array<double> y, int threads) {
    const Entries F = borrowed(arrays);
    require_shape(x, {-1}, "x");
    require_shape(y, {-1}, "y");
    Array<double> result(F.rows);
    without_gil([&] { evaluate(F, x.data(), x.size(), y.data(), y.size(), result.mutable_data(), threads); });
    return result;
}

Array<double> bound_project(const Arrays& arrays, Array<double> W, Array<double> V, bool packed,
                            int threads) {
    const Entries F = borrowed(arrays);
    require_shape(W, {F.rows, -1}, "W");
    require_shape(V, {-1, -1}, "V");
    const Offset rw = W.shape(1), r = imor::dense::narrow(V.shape(1));
    Array<double> result({rw, packed ? r * (r + 1) / 2 : r * r});
    without_gil(
        [&] { project(F, W.data(), rw, V.data(), V.shape(0), r, packed, result.mutable_data(), threads); });
    return result;
}

std::unique_ptr<Linearization> make_linearization(const Arrays& arrays, Index n) {
    const Entries F = borrowed(arrays);
    require(n >= 0, "the number of columns is negative");
    return without_gil([&] { return std::make_unique<Linearization>(F, n); });
}

Array<double> bound_linearize(const Linearization& self, Array<double> x, Array<double> data, int threads) {
    require_shape(x, {self.n}, "x");
    require_shape(data, {py::ssize_t(self.columns.size())}, "data");
    double* entries = data.mutable_data();
    Array<double> value(self.rows());
    without_gil([&] { self.evaluate(x.data(), value.mutable_data(), entries, threads); });
    return value;
}

}  // namespace

PYBIND11_MODULE(_tensor, module) {
    using namespace pybind11::literals;
    module.def("compress", &bound_compress, "i"_a, "j"_a, "k"_a, "values"_a, "n_rows"_a, "threads"_a);
    module.def("is_symmetric", &bound_is_symmetric, "entries"_a);
    module.def("evaluate", &bound_evaluate, "entries"_a, "x"_a, "y"_a, "threads"_a);
    module.def("project", &bound_project, "entries"_a, "W"_a, "V"_a, "packed"_a, "threads"_a);
    py::class_<Linearization>(module, "Linearization")
        .def(py::init(&make_linearization), "entries"_a, "n"_a)
        .def("pattern",
             [](const Linearization& self) {
                 return std::pair(to_array(self.indptr), to_array(self.columns));
             })
        .def("evaluate", &bound_linearize, "x"_a, "data"_a.noconvert(), "threads"_a);
}
