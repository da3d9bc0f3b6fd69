// Changing the form of a model: at some ports its input u and its output y change places.
//
// The caller's inputs c are y at those ports, the set S, and u at the others, N. From y = H u,
//
//     H_SS u_S = c_S - H_SN c_N.
#pragma once

#include "matrix.hpp"

namespace imor::runtime {

using PortSet = std::vector<size_t>;

template <class T>
class Exchange {
public:
    Exchange(const PortSet& exchanged, size_t outputs, size_t inputs)
        : U(exchanged.size(), inputs), G(outputs, inputs), S_(exchanged), H_SS_(S_.size(), S_.size()) {}

    // False where H_SS is singular.
    bool evaluate(const Matrix<T>& H) {
        for (size_t i = 0; i < S_.size(); ++i) {
            for (size_t j = 0; j < H.columns; ++j) U[i][j] = -H[S_[i]][j];
            for (size_t j = 0; j < S_.size(); ++j) {
                H_SS_[i][j] = H[S_[i]][S_[j]];
                U[i][S_[j]] = i == j ? 1.0 : 0.0;
            }
        }
        if (!solve_in_place(H_SS_, U)) return false;
        for (size_t i = 0; i < H.rows; ++i) {
            std::copy_n(H[i], H.columns, G[i]);
            for (size_t port : S_) G[i][port] = 0;
            for (size_t j = 0; j < S_.size(); ++j) add_multiple(G[i], H[i][S_[j]], U[j], H.columns);
        }
        for (size_t i = 0; i < S_.size(); ++i) std::copy_n(U[i], U.columns, G[S_[i]]);
        return all_finite(G.values.data(), G.values.size());
    }

    Matrix<T> U;  // u_S = U c
    Matrix<T> G;  // the caller's outputs are G c

private:
    const PortSet& S_;
    Matrix<T> H_SS_;
};

}  // namespace imor::runtime
