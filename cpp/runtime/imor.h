/* imor.h: a reduced model as a device in a circuit simulator. BSD-3-Clause.
 *
 * A model is an immutable .imor file in memory; any number of threads may share it. An instance is one
 * placement of a model in a circuit, with its own state; use each from one thread at a time.
 *
 * An instance has m inputs u and p outputs y. In admittance form they are the port voltages and the currents
 * into the plus nodes. Matrices are p x m, row by row. Units are SI.
 *
 * Only imor_model_load, imor_model_parse and imor_instance_create allocate. A call that fails leaves the
 * accepted state of an instance as it was, and its output arrays unspecified.
 *
 * Later releases add functions and constants, and change none.
 */
#ifndef IMOR_H
#define IMOR_H

#include <stddef.h>

#if defined(_WIN32) && defined(IMOR_EXPORTS)
#define IMOR_API __declspec(dllexport)
#elif defined(__GNUC__)
#define IMOR_API __attribute__((visibility("default")))
#else
#define IMOR_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Rises when functions or constants are added. */
#define IMOR_API_VERSION 1

typedef struct imor_model imor_model;
typedef struct imor_instance imor_instance;

typedef int imor_status;
enum {
    IMOR_OK = 0,
    IMOR_ERROR_ARGUMENT = 1,    /* a null pointer, or a value out of range */
    IMOR_ERROR_FILE = 2,        /* the file cannot be read */
    IMOR_ERROR_DAMAGED = 3,     /* it is damaged, or not a .imor file */
    IMOR_ERROR_UNSUPPORTED = 4, /* it is newer than this library, or holds no reduced model */
    IMOR_ERROR_MEMORY = 5,
    IMOR_ERROR_SINGULAR = 6, /* the result is infinite at this frequency or step, or in this form */
    IMOR_ERROR_SEQUENCE = 7  /* imor_accept with no open step */
};

typedef int imor_form;
enum {
    IMOR_NATIVE = 0,     /* the model's own inputs and outputs */
    IMOR_ADMITTANCE = 1, /* voltages in, currents out */
    IMOR_IMPEDANCE = 2   /* currents in, voltages out */
};

typedef int imor_method;
enum {
    IMOR_EULER = 0, /* backward Euler */
    IMOR_TRAPEZOIDAL = 1,
    IMOR_GEAR2 = 2 /* variable-step BDF2; the first step after imor_start is an Euler step */
};

/* IMOR_API_VERSION of the library that is linked. */
IMOR_API int imor_api_version(void);

/* The message for the last failure in the calling thread. Never null; valid until that thread's next failure.
 */
IMOR_API const char* imor_last_error(void);

/* Read a model from a file, or from the bytes of one. On failure *model is null. */
IMOR_API imor_status imor_model_load(const char* path, imor_model** model);
IMOR_API imor_status imor_model_parse(const void* bytes, size_t size, imor_model** model);

/* Instances of the model stay valid. Null is allowed. */
IMOR_API void imor_model_free(imor_model* model);

/* The numbers of states, inputs and outputs; 0 for a null model. */
IMOR_API size_t imor_model_order(const imor_model* model);
IMOR_API size_t imor_model_inputs(const imor_model* model);
IMOR_API size_t imor_model_outputs(const imor_model* model);

/* Names in UTF-8, valid until imor_model_free; null where k is out of range. */
IMOR_API const char* imor_model_input_name(const imor_model* model, size_t k);
IMOR_API const char* imor_model_output_name(const imor_model* model, size_t k);

/* Port k stands for input k and output k: its name, its two nodes in the original netlist ("0" is the
 * ground), and the form that the model has there. Null, or IMOR_NATIVE, where the model has no port k. */
IMOR_API const char* imor_model_port_name(const imor_model* model, size_t k);
IMOR_API const char* imor_model_port_plus(const imor_model* model, size_t k);
IMOR_API const char* imor_model_port_minus(const imor_model* model, size_t k);
IMOR_API imor_form imor_model_port_form(const imor_model* model, size_t k);

/* A new instance at rest, whose inputs and outputs have the given form at every port. A square model without
 * ports counts as an impedance. On failure *instance is null. */
IMOR_API imor_status imor_instance_create(const imor_model* model, imor_form form, imor_instance** instance);
IMOR_API void imor_instance_free(imor_instance* instance);

/* y = matrix u at DC. */
IMOR_API imor_status imor_dc(imor_instance* instance, double* matrix);

/* y = matrix u at s = j omega, in rad/s. The 2 p m numbers are pairs of a real and an imaginary part. */
IMOR_API imor_status imor_ac(imor_instance* instance, double omega, double* matrix);

/* Begin a transient from the steady state for the constant inputs u. Null stands for zeros. */
IMOR_API imor_status imor_start(imor_instance* instance, const double* u);

/* Open a step of h seconds from the last accepted point, in place of any step that is open. At its end
 *
 *     y = matrix u + history,
 *
 * which in admittance form are a conductance matrix and p current sources. `matrix` may be null. */
IMOR_API imor_status imor_stamp(imor_instance* instance, double h, imor_method method, double* matrix,
                                double* history);

/* Close the open step with the inputs u that hold at its end. */
IMOR_API imor_status imor_accept(imor_instance* instance, const double* u);

/* Drop the open step, if there is one. */
IMOR_API imor_status imor_reject(imor_instance* instance);

#ifdef __cplusplus
}
#endif

#endif
