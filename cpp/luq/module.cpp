// Python bindings of the LUQ kernel. imor/_reference/luq.py documents the interface.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <limits>
#include <memory>
#include <tuple>

#include "factor.hpp"
#include "products.hpp"

namespace py = pybind11;
using namespace imor::luq;

namespace {

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Matrix = std::tuple<Array<Offset>, Array<Index>, Array<double>, Array<double>, Offset>;

constexpr Offset most = std::numeric_limits<Index>::max();

void require(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

View pattern(const Array<Offset>& starts, const Array<Index>& indices, Offset width) {
    const Offset height = starts.size() - 1;
    require(height >= 0 && width >= 0 && width <= most - height, "the size of a matrix is out of range");
    const Offset* s = starts.data();
    require(s[0] == 0 && s[height] == indices.size() && std::is_sorted(s, s + height + 1),
            "the row starts do not fit the entries");
    const auto inside = [&](Index j) { return j >= 0 && j < width; };
    require(std::all_of(indices.data(), indices.data() + indices.size(), inside), "a column is out of range");
    return {static_cast<Index>(height), static_cast<Index>(width), s, indices.data(), nullptr, nullptr};
}

View view(const Matrix& M) {
    const auto& [starts, indices, values, magnitudes, width] = M;
    require(values.size() == indices.size() && magnitudes.size() == indices.size(),
            "each entry needs a value and a magnitude");
    View result = pattern(starts, indices, width);
    result.values = values.data();
    result.magnitudes = magnitudes.data();
    return result;
}

View triangle(const Matrix& M, bool upper) {
    const View G = view(M);
    require(G.height == G.width, "a triangular matrix must be square");
    for (Index i = 0; i < G.height; ++i)
        for (Offset p = G.starts[i]; p < G.starts[i + 1]; ++p)
            require(upper ? G.indices[p] > i : G.indices[p] < i, "the matrix is not strictly triangular");
    return G;
}

void check_tolerance(double tol) { require(tol >= 0 && tol < 1, "the tolerance must lie in [0, 1)"); }

template <class T>
py::array_t<T> owned(std::vector<T>&& items) {
    auto kept = std::make_unique<std::vector<T>>(std::move(items));
    const py::capsule owner(kept.get(), [](void* p) { delete static_cast<std::vector<T>*>(p); });
    const std::vector<T>& held = *kept.release();
    return py::array_t<T>(static_cast<py::ssize_t>(held.size()), held.data(), owner);
}

// With 32-bit row starts where they fit, since SciPy would otherwise widen the indices to match.
py::tuple owned(Rows&& M) {
    const py::array starts = M.starts.back() <= most
                                 ? py::array(owned(std::vector<Index>(M.starts.begin(), M.starts.end())))
                                 : py::array(owned(std::move(M.starts)));
    return py::make_tuple(starts, owned(std::move(M.indices)), owned(std::move(M.values)),
                          owned(std::move(M.magnitudes)), M.width);
}

// Runs work(pulse) without the GIL, and stops it at Ctrl-C.
template <class Work>
auto released(Work work) {
    Pulse pulse([] {
        const py::gil_scoped_acquire held;
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    });
    const py::gil_scoped_release free;
    return work(pulse);
}

py::tuple bind_factor(const Matrix& matrix, double tol) {
    check_tolerance(tol);
    const View M = view(matrix);
    Factors f = released([&](Pulse& pulse) { return factor(M, tol, pulse); });
    return py::make_tuple(owned(std::move(f.rows)), owned(std::move(f.columns)), owned(std::move(f.pivots)),
                          owned(std::move(f.magnitudes)), owned(std::move(f.lower)),
                          owned(std::move(f.upper)), f.dropped);
}

py::tuple bind_multiply_add(const Matrix& c, const Matrix& x, const Matrix& y, double tol) {
    check_tolerance(tol);
    const View C = view(c), X = view(x), Y = view(y);
    require(C.height == X.height && X.width == Y.height && Y.width == C.width, "the shapes do not fit");
    auto result = released([&](Pulse& pulse) { return multiply_add(C, X, Y, tol, pulse); });
    return py::make_tuple(owned(std::move(result.first)), result.second);
}

py::tuple bind_substitute(const Matrix& g, const Matrix& b, bool backward, double tol) {
    check_tolerance(tol);
    const View G = triangle(g, backward), B = view(b);
    require(G.height == B.height, "the shapes do not fit");
    return owned(released([&](Pulse& pulse) { return substitute(G, B, backward, tol, pulse); }));
}

Array<double> bind_substitute_dense(const Matrix& g, const Array<double>& B, bool backward) {
    const View G = triangle(g, backward);
    require(B.ndim() == 2 && B.shape(0) == G.height, "the shapes do not fit");
    Array<double> X({B.shape(0), B.shape(1)}, B.data());
    double* entries = X.mutable_data();
    const std::size_t columns = B.shape(1);
    released([&](Pulse& pulse) { substitute_dense(G, entries, columns, backward, pulse); });
    return X;
}

py::array bind_components(const Array<Offset>& starts, const Array<Index>& indices, Offset width) {
    const View M = pattern(starts, indices, width);
    return owned(released([&](Pulse&) { return components(M); }));
}

}  // namespace

PYBIND11_MODULE(_luq, module) {
    module.doc() = "Rank-revealing sparse LU, and sparse algebra that recognises cancellation.";
    module.def("factor", &bind_factor);
    module.def("multiply_add", &bind_multiply_add);
    module.def("substitute", &bind_substitute);
    module.def("substitute_dense", &bind_substitute_dense);
    module.def("components", &bind_components);
}
