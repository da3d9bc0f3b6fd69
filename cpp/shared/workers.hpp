// Threads and vector instructions, for the modules that must build without SuiteSparse and so without the core.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <future>
#include <system_error>
#include <vector>

namespace imor {

// Calls task(index, worker) for each index below `count`, with worker < threads. An exception reaches the caller.
template <class Task>
void parallel_for(std::int64_t count, int threads, const Task& task) {
    std::atomic<std::int64_t> next{0};
    const auto work = [&](int worker) {
        for (std::int64_t index; (index = next++) < count;) task(index, worker);
    };
    std::vector<std::future<void>> others;
    try {
        for (int worker = 1; worker < std::min<std::int64_t>(threads, count); ++worker)
            others.push_back(std::async(std::launch::async, work, worker));
    } catch (const std::system_error&) {  // no more threads to be had: the others do their share
    }
    work(0);
    for (auto& other : others) other.get();
}

#if defined(__x86_64__) && defined(__GNUC__)
template <class Work>
[[gnu::target("avx2,fma"), gnu::flatten]] void with_avx2(const Work& work) {
    work();
}

// Runs the work, compiled for AVX2 where the processor has it.
template <class Work>
void vectorized(const Work& work) {
    __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? with_avx2(work) : work();
}
#else
template <class Work>
void vectorized(const Work& work) {
    work();
}
#endif

}  // namespace imor
