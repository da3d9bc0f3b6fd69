// Small dense products in tiles that stay in registers. Where a dimension is below a hundred or so, BLAS
// spends as long on packing its arguments as on arithmetic.
//
// Call them inside with_vector_width, on row-major arrays whose sizes are padded with zeros to whole lines.
#pragma once

#include <cstdint>

namespace imor::tiles {

using Size = std::int64_t;

constexpr int line = 8;       // doubles in a cache line, and in the widest register
constexpr int tile_rows = 4;  // which divide a line

constexpr Size padded(Size count) { return (count + line - 1) / line * line; }

// A matrix whose rows start on cache lines.
struct Rows {
    double* data;
    Size stride;

    double* operator[](Size row) const { return data + row * stride; }
};

// A matrix in any layout.
struct Strided {
    const double* data;
    Size row_step, column_step;
};

// C (Height x Count registers) = A B, plus C if `add`. `meanwhile` is called for every eighth row of B.
template <int Width, int Height, int Count, class Meanwhile>
void tile(Strided A, Rows B, int inner, Rows C, bool add, Meanwhile& meanwhile) {
    typedef double Register [[gnu::vector_size(8 * Width), gnu::may_alias]];
    Register sum[Height][Count];
#pragma GCC unroll 4
    for (int a = 0; a < Height; ++a)
#pragma GCC unroll 8
        for (int b = 0; b < Count; ++b) {
            sum[a][b] = Register{};
            // C is added last, so that the arithmetic need not wait for it.
            if (add && b * Width % line == 0) __builtin_prefetch(C[a] + b * Width);
        }
    for (int k = 0; k < inner; ++k) {
        if (k % 8 == 0) meanwhile();
        const Register* right = reinterpret_cast<const Register*>(B[k]);
#pragma GCC unroll 4
        for (int a = 0; a < Height; ++a)
#pragma GCC unroll 8
            for (int b = 0; b < Count; ++b)
                sum[a][b] += A.data[a * A.row_step + k * A.column_step] * right[b];
    }
#pragma GCC unroll 4
    for (int a = 0; a < Height; ++a)
#pragma GCC unroll 8
        for (int b = 0; b < Count; ++b) {
            Register& target = reinterpret_cast<Register*>(C[a])[b];
            target = add ? target + sum[a][b] : sum[a][b];
        }
}

// The same for a C of any size, in strips of Count registers and then in narrower ones.
template <int Width, int Height, int Count, class Meanwhile>
void strips(Strided A, Rows B, int inner, Rows C, Size rows, Size columns, bool add, Meanwhile& meanwhile) {
    for (; columns >= Count * Width; columns -= Count * Width) {
        for (Size a = 0; a < rows; a += Height)
            tile<Width, Height, Count>({A.data + a * A.row_step, A.row_step, A.column_step}, B, inner,
                                       {C[a], C.stride}, add, meanwhile);
        B.data += Count * Width;
        C.data += Count * Width;
    }
    if constexpr (Count > 1)
        if (columns) strips<Width, Height, Count - 1>(A, B, inner, C, rows, columns, add, meanwhile);
}

struct Idle {
    void operator()() const {}
};

// C (rows x columns) = A B, plus C if `add`. A and C have room for `rows` rounded up to whole tiles.
template <int Width, class Meanwhile = Idle>
void product(Strided A, Rows B, int inner, Rows C, Size rows, Size columns, bool add,
             Meanwhile&& meanwhile = {}) {
    strips<Width, tile_rows, (Width == 8 ? 6 : 3)>(A, B, inner, C, rows, columns, add, meanwhile);
}

// The row y += x B.
template <int Width>
void add_row_product(const double* x, Rows B, int inner, double* y, Size columns) {
    Idle idle;
    strips<Width, 1, 8>({x, 0, 1}, B, inner, {y, 0}, 1, columns, true, idle);
}

}  // namespace imor::tiles
