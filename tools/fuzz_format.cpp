// The libFuzzer target for the C library's reader and stepping. fuzz_format.py builds and runs it.
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "container.hpp"
#include "imor.h"
#include "matrix.hpp"

namespace {

// Mends the size and the checksum, which would stop nearly every mutation at the door.
std::string sealed(std::string bytes) {
    if (bytes.size() < 28) return bytes;
    const size_t end = bytes.size() - 4;
    for (size_t k = 0; k < 8; ++k) bytes[16 + k] = static_cast<char>(std::uint64_t{bytes.size()} >> 8 * k);
    const std::uint32_t sum = imor::runtime::checksum({bytes.data(), end});
    for (size_t k = 0; k < 4; ++k) bytes[end + k] = static_cast<char>(sum >> 8 * k);
    return bytes;
}

// A call that succeeds gives finite numbers, and one that fails gives a message.
void expect(imor_status status, const std::vector<double>& result) {
    if (status ? !*imor_last_error() : !imor::runtime::all_finite(result.data(), result.size())) std::abort();
}

// Every buffer has just the size that the header promises, so that the sanitizer sees an overrun.
void describe(const imor_model* model) {
    const size_t p = imor_model_outputs(model), n_sources = imor_model_sources(model);
    for (size_t k = 0; k < imor_model_pins(model); ++k)
        if (std::strlen(imor_model_pin_name(model, k)) == SIZE_MAX) std::abort();
    for (imor_part part : {IMOR_PART_MODEL, IMOR_PART_WORKING, IMOR_PART_SOURCES}) {
        size_t r, degree;
        if (imor_matrix_sizes(model, part, &r, &degree) != IMOR_OK) continue;
        const size_t m = part == IMOR_PART_SOURCES ? n_sources : imor_model_inputs(model);
        std::vector<double> E(r * r), A(r * r), B(r * m), C(p * r), M((degree + 1) * p * m), feedback(p);
        expect(imor_matrices(model, part, E.data(), A.data(), B.data(), C.data(), M.data(), feedback.data()),
               A);
    }
    for (double t : {0.0, 1e-9, 1.5, 1e300}) {
        std::vector<double> values(n_sources);
        if (n_sources) expect(imor_source_values(model, t, values.data()), values);
        if (!(imor_next_breakpoint(model, t) > t)) std::abort();
    }
}

// Frees the instance.
void exercise(const imor_model* model, imor_instance* instance) {
    const size_t m = imor_model_inputs(model), p = imor_model_outputs(model);
    const auto matrix = [&](size_t parts) { return std::vector<double>(parts * p * m); };
    std::vector<double> dc = matrix(1), ac = matrix(2), u(m, 1.0);
    expect(imor_dc(instance, dc.data()), dc);
    expect(imor_ac(instance, 2.0, ac.data()), ac);
    std::vector<double> steady(p), phasors(2 * p);
    for (int transient : {0, 1}) expect(imor_dc_sources(instance, transient, steady.data()), steady);
    expect(imor_ac_sources(instance, 2.0, phasors.data()), phasors);
    expect(imor_start(instance, u.data()), u);
    for (imor_method method : {IMOR_EULER, IMOR_TRAPEZOIDAL, IMOR_GEAR2}) {
        std::vector<double> G = matrix(1), history(p);
        const imor_status status = imor_stamp(instance, 0.5, method, G.data(), history.data());
        expect(status, G);
        expect(status, history);
        std::vector<double> judged(2);
        expect(imor_step_error(instance, u.data(), 1e-3, 1e-6, 1e-12, &judged[0], &judged[1]), judged);
        expect(imor_accept(instance, u.data()), u);
    }
    imor_instance_free(instance);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, size_t size) {
    const std::string raw(data, data + size);
    for (const std::string& text : {raw, sealed(raw)}) {
        const std::vector<char> bytes(text.begin(), text.end());  // with no slack for an overrun to hide in
        imor_model* model;
        if (imor_model_parse(bytes.data(), bytes.size(), &model) != IMOR_OK) continue;
        describe(model);
        imor_instance* instance;
        for (imor_form form : {IMOR_NATIVE, IMOR_ADMITTANCE, IMOR_IMPEDANCE})
            if (imor_instance_create(model, form, &instance) == IMOR_OK) exercise(model, instance);
        if (imor_instance_create_in_series(model, 1e-3, &instance) == IMOR_OK) exercise(model, instance);
        imor_model_free(model);
    }
    return 0;
}
