// The container of a .imor file: named, typed arrays under a checksum. docs/format.md gives the layout.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace imor::runtime {

// The bytes of a file. Reading stops once they cannot be a .imor file, so an endless stream is no trouble.
std::string read_file(const char* path);

// A view of bytes that must outlive it. No size in them is trusted: every method throws Failure on a
// mismatch.
class Container {
public:
    using Shape = std::vector<std::uint64_t>;

    explicit Container(std::string_view bytes);

    bool has(std::string_view name) const { return entries_.count(name) != 0; }
    // The length along the first axis.
    std::size_t length(std::string_view name) const;
    std::vector<double> reals(std::string_view name, const Shape& shape) const;
    std::vector<std::string> texts(std::string_view name, const Shape& shape) const;

private:
    struct Entry {
        std::uint64_t type;
        Shape shape;
        std::string_view data;
    };

    void parse_entry(std::string_view& rest, std::size_t file_size);
    const Entry& find(std::string_view name) const;
    std::string_view data(std::string_view name, std::uint64_t type, const Shape& shape) const;

    std::map<std::string_view, Entry> entries_;
};

// The CRC-32 of zlib and PNG.
std::uint32_t checksum(std::string_view bytes);

// A name from a file, cut short and with only printable ASCII, in quotes.
std::string quoted(std::string_view name);

}  // namespace imor::runtime
