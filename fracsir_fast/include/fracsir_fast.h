/* The C interface of fracsir_fast, for extension modules in C or C++. There is nothing to link against:
   put fracsir_fast.get_include() on the include path, and call fracsir_import() when your module starts.
   Only fracsir_import and stepper_of need the GIL. */
#ifndef FRACSIR_FAST_H
#define FRACSIR_FAST_H

#include <Python.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A later version only adds members at the end, so a module keeps working with every later release. */
#define FRACSIR_API_VERSION 1
#define FRACSIR_API_CAPSULE "fracsir_fast._c_api.table"

/* What the functions that return int give. A call that fails changes nothing. */
enum {
    FRACSIR_OK,
    FRACSIR_BAD_ARGUMENT,
    FRACSIR_BUSY,  /* another thread is using the stepper */
    FRACSIR_FAILED /* a step has no finite result, or a rate is negative or raised an exception */
};

typedef struct fracsir_history fracsir_history;
typedef struct fracsir_stepper fracsir_stepper;

typedef struct {
    int version;

    /* The three-parameter Mittag-Leffler function, or NaN where the Python function would raise.
       A complex number is its real part, then its imaginary part. */
    double (*mittag_leffler_real)(double z, double alpha, double beta, double gamma);
    void (*mittag_leffler_complex)(const double *z, double alpha, double beta, double gamma, double *out);

    /* The L1 history of `size` values, in constant memory. At the coming time, D^alpha y is
       (y - sum) / gain, and the sum is a convex combination of the committed states. A history belongs to
       one thread at a time. history_new gives NULL for a bad argument or a lack of memory. */
    fracsir_history *(*history_new)(int size, double alpha, double dt, const double *y0);
    void (*history_free)(fracsir_history *history);
    double (*history_gain)(const fracsir_history *history);
    void (*history_sum)(const fracsir_history *history, double *sum);
    int (*history_commit)(fracsir_history *history, const double *y);

    /* Advance S, I and R in y by one NSFD step, given their history sum. The incidence is beta S I, or with
       `square_root` beta sqrt(S I). At order 1 the sum is y itself. */
    int (*nsfd_update)(double *y, const double *sum, double alpha, double dt, double beta, double gamma,
                       double birth, double death, int square_root);

    /* The handle of a fracsir_fast.Stepper, valid while the object lives; or NULL, with an exception set. */
    fracsir_stepper *(*stepper_of)(PyObject *stepper);
    /* The number of compartments. */
    int (*stepper_size)(const fracsir_stepper *stepper);
    /* The time and the compartments; either pointer may be NULL. */
    int (*stepper_read)(fracsir_stepper *stepper, double *t, double *y);
    /* Steps of dt, or without one of the lengths that meet the tolerance. `inflow` has a rate for each
       compartment, or is NULL. */
    int (*stepper_step)(fracsir_stepper *stepper, long long count, const double *inflow);
    /* Change a parameter that is a plain number, and is in no law, lag or share of a stay. */
    int (*stepper_set)(fracsir_stepper *stepper, const char *name, double value);
    /* Move people between two compartments, which are numbered from 0. */
    int (*stepper_move)(fracsir_stepper *stepper, int source, int target, double amount);
} fracsir_api;

/* The table of functions, valid for good; or NULL, with an exception set. */
static inline const fracsir_api *fracsir_import(void)
{
    const fracsir_api *api;
    PyObject *module = PyImport_ImportModule("fracsir_fast._c_api");
    if (module == NULL) return NULL;
    api = (const fracsir_api *)PyCapsule_Import(FRACSIR_API_CAPSULE, 0);
    Py_DECREF(module);
    if (api != NULL && api->version < FRACSIR_API_VERSION) {
        PyErr_Format(PyExc_ImportError, "this module needs version %d of the C interface of fracsir_fast, "
                     "and the installed release has version %d: upgrade it", FRACSIR_API_VERSION, api->version);
        return NULL;
    }
    return api;
}

#ifdef __cplusplus
}
#endif

#endif
