// Checked views of NumPy and SciPy arguments. The core trusts its input, so nothing may pass here unchecked.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "core/types.hpp"
#include "shared/binding.hpp"

namespace imor::bindings {

namespace py = pybind11;

using binding::require;

inline bool is_aligned(const py::array& array) {
    return reinterpret_cast<std::uintptr_t>(array.data()) % 8 == 0;
}

template <class T>
using Columns = py::array_t<T, py::array::f_style>;

template <class T>
View<const T> reading(const py::array& array) {
    require(py::isinstance<Columns<T>>(array) && array.ndim() == 2 && is_aligned(array),
            "expected a column-major matrix of the right precision");
    require(array.shape(0) < INT32_MAX && array.shape(1) < INT32_MAX, "the matrix is too large");
    return {static_cast<const T*>(array.data()), array.shape(0), array.shape(1),
            std::max<Index>(array.shape(0), 1)};
}

template <class T>
View<T> writing(const py::array& array) {
    const View<const T> view = reading<T>(array);
    require(array.writeable(), "the matrix is read-only");
    return {const_cast<T*>(view.data), view.rows, view.cols, view.stride};
}

// A one-dimensional array, converted only where that loses nothing.
template <class T>
py::array_t<T, py::array::c_style> vector_of(const py::handle& value) {
    auto array = py::array_t<T, py::array::c_style>::ensure(value);
    require(array && array.ndim() == 1, "expected a one-dimensional array of the right type");
    if (reinterpret_cast<std::uintptr_t>(array.data()) % sizeof(T) != 0) array = array.attr("copy")();
    return array;
}

// A SciPy CSR matrix whose rows are sorted and free of duplicates.
class SparseArgument {
public:
    explicit SparseArgument(const py::object& matrix);
    SparseView view;

private:
    py::array_t<Index, py::array::c_style> start_;
    py::array_t<Row, py::array::c_style> column_;
    py::array_t<double, py::array::c_style> value_;
};

}  // namespace imor::bindings
