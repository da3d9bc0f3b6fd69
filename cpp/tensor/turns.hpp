// Work for threads of unequal speed.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "shared/machine.hpp"

namespace imor::tensor {

// Calls task(k, worker) for k = 0 .. count - 1. Whichever worker is free takes the next k.
template <class Task>
void take_in_turn(std::int64_t count, std::int64_t workers, const Task& task) {
    std::atomic<std::int64_t> next{0};
    parallel_for(std::min(count, workers), int(workers), [&](std::int64_t, int worker) {
        for (std::int64_t k = next++; k < count; k = next++) task(k, worker);
    });
}

}  // namespace imor::tensor
