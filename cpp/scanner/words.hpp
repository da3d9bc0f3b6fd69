// The distinct words of a netlist, numbered in order of first appearance.
#pragma once

#include <cstdint>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "scanner/letters.hpp"

namespace imor::scanner {

// A hash table with linear probing, at most half full. A word keeps its first spelling.
class Words {
public:
    explicit Words(bool ignore_case) : ignore_case_(ignore_case) {}

    // Ignores bit 5 of every byte, and with it the case of letters.
    static std::uint32_t hash(std::string_view word) {
        std::uint64_t state = word.size();
        for (std::size_t at = 0; at < word.size(); at += 8) {
            std::uint64_t chunk = 0;
            if (at + 8 <= word.size())
                std::memcpy(&chunk, word.data() + at, 8);
            else if (word.size() >= 8)
                std::memcpy(&chunk, word.data() + word.size() - 8, 8);
            else
                for (const char c : word) chunk = chunk << 8 | static_cast<unsigned char>(c);
            state = (state ^ (chunk | 0x2020202020202020)) * 0x9e3779b97f4a7c15;
            state ^= state >> 32;
        }
        return static_cast<std::uint32_t>(state * 0xd6e8feb86659fd93 >> 32);
    }

    // The three loads of a search, each of which needs the one before.
    void prefetch_slot(std::uint32_t key) const { __builtin_prefetch(&slots_[key & (slots_.size() - 1)]); }
    void prefetch_end(std::uint32_t key) const { __builtin_prefetch(&ends_[likely_number(key)]); }
    void prefetch_letters(std::uint32_t key) const {
        __builtin_prefetch(&letters_[ends_[likely_number(key)]]);
    }

    // The number of a word, or -1.
    std::int32_t find(std::string_view word) const { return slots_[place(word, hash(word))].number; }

    // The number of a word whose hash is `key`. A new word is added.
    std::int32_t add(std::string_view word, std::uint32_t key) {
        if (2 * size() >= slots_.size()) grow();
        Slot& slot = slots_[place(word, key)];
        if (slot.number >= 0) return slot.number;
        if (size() == std::size_t(std::numeric_limits<std::int32_t>::max())) throw std::bad_alloc();
        letters_.resize(std::size_t(ends_.back()));  // drops a word that ran out of memory half way
        letters_.append(word);
        ends_.push_back(std::int64_t(letters_.size()));
        slot = {key, std::int32_t(size() - 1)};
        return slot.number;
    }

    std::size_t size() const { return ends_.size() - 1; }
    std::string_view operator[](std::size_t k) const {
        return {letters_.data() + ends_[k], std::size_t(ends_[k + 1] - ends_[k])};
    }

    // Word k is letters()[ends()[k] : ends()[k + 1]].
    const std::string& letters() const { return letters_; }
    const std::vector<std::int64_t>& ends() const { return ends_; }

private:
    struct Slot {
        std::uint32_t key = 0;
        std::int32_t number = -1;
    };

    std::size_t likely_number(std::uint32_t key) const {
        const Slot& slot = slots_[key & (slots_.size() - 1)];
        return slot.key == key && slot.number >= 0 ? std::size_t(slot.number) : 0;
    }

    // The slot that holds the word, or the free one where it belongs.
    std::size_t place(std::string_view word, std::uint32_t key) const {
        const std::size_t mask = slots_.size() - 1;
        for (std::size_t at = key & mask;; at = (at + 1) & mask) {
            const Slot& slot = slots_[at];
            if (slot.number < 0) return at;
            if (slot.key != key) continue;
            const std::string_view known = (*this)[std::size_t(slot.number)];
            if (known == word || (ignore_case_ && same_but_for_case(known, word))) return at;
        }
    }

    void grow() {
        std::vector<Slot> larger(2 * slots_.size());
        const std::size_t mask = larger.size() - 1;
        for (const Slot& slot : slots_) {
            if (slot.number < 0) continue;
            std::size_t at = slot.key & mask;
            while (larger[at].number >= 0) at = (at + 1) & mask;
            larger[at] = slot;
        }
        slots_.swap(larger);
    }

    bool ignore_case_;
    std::vector<Slot> slots_ = std::vector<Slot>(64);
    std::string letters_;
    std::vector<std::int64_t> ends_{0};
};

}  // namespace imor::scanner
