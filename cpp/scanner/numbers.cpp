#include "scanner/numbers.hpp"

#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <string>

#include "scanner/letters.hpp"

namespace imor::scanner {
namespace {

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
constexpr std::size_t longest_number = 100, longest_exponent = 4;

struct Scale {
    std::string_view text;
    int power;
};

// Longer spellings come first. The last three are the micro sign and the Greek mu in both cases.
constexpr Scale scales[] = {{"meg", 6}, {"t", 12},        {"g", 9},         {"x", 6},        {"k", 3},
                            {"m", -3},  {"u", -6},        {"n", -9},        {"p", -12},      {"f", -15},
                            {"r", 0},   {"\xc2\xb5", -6}, {"\xce\xbc", -6}, {"\xce\x9c", -6}};

// Removes a prefix, given in lower case, if the text has it.
bool take(std::string_view& text, std::string_view prefix) {
    if (!same_but_for_case(text.substr(0, prefix.size()), prefix)) return false;
    text.remove_prefix(prefix.size());
    return true;
}

std::string_view take_digits(std::string_view& text) {
    std::size_t count = 0;
    while (count < text.size() && is_digit(text[count])) ++count;
    const std::string_view digits = text.substr(0, count);
    text.remove_prefix(count);
    return digits;
}

bool take_minus(std::string_view& text) { return !take(text, "+") && take(text, "-"); }

// ±whole.fraction × 10^power
struct Decimal {
    bool negative = false, bare = true;  // bare: no point and no exponent
    std::string_view whole, fraction;
    int power = 0;

    bool read(std::string_view& text) {
        negative = take_minus(text);
        whole = take_digits(text);
        if (take(text, ".")) {
            bare = false;
            fraction = take_digits(text);
        }
        if (whole.empty() && fraction.empty()) return false;
        std::string_view rest = text;
        if (take(rest, "e") || take(rest, "d")) {
            const bool down = take_minus(rest);
            const std::string_view digits = take_digits(rest);
            if (digits.size() > longest_exponent) return false;
            if (digits.empty()) return true;
            for (const char digit : digits) power = 10 * power + (digit - '0');
            if (down) power = -power;
            bare = false;
            text = rest;
        }
        return true;
    }

    // Up to 15 digits and 10^22 are exact doubles, so one product or quotient rounds correctly.
    double value() const {
        static constexpr double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                          1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                          1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
        const int shift = power - static_cast<int>(fraction.size());
        double size = 0;
        if (whole.size() + fraction.size() <= 15 && std::abs(shift) <= 22) {
            std::int64_t digits = 0;
            for (const char digit : whole) digits = 10 * digits + (digit - '0');
            for (const char digit : fraction) digits = 10 * digits + (digit - '0');
            size = shift < 0 ? double(digits) / tens[-shift] : double(digits) * tens[shift];
        } else {
            std::string text(whole);  // with no decimal point, which would depend on the locale
            text.append(fraction).append("e").append(std::to_string(shift));
            size = std::strtod(text.c_str(), nullptr);
        }
        return negative ? -size : size;
    }
};

// Letters, and the ohm sign or a Greek omega.
bool is_unit(std::string_view text) {
    while (!text.empty()) {
        if (is_letter(text.front()))
            text.remove_prefix(1);
        else if (!take(text, "\xce\xa9") && !take(text, "\xcf\x89") && !take(text, "\xe2\x84\xa6"))
            return false;
    }
    return true;
}

double plain_number(std::string_view text) {
    Decimal number;
    return number.read(text) && text.empty() ? number.value() : not_a_number;
}

}  // namespace

double spice_number(std::string_view word) {
    Decimal number;
    if (word.size() > longest_number || !number.read(word)) return not_a_number;
    if (word.empty()) return number.value();
    double factor = 1;
    if (take(word, "mil")) {
        factor = 25.4e-6;
    } else if (take(word, "af") || take(word, "ah") || take(word, "as")) {  // a lone A is the ampere
        number.power -= 18;
    } else {
        for (const Scale& scale : scales) {
            if (!take(word, scale.text)) continue;
            number.power += scale.power;
            if (number.bare) number.fraction = take_digits(word);
            break;
        }
    }
    return is_unit(word) ? factor * number.value() : not_a_number;
}

double spef_number(std::string_view word) {
    if (word.size() > longest_number) return not_a_number;
    const std::size_t first = word.find(':'), last = word.rfind(':');
    if (first == last) return plain_number(word);
    if (std::isnan(plain_number(word.substr(0, first))) || std::isnan(plain_number(word.substr(last + 1))))
        return not_a_number;
    return plain_number(word.substr(first + 1, last - first - 1));
}

}  // namespace imor::scanner
