// The exception that loading throws. It never crosses the C interface, and stepping throws nothing.
#pragma once

#include <stdexcept>
#include <string>

#include "imor.h"

namespace imor::runtime {

struct Failure : std::runtime_error {
    Failure(imor_status code, const std::string& message) : std::runtime_error(message), status(code) {}
    imor_status status;
};

inline Failure damaged(const std::string& cause) {
    return {IMOR_ERROR_DAMAGED, "the file is damaged: " + cause + "; copy or save it again"};
}

}  // namespace imor::runtime
