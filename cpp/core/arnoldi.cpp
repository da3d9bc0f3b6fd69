#include "core/arnoldi.hpp"

#include "core/products.hpp"

namespace imor {

template <class T>
Index arnoldi(const Space<T>& space, const Factor<T>& K, bool transposed, const SparseView& E,
              View<const T> B, Index moments, double tol, int threads, const Visitor& visit,
              const Window* window, Index size, View<T> solution) {
    const Dense<T> right(B.rows, moments > 1 ? B.cols : 0);
    typename Factor<T>::Workspace workspace(threads);
    for (Index moment = 1; moment <= moments; ++moment) {
        const View<T> X = solution.columns(0, B.cols);
        window ? K.solve(*window, B, X, transposed, workspace) : K.solve(B, X, transposed, workspace);
        const Index start = size;
        size = visit(start, orthonormalize<T>(space, start, X, tol, threads, workspace.panels[0]));
        if (size == start || size == space.V.cols || moment == moments) break;
        multiply<T>(E, space.V.columns(start, size - start), right.columns(0, size - start), threads);
        B = right.columns(0, size - start);
    }
    return size;
}

template Index arnoldi(const Space<double>&, const Factor<double>&, bool, const SparseView&,
                       View<const double>, Index, double, int, const Visitor&, const Window*, Index,
                       View<double>);
template Index arnoldi(const Space<Complex>&, const Factor<Complex>&, bool, const SparseView&,
                       View<const Complex>, Index, double, int, const Visitor&, const Window*, Index,
                       View<Complex>);

}  // namespace imor
