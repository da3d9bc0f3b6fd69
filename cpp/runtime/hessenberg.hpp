// The Hessenberg-triangular form, in which sE - A is factored in O(r^2) operations for any s.
#pragma once

#include "model.hpp"

namespace imor::runtime {

// Change the states and combine the equations, by scaling and plane rotations, so that E is upper triangular
// and A upper Hessenberg (Moler and Stewart). H(s) stays the same, and no eigenvector is needed.
void make_hessenberg(Model& model);

// The LU factors of sE - A, and what follows from them at that s. Only the constructor allocates.
template <class T>
class Resolvent {
public:
    explicit Resolvent(const Model& model)
        : X(model.order(), model.inputs()),
          H(model.outputs(), model.inputs()),
          model_(model),
          U_(model.order(), model.order()),
          multipliers_(model.order()),
          swapped_(model.order()) {}

    // False at a pole.
    bool evaluate(T s) {
        if (!factor(s)) return false;
        std::copy(model_.B.values.begin(), model_.B.values.end(), X.values.begin());
        eliminate(X);
        back_substitute(U_, X);
        H.clear();
        for (size_t i = 0; i < H.rows; ++i) {
            for (size_t k = model_.degree() + 1; k-- > 0;) {
                scale(H[i], H.columns, s);
                add_multiple(H[i], 1.0, model_.M(k, i), H.columns);
            }
            for (size_t j = 0; j < X.rows; ++j) add_multiple(H[i], model_.C[i][j], X[j], H.columns);
        }
        return all_finite(H.values.data(), H.values.size());
    }

    // x <- (sE - A)^-1 x for one real column.
    void solve(Matrix<T>& x) const {
        eliminate(x);
        for (size_t i = x.rows; i-- > 0;)
            *x[i] = (*x[i] - dot(U_[i] + i + 1, x[i + 1], x.rows - i - 1)) / U_[i][i];
    }

    Matrix<T> X;  // (sE - A)^-1 B
    Matrix<T> H;  // H(s)

private:
    // Each column has one entry below the diagonal, so pivoting chooses between two rows.
    bool factor(T s) {
        const size_t r = U_.rows;
        for (size_t i = 0; i < r; ++i) {
            for (size_t j = i ? i - 1 : 0; j < r; ++j) U_[i][j] = s * model_.E[i][j] - model_.A[i][j];
            if (i == 0) continue;
            T *above = U_[i - 1] + i - 1, *row = U_[i] + i - 1;
            swapped_[i] = magnitude(*row) > magnitude(*above);
            if (swapped_[i]) std::swap_ranges(row, row + r - i + 1, above);
            if (*above == T{}) return false;
            multipliers_[i] = -*row / *above;
            add_multiple(row + 1, multipliers_[i], above + 1, r - i);
        }
        return r == 0 || U_[r - 1][r - 1] != T{};
    }

    void eliminate(Matrix<T>& R) const {
        for (size_t i = 1; i < R.rows; ++i) {
            if (swapped_[i]) R.swap_rows(i - 1, i);
            add_multiple(R[i], multipliers_[i], R[i - 1], R.columns);
        }
    }

    const Model& model_;
    Matrix<T> U_;
    std::vector<T> multipliers_;
    std::vector<unsigned char> swapped_;
};

}  // namespace imor::runtime
