# The functions behind `cimport fracsir_fast`. include/fracsir_fast.h documents each under the same name.
# Modules that were compiled against these signatures check them on import, so they never change.

cdef enum:
    OK
    BAD_ARGUMENT
    BUSY
    FAILED
    NULL_POINTER
    UNKNOWN_NAME
    BAD_INDEX
    BAD_VALUE
    BAD_TIME
    NOT_ALLOWED
    TOO_FEW
    BAD_FILE
    NO_MEMORY


cdef struct HistoryHandle:  # opaque, like the next three
    char unused


cdef struct StepperHandle:
    char unused


cdef struct ModelHandle:
    char unused


cdef struct FunctionHandle:
    char unused


ctypedef HistoryHandle* history_t
ctypedef StepperHandle* stepper_t
ctypedef ModelHandle* model_t
ctypedef FunctionHandle* function_t
ctypedef int (*loss_t)(const double* y, double* weights, void* data) noexcept nogil

cdef double mittag_leffler_real(double z, double alpha, double beta, double gamma) noexcept nogil
cdef double complex mittag_leffler_complex(double complex z, double alpha, double beta,
                                           double gamma) noexcept nogil

cdef history_t history_new(int size, double alpha, double dt, const double* y0) noexcept nogil
cdef void history_free(history_t history) noexcept nogil
cdef double history_gain(history_t history) noexcept nogil
cdef void history_sum(history_t history, double* sum) noexcept nogil
cdef int history_commit(history_t history, const double* y) noexcept nogil

cdef int nsfd_update(double* y, const double* sum, double alpha, double dt, double beta, double gamma,
                     double birth, double death, bint square_root) noexcept nogil

cdef stepper_t stepper_of(object stepper) except NULL
cdef int stepper_size(stepper_t stepper) noexcept nogil
cdef int stepper_read(stepper_t stepper, double* t, double* y) noexcept nogil
cdef int stepper_step(stepper_t stepper, long long count, const double* inflow) noexcept nogil
cdef int stepper_set(stepper_t stepper, const char* name, double value) noexcept nogil
cdef int stepper_move(stepper_t stepper, int source, int target, double amount) noexcept nogil

# Version 2.
cdef void mittag_leffler_pair(const double* z, double alpha, double beta, double gamma,
                              double* out) noexcept nogil

cdef int last_error() noexcept nogil
cdef const char* last_error_text() noexcept nogil

cdef model_t model_load(const char* path) noexcept nogil
cdef int model_size(model_t model) noexcept nogil
cdef void model_free(model_t model) noexcept nogil

cdef stepper_t stepper_new(model_t model, const double* y0, double t0, double rtol) noexcept nogil
cdef stepper_t stepper_new_even(model_t model, const double* y0, double t0, double dt, const char* method,
                                double horizon, double tolerance) noexcept nogil
cdef stepper_t stepper_copy(stepper_t stepper) noexcept nogil
cdef stepper_t stepper_load(const char* path) noexcept nogil
cdef int stepper_save(stepper_t stepper, const char* path) noexcept nogil
cdef void stepper_free(stepper_t stepper) noexcept nogil
cdef int stepper_advance(stepper_t stepper, double t, const double* inflow) noexcept nogil
cdef int stepper_find(stepper_t stepper, const char* name, int* first, int* count) noexcept nogil
cdef int stepper_read_rows(stepper_t stepper, int first, int count, double* y) noexcept nogil
cdef int stepper_groups(stepper_t stepper) noexcept nogil
cdef int stepper_set_groups(stepper_t stepper, const char* name, int first, int count,
                            const double* values) noexcept nogil
cdef int stepper_reset(stepper_t stepper, int group, const double* y0) noexcept nogil

cdef function_t function_new(model_t model, const double* y0, double t0, double rtol, int count,
                             const double* t, const char** numbers, const char** series) noexcept nogil
cdef int function_shape(function_t function, int* numbers, int* values) noexcept nogil
cdef int function_call(function_t function, const double* p, double* y) noexcept nogil
cdef int function_gradient(function_t function, const double* p, loss_t loss, void* data,
                           double* gradient) noexcept nogil
cdef void function_free(function_t function) noexcept nogil
