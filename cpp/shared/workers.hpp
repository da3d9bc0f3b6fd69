// A parallel loop on plain threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <future>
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
    for (int worker = 1; worker < std::min<std::int64_t>(threads, count); ++worker)
        others.push_back(std::async(std::launch::async, work, worker));
    work(0);
    for (auto& other : others) other.get();
}

}  // namespace imor
