// The module imor._kernels._core. Its twin is imor._reference.core.
#include "bindings/core.hpp"

#include <pybind11/complex.h>

#include "core/arnoldi.hpp"
#include "core/pencil.hpp"
#include "core/products.hpp"
#include "core/symmetric_product.hpp"

namespace imor::bindings {
namespace {

// Calls f with a zero of the array's element type.
template <class F>
auto by_type(const py::array& array, const F& f) {
    return array.dtype().kind() == 'c' ? f(Complex{}) : f(double{});
}

std::unique_ptr<Pencil> make_pencil(const py::object& mass, const py::object& stiffness, const Pencil* like,
                                    double solves) {
    const SparseArgument E(mass), A(stiffness);
    const Index n = A.view.rows;
    require(n > 0 && A.view.cols == n && E.view.rows == n && E.view.cols == n,
            "E and A must be square and of one size");
    const Unlocked unlocked;
    return std::make_unique<Pencil>(E.view, A.view, like, solves);
}

std::unique_ptr<AnyFactor> factor(Pencil& pencil, Complex s, int threads, double memory,
                                  std::vector<double> rows, std::vector<double> columns) {
    const Scaling start{std::move(rows), std::move(columns)};
    const auto at = [&, threads = checked(threads)](auto shift) -> std::unique_ptr<AnyFactor> {
        const Unlocked unlocked;
        std::shared_ptr result = pencil.factor(shift, threads, memory, start);
        return result ? std::make_unique<AnyFactor>(AnyFactor{result}) : nullptr;
    };
    return s.imag() == 0 ? at(s.real()) : at(s);
}

template <class T>
py::array solve(const Factor<T>& factor, const py::array& right, bool transposed, int threads) {
    const View<const T> B = reading<T>(right);
    require(B.rows == factor.size(), "the right-hand side has the wrong number of rows");
    const Columns<T> result({B.rows, B.cols});
    const View<T> X = writing<T>(result);
    {
        const Unlocked unlocked;
        typename Factor<T>::Workspace workspace(threads);
        factor.solve(B, X, transposed, workspace);
    }
    return result;
}

bool definite(const py::object& matrix, double memory) {
    const SparseArgument M(matrix);
    require(M.view.rows > 0 && M.view.rows == M.view.cols, "the matrix must be square");
    const Unlocked unlocked;
    return is_positive_definite(M.view, memory);
}

py::array product(const py::object& matrix, const py::array& right, int threads) {
    const SparseArgument M(matrix);
    return by_type(right, [&, threads = checked(threads)](auto zero) -> py::array {
        using T = decltype(zero);
        const View<const T> X = reading<T>(right);
        require(X.rows == M.view.cols, "the shapes do not fit");
        const Columns<T> result({M.view.rows, X.cols});
        const View<T> Y = writing<T>(result);
        {
            const Unlocked unlocked;
            multiply(M.view, X, Y, threads);
        }
        return result;
    });
}

template <class Real>
py::array symmetric_times(const py::array& matrix, const py::array& right, int threads) {
    const View<const double> X = reading<double>(right);
    require(py::isinstance<py::array_t<Real, py::array::c_style>>(matrix) && matrix.ndim() == 2 &&
                reinterpret_cast<std::uintptr_t>(matrix.data()) % sizeof(Real) == 0,
            "expected a row-major matrix of single or double precision");
    require(X.rows > 0 && matrix.shape(0) == X.rows && matrix.shape(1) == X.rows, "the shapes do not fit");
    const Columns<double> result({X.rows, X.cols});
    const View<double> Y = writing<double>(result);
    const Real* M = static_cast<const Real*>(matrix.data());
    {
        const Unlocked unlocked;
        symmetric_product(M, X, Y, threads);
    }
    return result;
}

py::array projected(const py::array& left, const py::object& matrix, const py::array& right, int threads) {
    const SparseArgument M(matrix);
    const View<const double> W = reading<double>(left), V = reading<double>(right);
    require(W.rows == M.view.rows && V.rows == M.view.cols, "the shapes do not fit");
    const Columns<double> result({W.cols, V.cols});
    const View<double> out = writing<double>(result);
    threads = checked(threads);
    {
        const Unlocked unlocked;
        sandwich(W, M.view, V, out, threads);
    }
    return result;
}

void require_rows(const py::array_t<Index, py::array::c_style>& rows, Index n) {
    require(std::all_of(rows.data(), rows.data() + rows.size(), [&](Index i) { return i >= 0 && i < n; }),
            "a row is out of range");
}

// The tuple (rows, image).
struct WindowArgument {
    WindowArgument(const py::tuple& parts, Index n)
        : rows(vector_of<Index>(parts[0])), image(parts[1]), window{rows.data(), image.view} {
        require(image.view.cols == n, "the window does not fit");
        require_rows(rows, n);
    }

    py::array_t<Index, py::array::c_style> rows;
    SparseArgument image;
    Window window;
};

// The tuple (V, head, rows, weights). If head is V itself, its leading rows are meant.
template <class T>
struct SpaceArgument {
    explicit SpaceArgument(const py::tuple& parts)
        : V(parts[0]),
          head(parts[1]),
          rows(vector_of<Index>(parts[2])),
          weights(vector_of<double>(parts[3])),
          space{writing<T>(V), writing<T>(head), rows.data(), weights.data()} {
        if (head.is(V)) space.head.rows = std::min<Index>(rows.size(), space.V.rows);
        require(space.head.rows == rows.size() && rows.size() == weights.size() &&
                    space.head.cols == space.V.cols,
                "the parts of the space do not fit");
        require_rows(rows, space.V.rows);
    }

    py::array V, head;
    py::array_t<Index, py::array::c_style> rows;
    py::array_t<double, py::array::c_style> weights;
    Space<T> space;
};

Index extend(const py::tuple& parts, Index size, const py::array& block, double tol, int threads) {
    return by_type(block, [&, threads = checked(threads)](auto zero) {
        using T = decltype(zero);
        const SpaceArgument<T> basis(parts);
        const View<const T> X = reading<T>(block);
        require(size >= 0 && size <= basis.space.V.cols && X.rows == basis.space.V.rows,
                "the block does not fit");
        const Unlocked unlocked;
        Scratch<T> scratch;
        return orthonormalize(basis.space, size, X, tol, threads, scratch);
    });
}

template <class T>
Index run_arnoldi(const py::tuple& parts, const Factor<T>& K, bool transposed, const py::object& mass,
                  const py::array& start, Index moments, double tol, int threads, const py::function& visit,
                  const std::optional<py::tuple>& window, Index size, const py::array& solved) {
    const SpaceArgument<T> basis(parts);
    require(size >= 0 && size <= basis.space.V.cols, "the space has no such size");
    const SparseArgument E(mass);
    const View<const T> B = reading<T>(start);
    const auto seen = window ? std::make_unique<WindowArgument>(*window, K.size()) : nullptr;
    const Index in = seen ? seen->rows.size() : K.size(), out = seen ? seen->image.view.rows : K.size();
    require(B.rows == in && basis.space.V.rows == out && E.view.rows == in && E.view.cols == out,
            "the shapes do not fit");
    const View<T> X = writing<T>(solved);
    require(X.rows == out && X.cols == B.cols, "the room for the solutions does not fit");
    const Visitor visitor = [&](Index first, Index end) {
        const py::gil_scoped_acquire locked;
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        const Index kept = visit(first, end).cast<Index>();
        require(kept >= first && kept <= end, "the visitor returned an end outside the block");
        return kept;
    };
    const Unlocked unlocked;
    return arnoldi(basis.space, K, transposed, E.view, B, moments, tol, threads, visitor,
                   seen ? &seen->window : nullptr, size, X);
}

void translate(std::exception_ptr thrown) {
    try {
        if (thrown) std::rethrow_exception(thrown);
    } catch (const TooLarge& refusal) {
        PyErr_SetObject(PyExc_MemoryError, py::float_(refusal.bytes).ptr());
    }
}

void define(py::module_& module) {
    binding::load_routines<double>();
    binding::load_routines<Complex>();
    py::register_local_exception_translator(translate);
    py::class_<AnyFactor>(module, "Factor", py::module_local())
        .def_property_readonly(
            "solver",
            [](const AnyFactor& any) { return std::visit([](auto& f) { return f->name(); }, any.factor); })
        .def_property_readonly(
            "error",
            [](const AnyFactor& any) { return std::visit([](auto& f) { return f->error(); }, any.factor); })
        .def_property_readonly("multiplications",
                               [](const AnyFactor& any) {
                                   return std::visit(
                                       [](auto& f) {
                                           return py::make_tuple(f->elimination().factor_work,
                                                                 f->elimination().work);
                                       },
                                       any.factor);
                               })
        .def_property_readonly("is_complex", [](const AnyFactor& any) { return any.factor.index() == 1; })
        .def("solve", [](const AnyFactor& any, const py::array& B, bool transposed, int threads) {
            return std::visit([&](auto& f) { return solve(*f, B, transposed, checked(threads)); },
                              any.factor);
        });
    py::class_<Pencil>(module, "Pencil", py::module_local())
        .def(py::init(&make_pencil), py::arg("E"), py::arg("A"), py::arg("like") = py::none(),
             py::arg("solves") = 0.0)
        .def("factor", &factor, py::arg("s"), py::arg("threads"), py::arg("memory"),
             py::arg("rows") = std::vector<double>(), py::arg("columns") = std::vector<double>());
    define_stepper(module);
    module.def("is_positive_definite", &definite);
    module.def("multiply", &product);
    module.def("symmetric_product", [](const py::array& M, const py::array& X, int threads) {
        return (M.itemsize() == sizeof(float) ? symmetric_times<float>
                                              : symmetric_times<double>)(M, X, checked(threads));
    });
    module.def("sandwich", &projected);
    module.def("orthonormalize", &extend);
    module.def("arnoldi",
               [](const py::tuple& space, const AnyFactor& any, bool transposed, const py::object& E,
                  const py::array& B, Index moments, double tol, int threads, const py::function& visit,
                  const std::optional<py::tuple>& window, Index size, const py::array& solved) {
                   return std::visit(
                       [&](auto& f) {
                           return run_arnoldi(space, *f, transposed, E, B, moments, tol, checked(threads),
                                              visit, window, size, solved);
                       },
                       any.factor);
               });
}

}  // namespace
}  // namespace imor::bindings

PYBIND11_MODULE(_core, module) { imor::bindings::define(module); }
