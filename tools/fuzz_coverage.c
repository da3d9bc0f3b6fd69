/* Hands the edge coverage of code that GCC built with -fsanitize-coverage=trace-pc to libFuzzer. */
#include <stdint.h>

enum { SLOTS = 1 << 14 };

void __sanitizer_cov_8bit_counters_init(uint8_t* start, uint8_t* stop);
void __sanitizer_cov_pcs_init(const uintptr_t* start, const uintptr_t* stop);

static uint8_t counters[SLOTS];
static uintptr_t places[2 * SLOTS]; /* libFuzzer wants an address and flags for each counter */
static uintptr_t previous;

__attribute__((constructor)) static void announce(void) {
    __sanitizer_cov_8bit_counters_init(counters, counters + SLOTS);
    __sanitizer_cov_pcs_init(places, places + 2 * SLOTS);
}

void count_edge(void) {
    const uintptr_t here = (uintptr_t)__builtin_return_address(0);
    ++counters[(here ^ previous) % SLOTS];
    previous = here >> 1;
}
