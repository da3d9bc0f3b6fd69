// Keeps UMFPACK, and an OpenMP build of the BLAS under it, on the calling thread.
#pragma once

#include <dlfcn.h>

#include <mutex>

namespace imor {

// While this lives, OpenMP gives the calling thread no team. It lowers the thread count rather than forbid
// parallel regions: OpenBLAS divides its work by that count, and would wait for ever for the other shares.
//
// The routines are looked up at run time, in whichever OpenMP library SuiteSparse and the BLAS have brought.
class SerialOpenMP {
public:
    SerialOpenMP() {
        const auto get = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "omp_get_max_threads"));
        if (get) set_ = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, "omp_set_num_threads"));
        if (!set_) return;
        saved_ = get();
        set_(1);
    }
    ~SerialOpenMP() {
        if (set_) set_(saved_);
    }
    SerialOpenMP(const SerialOpenMP&) = delete;
    SerialOpenMP& operator=(const SerialOpenMP&) = delete;

private:
    // A serial build of OpenBLAS shares its buffers among callers without a lock, so they must take turns.
    static std::unique_lock<std::mutex> turn() {
        static std::mutex mutex;
        const auto parallel = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "openblas_get_parallel"));
        return parallel && parallel() == 0 ? std::unique_lock(mutex) : std::unique_lock<std::mutex>();
    }

    std::unique_lock<std::mutex> turn_ = turn();
    void (*set_)(int) = nullptr;
    int saved_ = 0;
};

}  // namespace imor
