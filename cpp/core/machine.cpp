#include "core/machine.hpp"

#include <algorithm>
#include <future>
#include <system_error>

#if defined(__linux__)
#include <sys/mman.h>
#endif
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace imor {

void* allocate(std::size_t bytes) {
    constexpr std::size_t huge_page = std::size_t{1} << 21;
    const bool large = bytes >= 4 * huge_page;
    void* memory = nullptr;
    if (posix_memalign(&memory, large ? huge_page : 64, std::max<std::size_t>(bytes, 1)) != 0)
        throw std::bad_alloc();
#if defined(MADV_HUGEPAGE)
    if (large) madvise(memory, bytes, MADV_HUGEPAGE);  // only a hint: it saves page faults
#endif
    return memory;
}

#if defined(__x86_64__)
FlushSubnormals::FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
FlushSubnormals::~FlushSubnormals() { _mm_setcsr(saved_); }
#else
FlushSubnormals::FlushSubnormals() {}
FlushSubnormals::~FlushSubnormals() {}
#endif

#if defined(__x86_64__) && defined(__GNUC__)
int vector_level() {
    static const int level = [] {
        const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
        const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
        const char* cap = std::getenv("IMOR_SIMD");
        return std::min(avx512 ? 2 : avx2 ? 1 : 0, cap ? std::atoi(cap) : 2);
    }();
    return level;
}
#endif

void parallel_for(Index count, int threads, const std::function<void(Index, int)>& task) {
    const int workers = static_cast<int>(std::clamp<Index>(count, 1, std::max(threads, 1)));
    const auto share = [&](int worker) {
        const FlushSubnormals flush;
        for (Index k = worker; k < count; k += workers) task(k, worker);
    };
    std::vector<std::future<void>> others;
    for (int worker = 1; worker < workers; ++worker) {
        try {
            others.push_back(std::async(std::launch::async, share, worker));
        } catch (const std::system_error&) {  // no thread to be had
            share(worker);
        }
    }
    share(0);
    for (auto& other : others) other.get();
}

}  // namespace imor
