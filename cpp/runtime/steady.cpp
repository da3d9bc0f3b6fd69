#include "steady.hpp"

namespace imor::runtime {

// 0 = A z + B_S u_S + B_N c_N and c_S = C_S z + D_SS u_S + D_SN c_N.
std::optional<Steady> find_steady(const Model& model, const PortSet& S) {
    const size_t r = model.order(), m = model.inputs(), n = r + S.size();
    Matrix<double> K(n, n), X(n, m), G(model.outputs(), m);
    for (size_t i = 0; i < n; ++i) {
        const double* inputs = i < r ? model.B[i] : model.M(0, S[i - r]);
        std::copy_n(i < r ? model.A[i] : model.C[S[i - r]], r, K[i]);
        add_multiple(X[i], -1.0, inputs, m);
        for (size_t j = 0; j < S.size(); ++j) {
            K[i][r + j] = inputs[S[j]];
            X[i][S[j]] = i == r + j;
        }
    }
    if (!solve_in_place(K, X)) return std::nullopt;
    for (size_t i = 0; i < G.rows; ++i) {
        std::copy_n(model.M(0, i), m, G[i]);
        for (size_t port : S) G[i][port] = 0;
        for (size_t j = 0; j < n; ++j)
            add_multiple(G[i], j < r ? model.C[i][j] : model.M(0, i)[S[j - r]], X[j], m);
    }
    for (size_t j = 0; j < S.size(); ++j) std::copy_n(X[r + j], m, G[S[j]]);
    if (!all_finite(G.values.data(), G.values.size())) return std::nullopt;
    return Steady{std::move(X), std::move(G)};
}

}  // namespace imor::runtime
