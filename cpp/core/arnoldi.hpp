// Block Gram-Schmidt and block Arnoldi.
#pragma once

#include "core/factor.hpp"

namespace imor {

// Room for a basis V whose weighted rows, head = diag(weights) V[rows], are orthonormal. If they are the
// leading rows and have unit weights, head may be that band of V itself.
template <class T>
struct Space {
    View<T> V, head;
    const Index* rows;
    const double* weights;
};

// Appends what is new in the columns of X to the first `size` vectors, and returns their new number. A
// direction is dropped when less than `tol` of a column's length lies in it, or when the space is full.
template <class T>
Index orthonormalize(const Space<T>& space, Index size, View<const T> X, double tol, int threads,
                     Scratch<T>& scratch);

// Called with the start and the end of each new block. It may replace the block, and returns its new end.
using Visitor = std::function<Index(Index, Index)>;

// Appends K⁻¹B to the first `size` vectors, then K⁻¹E times what was new in that, and so on, and returns the
// number of vectors. Given a window, the space holds the images of the vectors, and E and B have the window's
// rows. Each block is solved into `solution`, which has the columns of B.
template <class T>
Index arnoldi(const Space<T>& space, const Factor<T>& K, bool transposed, const SparseView& E,
              View<const T> B, Index moments, double tol, int threads, const Visitor& visit,
              const Window* window, Index size, View<T> solution);

}  // namespace imor
