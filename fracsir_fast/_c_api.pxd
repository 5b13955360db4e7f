# The functions behind `cimport fracsir_fast`. include/fracsir_fast.h documents each under the same name.
# Modules that were compiled against these signatures check them on import, so they never change.

cdef enum:
    OK
    BAD_ARGUMENT
    BUSY
    FAILED


cdef struct HistoryHandle:  # opaque, like the next
    char unused


cdef struct StepperHandle:
    char unused


ctypedef HistoryHandle* history_t
ctypedef StepperHandle* stepper_t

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
