// Time integration of a small parametric quadratic model, for many samples of its parameters.
// imor/_reference/sweep.py states the equations. All arrays are borrowed and row-major.
#pragma once

#include <cstdint>
#include <vector>

namespace imor::sweep {

// The rows start .. start + size - 1 of the model. They depend on no later block.
struct Block {
    int start, size;
    bool differential;
    int low, high;    // the quadratic term reads the states low .. high - 1
    const double* E;  // terms x size x size
    const double* G;  // terms x size x (states + inputs)
    const double* Q;  // terms x size x pairs

    std::int64_t pairs() const { return std::int64_t(high - low) * (high - low + 1) / 2; }
};

struct Model {
    int terms, states, inputs, outputs;
    std::vector<Block> blocks;
    const double* H;  // terms x outputs x (states + inputs)
};

struct Grid {
    std::int64_t points;
    const double* rule;  // points x 3
    const double* u;     // points x inputs
};

enum class Failure : std::int64_t { none, singular, newton };

// Fills y (samples x points x outputs) and, for each sample, `status` with its failure and the point of that.
void integrate(const Model& model, const Grid& grid, const double* weights, std::int64_t samples, double* y,
               std::int64_t* status, int threads);

}  // namespace imor::sweep
