// An array that starts on a cache line. A long one lies on huge pages, which cost fewer address translations.
#pragma once

#include <cstdlib>
#include <vector>

#include "shared/machine.hpp"

namespace imor::tensor {

template <class T>
struct HugePages {
    using value_type = T;

    T* allocate(std::size_t count) { return static_cast<T*>(imor::allocate(count * sizeof(T))); }
    void deallocate(T* memory, std::size_t) { std::free(memory); }
    bool operator==(HugePages) const { return true; }
    bool operator!=(HugePages) const { return false; }
};

template <class T>
using Stream = std::vector<T, HugePages<T>>;

}  // namespace imor::tensor
