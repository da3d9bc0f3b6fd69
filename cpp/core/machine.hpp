// Threads, vector instructions and the floating-point mode.
#pragma once

#include <functional>

#include "core/types.hpp"

namespace imor {

// While it lives, this thread treats subnormal numbers as zero. A response that decays across a large grid
// is full of them, and each costs a hundred cycles.
class FlushSubnormals {
public:
    FlushSubnormals();
    ~FlushSubnormals();
    FlushSubnormals(const FlushSubnormals&) = delete;
    FlushSubnormals& operator=(const FlushSubnormals&) = delete;

private:
    [[maybe_unused]] unsigned saved_ = 0;
};

// The threads worth starting for this many multiplications.
inline int threads_for(double work, int threads) { return work < 1e6 ? 1 : threads; }

// Calls task(k, worker) for k = 0 .. count - 1, where worker < threads. A worker's share is fixed, so that
// sums over it do not vary from run to run. An exception in any task is thrown again here.
void parallel_for(Index count, int threads, const std::function<void(Index, int)>& task);

#if defined(__x86_64__) && defined(__GNUC__)
// 2 for AVX-512, 1 for AVX2 with FMA, else 0. IMOR_SIMD=0 or 1 in the environment lowers it.
int vector_level();

template <class F>
[[gnu::target("avx512f,avx512vl,avx2,fma"), gnu::flatten]] void run_avx512(const F& f) {
    f();
}

template <class F>
[[gnu::target("avx2,fma"), gnu::flatten]] void run_avx2(const F& f) {
    f();
}

// Runs f, compiled for the widest vector instructions that this processor has.
template <class F>
void vectorized(const F& f) {
    const int level = vector_level();
    level == 2 ? run_avx512(f) : level == 1 ? run_avx2(f) : f();
}
#else
template <class F>
void vectorized(const F& f) {
    f();
}
#endif

}  // namespace imor
