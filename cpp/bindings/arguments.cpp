#include "bindings/arguments.hpp"

namespace imor::bindings {
namespace {

py::array_t<Row, py::array::c_style> narrowed(const py::object& indices) {
    if (py::isinstance<py::array_t<Row>>(indices)) return vector_of<Row>(indices);
    const auto wide = vector_of<Index>(indices);
    py::array_t<Row, py::array::c_style> narrow(wide.size());
    std::transform(wide.data(), wide.data() + wide.size(), narrow.mutable_data(),
                   [](Index j) { return j >= 0 && j < INT32_MAX ? static_cast<Row>(j) : -1; });
    return narrow;
}

}  // namespace

SparseArgument::SparseArgument(const py::object& matrix) {
    require(py::str(py::getattr(matrix, "format", py::none())).equal(py::str("csr")),
            "expected a CSR matrix");
    const py::tuple shape = matrix.attr("shape");
    require(shape.size() == 2, "expected a two-dimensional matrix");
    start_ = vector_of<Index>(matrix.attr("indptr"));
    column_ = narrowed(matrix.attr("indices"));
    value_ = vector_of<double>(matrix.attr("data"));
    view = {shape[0].cast<Index>(), shape[1].cast<Index>(), start_.data(), column_.data(), value_.data()};
    require(view.rows >= 0 && view.rows < INT32_MAX && view.cols >= 0 && view.cols < INT32_MAX,
            "the matrix is too large");
    require(start_.size() == view.rows + 1 && view.start[0] == 0, "indptr does not fit the shape");
    const Index stored = std::min(column_.size(), value_.size());
    for (Index i = 0; i < view.rows; ++i) {
        const Index first = view.start[i], end = view.start[i + 1];
        require(first <= end && end <= stored, "indptr is out of order or out of range");
        if (first == end) continue;
        int disorder = view.column[first] < 0 || view.column[end - 1] >= view.cols;
        for (Index p = first + 1; p < end; ++p) disorder |= view.column[p] <= view.column[p - 1];
        require(!disorder, "column indices are out of range, unsorted or repeated");
    }
}

}  // namespace imor::bindings
