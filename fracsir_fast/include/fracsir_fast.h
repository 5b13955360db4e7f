/* The C interface of fracsir_fast, for extension modules and for programs that embed Python. It is no library
   by itself: it needs a running interpreter, and there is nothing of ours to link against. Put
   fracsir_fast.get_include() on the include path, and call fracsir_import() when you start.
   Only fracsir_import and stepper_of need the GIL. The functions marked "Python" take it themselves. */
#ifndef FRACSIR_FAST_H
#define FRACSIR_FAST_H

#include <Python.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A later version only adds members at the end, so a module keeps working with every later release. */
#define FRACSIR_API_VERSION 2
#define FRACSIR_API_CAPSULE "fracsir_fast._c_api.table"

/* What the functions that return int give. A call that fails changes nothing. */
enum {
    FRACSIR_OK,
    FRACSIR_BAD_ARGUMENT,
    FRACSIR_BUSY,  /* another thread is using the stepper */
    FRACSIR_FAILED /* a step has no finite result, or a rate is negative or raised an exception */
};

/* Since version 2. The functions of version 1 give FRACSIR_BAD_ARGUMENT for these, and last_error tells which. */
enum {
    FRACSIR_NULL_POINTER = 4,
    FRACSIR_UNKNOWN_NAME,
    FRACSIR_BAD_INDEX,       /* of a compartment or a group */
    FRACSIR_BAD_VALUE,
    FRACSIR_BAD_TIME,        /* in the past, between two steps of dt, or past the horizon */
    FRACSIR_NOT_ALLOWED,     /* by this model, as a change of the order is not */
    FRACSIR_TOO_FEW,         /* people in the source of a move */
    FRACSIR_BAD_FILE,        /* it cannot be read or written, or its content is wrong */
    FRACSIR_NO_MEMORY
};

typedef struct fracsir_history fracsir_history;
typedef struct fracsir_stepper fracsir_stepper;
typedef struct fracsir_model fracsir_model;
typedef struct fracsir_function fracsir_function;

/* Given a function's values, write the derivative of your loss by each, and return 0. */
typedef int (*fracsir_loss)(const double *y, double *weights, void *data);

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
    /* The number of compartments, times that of any groups. All groups of one compartment lie together. */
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

    /* Version 2. Text is UTF-8, and paths are in the system's encoding. A call that fails gives NULL or a code. */

    /* The code and the text of this thread's last failure. They stay until its next one. */
    int (*last_error)(void);
    const char *(*last_error_text)(void);

    /* Python. A model file, with any y0 in it. What is made of a model outlives it. */
    fracsir_model *(*model_load)(const char *path);
    int (*model_size)(const fracsir_model *model);
    void (*model_free)(fracsir_model *model);

    /* Python. A stepper to a tolerance, and one with even steps. A NULL y0 is that of the file. A NULL method,
       and an rtol, a horizon or a tolerance of 0, is the default of model.stepper. */
    fracsir_stepper *(*stepper_new)(const fracsir_model *model, const double *y0, double t0, double rtol);
    fracsir_stepper *(*stepper_new_even)(const fracsir_model *model, const double *y0, double t0, double dt,
                                         const char *method, double horizon, double tolerance);
    fracsir_stepper *(*stepper_copy)(fracsir_stepper *stepper);
    fracsir_stepper *(*stepper_load)(const char *path);
    int (*stepper_save)(fracsir_stepper *stepper, const char *path);
    /* Python. It leaves alone NULL and a stepper that these functions did not make. */
    void (*stepper_free)(fracsir_stepper *stepper);

    /* Advance to a time, which with dt must be a whole number of steps from the start. */
    int (*stepper_advance)(fracsir_stepper *stepper, double t, const double *inflow);
    /* The rows of a compartment "I", one for each group; or with counted groups the row of one, as "I[17]". */
    int (*stepper_find)(const fracsir_stepper *stepper, const char *name, int *first, int *count);
    int (*stepper_read_rows)(fracsir_stepper *stepper, int first, int count, double *y);
    /* The number of groups, or 1. They are numbered from 0. */
    int (*stepper_groups)(const fracsir_stepper *stepper);
    /* Change a parameter that the model gives by group, in `count` groups from `first` on. */
    int (*stepper_set_groups)(fracsir_stepper *stepper, const char *name, int first, int count,
                              const double *values);
    /* Start one group afresh, with no past, from a value for each compartment. */
    int (*stepper_reset)(fracsir_stepper *stepper, int group, const double *y0);

    /* Python, though solves run without the GIL. As model.function, at `count` times. The lists of the free
       numbers and of the series end with NULL; no list of series means the compartments. */
    fracsir_function *(*function_new)(const fracsir_model *model, const double *y0, double t0, double rtol,
                                      int count, const double *t, const char *const *numbers,
                                      const char *const *series);
    /* How many numbers it takes, and how many values it gives: each series in turn, at all the times. */
    int (*function_shape)(const fracsir_function *function, int *numbers, int *values);
    int (*function_call)(fracsir_function *function, const double *p, double *y);
    /* Solve, show the values to `loss`, and write the gradient of that loss by the numbers. */
    int (*function_gradient)(fracsir_function *function, const double *p, fracsir_loss loss, void *data,
                             double *gradient);
    void (*function_free)(fracsir_function *function);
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
