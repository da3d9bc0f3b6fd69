// Cuts SPICE or SPEF text into cards of numbered words. imor/_reference/scanner.py states the rules.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "scanner/words.hpp"

namespace imor::scanner {

// Card k is tokens[starts[k] : starts[k + 1]]. It begins on line lines[k], which begins at byte offsets[k].
struct Cards {
    std::vector<std::int32_t> tokens;
    std::vector<std::int64_t> starts{0}, lines, offsets;
};

Cards scan_spice(std::string_view text, Words& words);
Cards scan_spef(std::string_view text, Words& words);

}  // namespace imor::scanner
