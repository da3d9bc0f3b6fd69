// The coupling runs one way, so a block can be solved over a whole window of time before the next block
// starts. Its sources then come from matrix products, and only the recurrence itself goes step by step.
//
// BLAS sees each row-major matrix as its transpose, and the states of a window as one column for each time.
#include "sweep/sweep.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>

#include "shared/dense.hpp"
#include "shared/machine.hpp"

namespace imor::sweep {
namespace {

using Size = std::int64_t;
using Vector = std::vector<double>;

constexpr int window = 128;
constexpr int most_iterations = 30;
constexpr double tolerance = 1e-10, stalled_tolerance = 1e-7;

struct Stop {
    Failure failure;
    Size point;
};

// sum = the terms, each of the size of `sum`, under their weights.
void combine(const double* terms, const double* weights, int count, Vector& sum) {
    const int size = dense::narrow(sum.size());
    std::fill(sum.begin(), sum.end(), 0.0);
    dense::add_product('N', size, count, terms, weights, sum.data());
}

// The products z[a] z[b] for a <= b.
void fill_pairs(const double* z, int count, double* __restrict pairs) {
    for (int a = 0; a < count; ++a)
        for (int b = a; b < count; ++b) *pairs++ = z[a] * z[b];
}

// The largest magnitude, or NaN if there is one.
double largest(const double* x, int count) {
    double most = 0;
    for (int a = 0; a < count; ++a)
        if (std::abs(x[a]) > most || std::isnan(x[a])) most = std::abs(x[a]);
    return most;
}

// K^-1 and K^-1 E for K = gamma E - A.
struct Inverse {
    double gamma = NAN;
    Vector K, KE;
};

class BlockSolver {
public:
    BlockSolver(const Block& block, const Model& model)
        : block(block),
          terms(model.terms),
          r(block.size),
          stride(model.states + model.inputs),
          pairs(dense::narrow(block.pairs())),
          nonlinear(pairs && block.high > block.start),
          E(Size(r) * r),
          A(E.size()),
          next_E(E.size()),
          next_A(E.size()),
          G(Size(r) * stride),
          Q(Size(r) * pairs),
          products(Size(pairs) * (nonlinear ? 1 : window)),
          sources(Size(r) * window),
          past(r),
          work(r),
          pivots(r) {}

    // Forms the matrices of a sample. The inverses stay while E and A do.
    void assemble(const double* weights) {
        combine(block.E, weights, terms, next_E);
        combine(block.G, weights, terms, G);
        combine(block.Q, weights, terms, Q);
        for (Size row = 0; row < r; ++row) std::copy_n(&G[row * stride + block.start], r, &next_A[row * r]);
        if (next_E == E && next_A == A) return;
        E.swap(next_E);
        A.swap(next_A);
        for (Inverse& inverse : inverses) inverse.gamma = NAN;
    }

    // Solves `count` points from `first` on. W has a column [z; u] for each, and two earlier ones before it.
    // On entry the states of this block and of later ones are zero in those `count` columns.
    void advance(double* W, Size first, int count, const double* rule) {
        if (block.differential && first == 0) W += stride, ++first, --count;
        dense::gemm('T', 'N', r, count, stride, G.data(), stride, W, stride, 0, sources.data(), r);
        if (nonlinear) {
            for (Size t = 0; t < count; ++t)
                newton(W + t * stride, &sources[t * r], first + t, rule + 3 * (first + t));
            return;
        }
        if (pairs) {
            for (Size t = 0; t < count; ++t)
                fill_pairs(W + t * stride + block.low, block.high - block.low, &products[t * pairs]);
            dense::gemm('T', 'N', r, count, pairs, Q.data(), pairs, products.data(), pairs, 1, sources.data(),
                        r);
        }
        for (Size begin = 0, end = 0; begin < count; begin = end) {
            const double* steps = rule + 3 * (first + begin);
            while (end < count && gamma(rule + 3 * (first + end)) == gamma(steps)) ++end;
            recur(W + begin * stride + block.start, &sources[begin * r], first + begin, int(end - begin),
                  steps);
        }
    }

private:
    double gamma(const double* step) const { return block.differential ? step[0] : 0; }

    // The part of the difference quotient that the two earlier states make up.
    void remember(const double* z, const double* step) {
        const double *last = z - stride, *before = last - stride;
        for (int a = 0; a < r; ++a) past[a] = step[1] * last[a] + step[2] * before[a];
    }

    // Steps of a linear block that share one gamma.
    void recur(double* z, const double* source, Size point, int count, const double* steps) {
        const Inverse& inverse = inverse_at(gamma(steps), point);
        dense::gemm('T', 'N', r, count, r, inverse.K.data(), r, source, r, 0, z, stride);
        for (Size t = 0; block.differential && t < count; ++t, z += stride) {
            remember(z, steps + 3 * t);
            dense::add_product('N', r, r, inverse.KE.data(), past.data(), z);
        }
    }

    void fill_pencil(double shift, Vector& K) const {
        K.resize(E.size());
        for (std::size_t e = 0; e < K.size(); ++e) K[e] = shift * E[e] - A[e];
    }

    const Inverse& inverse_at(double shift, Size point) {
        if (inverses[0].gamma != shift) std::swap(inverses[0], inverses[1]);
        Inverse& inverse = inverses[0];
        if (inverse.gamma == shift) return inverse;
        inverse.gamma = NAN;
        fill_pencil(shift, inverse.K);
        if (!dense::factor(r, inverse.K.data(), pivots.data())) throw Stop{Failure::singular, point};
        dense::invert(r, inverse.K.data(), pivots.data(), work.data());
        inverse.KE.resize(E.size());
        if (block.differential)
            dense::gemm('T', 'T', r, r, r, inverse.K.data(), r, E.data(), r, 0, inverse.KE.data(), r);
        inverse.gamma = shift;
        return inverse;
    }

    // Solves K z - Q pairs(w) = source + E past for this block's states z within w, from their last value.
    void newton(double* w, double* source, Size point, const double* step) {
        double* z = w + block.start;
        if (block.differential) {
            remember(z, step);
            dense::add_product('T', r, r, E.data(), past.data(), source);
        }
        std::copy_n(z - stride, r, z);
        const double start = largest(z, r);
        double previous = INFINITY;
        for (int iteration = 0; iteration < most_iterations; ++iteration) {
            linearize(w, source, gamma(step));
            if (largest(work.data(), r) == 0) return;
            if (!dense::factor(r, jacobian.data(), pivots.data())) break;
            dense::solve('T', r, jacobian.data(), pivots.data(), work.data());
            for (int a = 0; a < r; ++a) z[a] += work[a];
            const double change = largest(work.data(), r), scale = std::max(start, largest(z, r));
            if (!std::isfinite(change)) break;
            if (change <= (change >= previous ? stalled_tolerance : tolerance) * scale) return;
            previous = change;
        }
        throw Stop{Failure::newton, point};
    }

    // Puts the residual in `work` and the negative of its derivative in `jacobian`.
    void linearize(const double* w, const double* source, double shift) {
        fill_pencil(shift, jacobian);
        fill_pairs(w + block.low, block.high - block.low, products.data());
        for (int a = 0; a < r; ++a) work[a] = source[a], past[a] = -w[block.start + a];
        dense::add_product('T', r, r, jacobian.data(), past.data(), work.data());
        dense::add_product('T', r, pairs, Q.data(), products.data(), work.data());
        const double* q = Q.data();
        for (Size row = 0; row < r; ++row) {
            double* J = &jacobian[row * r];
            for (int a = block.low; a < block.high; q += block.high - a, ++a) {
                const double wa = w[a];
                for (int b = std::max(a, block.start); b < block.high; ++b)
                    J[b - block.start] -= q[b - a] * wa;
                if (a < block.start) continue;
                double sum = 0;
                for (int b = a; b < block.high; ++b) sum += q[b - a] * w[b];
                J[a - block.start] -= sum;
            }
        }
    }

    const Block& block;
    const int terms, r, stride, pairs;
    const bool nonlinear;
    Vector E, A, next_E, next_A, G, Q, products, sources, past, work, jacobian;
    std::vector<int> pivots;
    std::array<Inverse, 2> inverses;
};

// What one thread needs to integrate one sample after another.
class Integrator {
public:
    Integrator(const Model& model, const Grid& grid)
        : model(model),
          grid(grid),
          stride(model.states + model.inputs),
          H(Size(model.outputs) * stride),
          columns(Size(window + 2) * stride) {
        for (const Block& block : model.blocks) solvers.emplace_back(block, model);
    }

    void run(const double* weights, double* y) {
        combine(model.H, weights, model.terms, H);
        for (BlockSolver& solver : solvers) solver.assemble(weights);
        double* W = columns.data() + 2 * Size(stride);
        std::fill(columns.data(), W, 0.0);
        for (Size first = 0; first < grid.points; first += window) {
            const int count = int(std::min<Size>(window, grid.points - first)), p = model.outputs;
            if (first) std::copy_n(W + Size(window - 2) * stride, 2 * Size(stride), columns.data());
            std::fill_n(W, Size(count) * stride, 0.0);
            for (Size t = 0; t < count; ++t)
                std::copy_n(grid.u + (first + t) * model.inputs, model.inputs, W + t * stride + model.states);
            for (BlockSolver& solver : solvers) solver.advance(W, first, count, grid.rule);
            dense::gemm('T', 'N', p, count, stride, H.data(), stride, W, stride, 0, y + first * p, p);
        }
    }

private:
    const Model& model;
    const Grid& grid;
    const int stride;
    Vector H, columns;
    std::vector<BlockSolver> solvers;
};

}  // namespace

void integrate(const Model& model, const Grid& grid, const double* weights, Size samples, double* y,
               Size* status, int threads) {
    std::vector<std::unique_ptr<Integrator>> integrators(std::clamp<Size>(samples, 1, std::max(threads, 1)));
    parallel_for(samples, int(integrators.size()), [&](Size sample, int worker) {
        if (!integrators[worker]) integrators[worker] = std::make_unique<Integrator>(model, grid);
        double* outputs = y + sample * grid.points * model.outputs;
        Stop stop{Failure::none, 0};
        try {
            integrators[worker]->run(weights + sample * model.terms, outputs);
        } catch (const Stop& failed) {
            stop = failed;
            std::fill_n(outputs, grid.points * model.outputs, NAN);
        }
        status[2 * sample] = Size(stop.failure);
        status[2 * sample + 1] = stop.point;
    });
}

}  // namespace imor::sweep
