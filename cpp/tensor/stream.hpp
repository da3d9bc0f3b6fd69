// An array that starts on a cache line. A long one lies on huge pages, which cost fewer address translations.
#pragma once

#include <cstdlib>
#include <new>
#include <vector>

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace imor::tensor {

template <class T>
struct HugePages {
    using value_type = T;

    T* allocate(std::size_t count) {
        constexpr std::size_t page = std::size_t{1} << 21;
        const std::size_t bytes = count * sizeof(T);
        void* memory = nullptr;
        if (posix_memalign(&memory, bytes < 2 * page ? 64 : page, bytes)) throw std::bad_alloc();
#if defined(MADV_HUGEPAGE)
        if (bytes >= 2 * page) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
        return static_cast<T*>(memory);
    }
    void deallocate(T* memory, std::size_t) { std::free(memory); }
    bool operator==(HugePages) const { return true; }
    bool operator!=(HugePages) const { return false; }
};

template <class T>
using Stream = std::vector<T, HugePages<T>>;

}  // namespace imor::tensor
