// Memory, threads, vector instructions and the floating-point mode, for all the kernels.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <future>
#include <memory>
#include <new>
#include <system_error>
#include <type_traits>
#include <vector>

#if defined(__linux__)
#include <sys/mman.h>
#include <unistd.h>
#endif
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace imor {

constexpr std::size_t huge_page = std::size_t{1} << 21;

// Memory for `release` that starts on a cache line. A large block comes straight from the system, on huge
// pages, and goes straight back: malloc would keep it for the thread that freed it.
inline void* allocate(std::size_t bytes) {
    void* memory = nullptr;
#if defined(__linux__)
    if (bytes >= huge_page) {
        if (bytes > SIZE_MAX / 2) throw std::bad_alloc();
        memory = mmap(nullptr, bytes + huge_page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) throw std::bad_alloc();
        const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(memory) % huge_page;
        char* start = static_cast<char*>(memory) + skipped;
        if (skipped) munmap(memory, skipped);
        madvise(start, bytes, MADV_HUGEPAGE);  // only a hint: it saves page faults
        const std::size_t page = sysconf(_SC_PAGESIZE), used = (bytes + page - 1) / page * page;
        munmap(start + used, huge_page - skipped);
        return start;
    }
#endif
    if (posix_memalign(&memory, 64, std::max<std::size_t>(bytes, 1)) != 0) throw std::bad_alloc();
    return memory;
}

inline void release(void* memory, [[maybe_unused]] std::size_t bytes) {
#if defined(__linux__)
    if (bytes >= huge_page) return void(munmap(memory, bytes));
#endif
    std::free(memory);
}

template <class T>
struct HugePages {
    using value_type = T;

    T* allocate(std::size_t count) { return static_cast<T*>(imor::allocate(count * sizeof(T))); }
    void deallocate(T* memory, std::size_t count) { release(memory, count * sizeof(T)); }
    bool operator==(HugePages) const { return true; }
    bool operator!=(HugePages) const { return false; }
};

// A vector in such memory.
template <class T>
using Stream = std::vector<T, HugePages<T>>;

// Storage in such memory without initial values, so that each thread is the first to touch its own part.
template <class T>
class Buffer {
public:
    explicit Buffer(std::int64_t size = 0)
        : data_(static_cast<T*>(allocate(size * sizeof(T))), Release{size * sizeof(T)}) {}
    T* data() const { return data_.get(); }
    T& operator[](std::int64_t i) const { return data_.get()[i]; }

private:
    struct Release {
        std::size_t bytes;
        void operator()(T* memory) const { release(memory, bytes); }
    };

    std::unique_ptr<T, Release> data_;
};

// While it lives, this thread treats subnormal numbers as zero. A response that decays across a large grid
// is full of them, and each costs a hundred cycles.
class FlushSubnormals {
public:
#if defined(__x86_64__)
    FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved_); }
#else
    FlushSubnormals() {}
    ~FlushSubnormals() {}
#endif
    FlushSubnormals(const FlushSubnormals&) = delete;
    FlushSubnormals& operator=(const FlushSubnormals&) = delete;

private:
    [[maybe_unused]] unsigned saved_ = 0;
};

// The threads worth starting for this many multiplications.
inline int threads_for(double work, int threads) { return work < 1e6 ? 1 : threads; }

// Calls task(k, worker) for k = 0 .. count - 1, where worker < threads. A worker's share is fixed, so that
// sums over it do not vary from run to run. An exception in any task is thrown again here.
inline void parallel_for(std::int64_t count, int threads,
                         const std::function<void(std::int64_t, int)>& task) {
    const int workers = static_cast<int>(std::clamp<std::int64_t>(count, 1, std::max(threads, 1)));
    const auto share = [&](int worker) {
        const FlushSubnormals flush;
        for (std::int64_t k = worker; k < count; k += workers) task(k, worker);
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

#if defined(__x86_64__) && defined(__GNUC__)
// 2 for AVX-512, 1 for AVX2 with FMA, else 0. IMOR_SIMD=0 or 1 in the environment lowers it.
inline int vector_level() {
    static const int level = [] {
        const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
        const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
        const char* cap = std::getenv("IMOR_SIMD");
        return std::min(avx512 ? 2 : avx2 ? 1 : 0, cap ? std::atoi(cap) : 2);
    }();
    return level;
}

template <class F>
[[gnu::target("avx512f,avx512vl,avx2,fma"), gnu::flatten]] void run_avx512(const F& f) {
    f();
}

template <class F>
[[gnu::target("avx2,fma"), gnu::flatten]] void run_avx2(const F& f) {
    f();
}

// Runs f(the doubles in a register, as a type), compiled for the widest vector instructions at hand.
template <class F>
void with_vector_width(const F& f) {
    const int level = vector_level();
    if (level == 2) return run_avx512([&] { f(std::integral_constant<int, 8>{}); });
    if (level == 1) return run_avx2([&] { f(std::integral_constant<int, 4>{}); });
    f(std::integral_constant<int, 2>{});
}
#else
template <class F>
void with_vector_width(const F& f) {
    f(std::integral_constant<int, 2>{});
}
#endif

template <class F>
void vectorized(const F& f) {
    with_vector_width([&](auto) { f(); });
}

}  // namespace imor
