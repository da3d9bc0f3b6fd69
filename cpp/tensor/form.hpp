// One row of a tensor, as a quadratic form in the few states that it touches:
//
//     F(x, x)[i] = sum of value * near[a] * near[b] over its terms,   where near = x[columns].
//
// The columns are those of the Jacobian's row. A term adds value * near[b] to the derivative at place a, and
// value * near[a] to that at place b.
#pragma once

#include <cstdint>
#include <vector>

#include "tensor/entries.hpp"

namespace imor::tensor {

struct Form {
    struct Term {
        std::uint32_t a, b;  // a <= b
        double value;
    };

    // The indices of the row may come in any order, and may repeat.
    Form(const Entries& F, Offset row);

    Offset row;
    std::vector<Index> columns;  // sorted
    std::vector<Term> terms;     // sorted by (a, b)
};

constexpr std::size_t places_in_byte = 256;

// Where a linearization goes. The derivatives of row i start at data + indptr[i].
struct Result {
    const Offset* indptr;
    double* value;
    double* data;
};

// The size of the pieces of work that threads take in turn.
constexpr std::size_t terms_in_piece = 1 << 15;

constexpr int look_ahead = 2048;  // bytes between the prefetch of a stream and its use

// Asks for the part of a stream that lies that far beyond these items. It may be past the end.
template <class T>
[[gnu::always_inline]] inline void read_ahead(const T* items, Offset count) {
    const auto start = reinterpret_cast<std::uintptr_t>(items) + look_ahead;
    for (std::uintptr_t at = 0; at < count * sizeof(T); at += 64)
        __builtin_prefetch(reinterpret_cast<const void*>(start + at));
}

}  // namespace imor::tensor
