"""The public C-level interface: it checks its arguments, and hides the core's structs, which may change."""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, pow, tgamma
from libc.stdlib cimport calloc, free, malloc

from ._bindings.stepper cimport StepperCore
from ._core.fixed_step cimport inverse_denominator, update_sir
from ._core.mittag_leffler cimport (mittag_leffler_complex as evaluate_complex,
                                    mittag_leffler_real as evaluate_real)
from ._core.program cimport OK as DONE
from ._core.simd cimport all_finite, copy
from ._core.stepper cimport (LiveParameter, Stepper, are_allowed, claim, find_parameter, is_valid_inflow,
                             move_people, release, set_live, state_of, take_steps, time_of)
from ._core.sums cimport (DIFFERENCE, Rule, RunningSums, close_sums, convex_history, open_horizon, open_sums,
                          origin_weight, push, trace_of)


cdef extern from "fracsir_fast.h":
    int FRACSIR_API_VERSION
    const char* FRACSIR_API_CAPSULE

    # The header has the members' types.
    ctypedef struct fracsir_api:
        int version
        void* mittag_leffler_real
        void* mittag_leffler_complex
        void* history_new
        void* history_free
        void* history_gain
        void* history_sum
        void* history_commit
        void* nsfd_update
        void* stepper_of
        void* stepper_size
        void* stepper_read
        void* stepper_step
        void* stepper_set
        void* stepper_move


cdef struct HostSums:
    RunningSums sums
    double gain
    long long steps


cdef double mittag_leffler_real(double z, double alpha, double beta, double gamma) noexcept nogil:
    return evaluate_real(z, alpha, beta, gamma)


cdef double complex mittag_leffler_complex(double complex z, double alpha, double beta,
                                           double gamma) noexcept nogil:
    return evaluate_complex(z, alpha, beta, gamma)


cdef void mittag_leffler_pair(const double* z, double alpha, double beta, double gamma,
                              double* out) noexcept nogil:
    (<double complex*>out)[0] = evaluate_complex((<const double complex*>z)[0], alpha, beta, gamma)


cdef inline double gain_of(double alpha, double dt) noexcept nogil:
    """0 for a bad order or step."""
    return tgamma(2 - alpha) * pow(dt, alpha) if 0 < alpha <= 1 and 0 < dt < INFINITY else 0


cdef bint open_history(HostSums* h, int size, double alpha) noexcept nogil:
    cdef double* orders = <double*>malloc(size * (sizeof(double) + sizeof(Rule)))
    cdef int i
    if orders == NULL:
        return False
    cdef Rule* rules = <Rule*>(orders + size)
    for i in range(size):
        rules[i], orders[i] = DIFFERENCE, 1 - alpha
    if open_sums(&h.sums, size, rules, orders, open_horizon(), 0, False) == DONE:
        h.sums.traces = <double*>calloc(size, h.sums.stride * sizeof(double))
    free(orders)
    return h.sums.traces != NULL


cdef history_t history_new(int size, double alpha, double dt, const double* y0) noexcept nogil:
    cdef int i
    if size < 1 or gain_of(alpha, dt) == 0 or y0 == NULL or not all_finite(y0, size):
        return NULL
    cdef HostSums* h = <HostSums*>calloc(1, sizeof(HostSums))
    if h == NULL or not open_history(h, size, alpha):
        history_free(<history_t>h)
        return NULL
    h.gain = gain_of(alpha, dt)
    for i in range(size):
        trace_of(&h.sums, i).origin = y0[i]
    return <history_t>h


cdef void history_free(history_t history) noexcept nogil:
    if history != NULL:
        free((<HostSums*>history).sums.traces)
        close_sums(&(<HostSums*>history).sums)
        free(history)


cdef double history_gain(history_t history) noexcept nogil:
    return (<HostSums*>history).gain


cdef void history_sum(history_t history, double* sum) noexcept nogil:
    cdef const HostSums* h = <HostSums*>history
    cdef double oldest = origin_weight(&h.sums, 0, h.steps)
    cdef int i
    for i in range(h.sums.rows):
        sum[i] = convex_history(&h.sums, i, oldest)


cdef int history_commit(history_t history, const double* y) noexcept nogil:
    cdef HostSums* h = <HostSums*>history
    cdef int i
    if h == NULL or y == NULL or not all_finite(y, h.sums.rows):
        return BAD_ARGUMENT
    if h.steps >= open_horizon():
        return FAILED
    for i in range(h.sums.rows):
        push(&h.sums, i, h.steps, y[i])
    h.steps += 1
    return OK


cdef int nsfd_update(double* y, const double* sum, double alpha, double dt, double beta, double gamma,
                     double birth, double death, bint square_root) noexcept nogil:
    cdef double gain = gain_of(alpha, dt), value
    cdef double[3] fresh, supply, inverse
    cdef int i
    if y == NULL or sum == NULL or gain == 0:
        return BAD_ARGUMENT
    cdef double[10] given = [y[0], y[1], y[2], sum[0], sum[1], sum[2], beta, gamma, birth, death]
    for value in given:
        if not 0 <= value < INFINITY:
            return BAD_ARGUMENT
    value = inverse_denominator(gain, alpha, death)
    for i in range(3):
        fresh[i], inverse[i], supply[i] = y[i], value, value * sum[i] + (0 if i else birth)
    update_sir(fresh, supply, inverse, beta, gamma, death, square_root)
    if not all_finite(fresh, 3):
        return FAILED
    copy(y, fresh, 3)
    return OK


cdef stepper_t stepper_of(object stepper) except NULL:
    if not isinstance(stepper, StepperCore) or not (<StepperCore>stepper).is_open:
        raise TypeError(f"a stepper from model.stepper is needed, not {type(stepper).__name__}")
    return <stepper_t>&(<StepperCore>stepper).core


cdef int stepper_size(stepper_t stepper) noexcept nogil:
    return (<Stepper*>stepper).equations.shown


cdef inline int enter(Stepper* s) noexcept nogil:
    return BAD_ARGUMENT if s == NULL else OK if claim(s) else BUSY


cdef int stepper_read(stepper_t stepper, double* t, double* y) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    cdef int status = enter(s)
    if status == OK:
        if t != NULL:
            t[0] = time_of(s)
        if y != NULL:
            copy(y, state_of(s), s.equations.shown)
        release(s)
    return status


cdef int stepper_step(stepper_t stepper, long long count, const double* inflow) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    cdef int status = enter(s)
    if status == OK:
        if count < 0 or not is_valid_inflow(s, inflow):
            status = BAD_ARGUMENT
        elif take_steps(s, count, inflow) != DONE:
            status = FAILED
        release(s)
    return status


cdef int stepper_set(stepper_t stepper, const char* name, double value) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    cdef LiveParameter* parameter
    cdef int status = BAD_ARGUMENT if name == NULL else enter(s)
    if status == OK:
        parameter = find_parameter(s, name)
        if parameter == NULL or not are_allowed(parameter, &value, 1):
            status = BAD_ARGUMENT
        else:
            set_live(s, parameter, -1, 1, &value)
        release(s)
    return status


cdef int stepper_move(stepper_t stepper, int source, int target, double amount) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    cdef int status = enter(s)
    if status == OK:
        status = OK if move_people(s, source, target, amount) else BAD_ARGUMENT
        release(s)
    return status


cdef fracsir_api functions = fracsir_api(
    FRACSIR_API_VERSION, <void*>mittag_leffler_real, <void*>mittag_leffler_pair, <void*>history_new,
    <void*>history_free, <void*>history_gain, <void*>history_sum, <void*>history_commit, <void*>nsfd_update,
    <void*>stepper_of, <void*>stepper_size, <void*>stepper_read, <void*>stepper_step, <void*>stepper_set,
    <void*>stepper_move)
table = PyCapsule_New(&functions, FRACSIR_API_CAPSULE, NULL)
