// Numbers as SPICE and SPEF write them, correctly rounded and independent of the locale.
#pragma once

#include <string_view>

namespace imor::scanner {

// The value of a word such as 1.5e3, 10pF, 2meg or 4k7; NaN if it is not a number.
double spice_number(std::string_view word);

// The value of a plain number, or the typical one of min:typical:max; NaN if it is neither.
double spef_number(std::string_view word);

}  // namespace imor::scanner
