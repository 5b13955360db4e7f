"""The public C-level interface: it checks its arguments, and hides the core's structs, which may change."""

import os

import numpy as np

from .models._model_file import read_model
from .solvers._errors import CAUSES, SolverError
from .solvers._stepper import Stepper as PythonStepper
from .system._system import system_of

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AsString
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, isfinite, pow, tgamma
from libc.stdlib cimport calloc, free, strtol
from libc.string cimport strcmp, strcspn, strlen, strncmp

from ._bindings.stepper cimport StepperCore
from ._bindings.system cimport copied, data as values_of, doubles
from ._core cimport program
from ._core.fixed_step cimport inverse_denominator, update_sir
from ._core.mittag_leffler cimport (mittag_leffler_complex as evaluate_complex,
                                    mittag_leffler_real as evaluate_real)
from ._core.simd cimport all_finite, copy
from ._core.stepper cimport (REFUSED, LiveParameter, Stepper, are_allowed, claim, find_parameter, move_people,
                             release, reset_group, set_live, state_of, steps_to, take_steps, time_of)
from ._core.sums cimport (DIFFERENCE, RunningSums, Weighting, close_sums, convex_history, open_horizon,
                          open_sums, origin_weight, push, trace_of)

cnp.import_array()


cdef extern from "fracsir_fast.h":
    int FRACSIR_API_VERSION
    const char* FRACSIR_API_CAPSULE


cdef struct Table:  # fracsir_api of the header, which has the functions' names and types
    int version
    (void*)[36] functions


# ---- Errors. The calls that a host makes at every step word theirs without the GIL.

cdef extern from * nogil:
    """
    #ifdef _MSC_VER
    #define _Thread_local __declspec(thread)
    #endif
    static _Thread_local int fs_error_code;
    static _Thread_local char fs_error_text[1000];

    static int fs_refuse(int code, const char *format, ...)
    {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(fs_error_text, sizeof fs_error_text, format, arguments);
        va_end(arguments);
        return fs_error_code = code;
    }
    """
    const int error_code "fs_error_code"
    const char* error_text "fs_error_text"
    int refuse "fs_refuse"(int code, const char* format, ...)  # note an error, and give its code


cdef list CAUSE_TEXTS = [CAUSES.get(status, "").encode() for status in range(program.AGAIN)]
cdef const char* causes[<int>program.AGAIN]
for number in range(program.AGAIN):
    causes[number] = PyBytes_AsString(CAUSE_TEXTS[number])
causes[<int>program.CALLBACK_FAILED] = "a Python function of the model raised an exception"
causes[<int>program.NO_OUTFLOW] = "a negative inflow to a stay needs the model to have an outflow at a rate"


cdef int last_error() noexcept nogil:
    return error_code


cdef const char* last_error_text() noexcept nogil:
    return error_text


cdef inline int as_in_version_1(int code) noexcept nogil:
    return code if code <= FAILED else BAD_ARGUMENT


cdef inline int refuse_null() noexcept nogil:
    return refuse(NULL_POINTER, "an argument is NULL")


cdef int note_exception(error, int otherwise) noexcept:
    cdef bytes text = (str(error) or type(error).__name__).encode(errors="replace")
    code = (NO_MEMORY if isinstance(error, MemoryError) else BAD_FILE if isinstance(error, OSError)
            else FAILED if isinstance(error, (SolverError, KeyboardInterrupt))
            else BUSY if type(error) is RuntimeError else otherwise)
    return refuse(code, "%s", <const char*>text)


# ---- The kernels.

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


cdef history_t history_new(int size, double alpha, double dt, const double* y0) noexcept nogil:
    cdef int i
    if size < 1 or gain_of(alpha, dt) == 0 or y0 == NULL or not all_finite(y0, size):
        refuse(BAD_VALUE, "a history needs a size from 1, an order in (0, 1], a positive dt and a finite y0")
        return NULL
    cdef HostSums* h = <HostSums*>calloc(1, sizeof(HostSums))
    cdef Weighting kind
    kind.rule, kind.order = DIFFERENCE, 1 - alpha
    if h != NULL and open_sums(&h.sums, size, &kind, 1, open_horizon(), 0, False) == program.OK:
        h.sums.traces = <double*>calloc(size, h.sums.stride * sizeof(double))
    if h == NULL or h.sums.traces == NULL:
        history_free(<history_t>h)
        refuse(NO_MEMORY, "there is not enough memory for this history")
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
    if h == NULL or y == NULL:
        return as_in_version_1(refuse_null())
    if not all_finite(y, h.sums.rows):
        return as_in_version_1(refuse(BAD_VALUE, "y must be finite"))
    if h.steps >= open_horizon():
        return refuse(FAILED, "a history reaches back 2^40 steps")
    for i in range(h.sums.rows):
        push(&h.sums, i, h.steps, y[i])
    h.steps += 1
    return OK


cdef int nsfd_update(double* y, const double* sum, double alpha, double dt, double beta, double gamma,
                     double birth, double death, bint square_root) noexcept nogil:
    cdef double gain = gain_of(alpha, dt), value
    cdef double[3] fresh, supply, inverse
    cdef int i
    if y == NULL or sum == NULL:
        return as_in_version_1(refuse_null())
    if gain == 0:
        return as_in_version_1(refuse(BAD_VALUE, "alpha must be in (0, 1], and dt positive"))
    cdef double[10] given = [y[0], y[1], y[2], sum[0], sum[1], sum[2], beta, gamma, birth, death]
    for value in given:
        if not 0 <= value < INFINITY:
            return as_in_version_1(refuse(BAD_VALUE, "a state, sum or rate is %g: it must be from 0 up", value))
    value = inverse_denominator(gain, alpha, death)
    for i in range(3):
        fresh[i], inverse[i], supply[i] = y[i], value, value * sum[i] + (0 if i else birth)
    update_sir(fresh, supply, inverse, beta, gamma, death, square_root)
    if not all_finite(fresh, 3):
        return refuse(FAILED, "the next state is not finite")
    copy(y, fresh, 3)
    return OK


# ---- Driving a stepper.


cdef stepper_t stepper_of(object stepper) except NULL:
    if not isinstance(stepper, StepperCore) or not (<StepperCore>stepper).is_open:
        raise TypeError(f"a stepper from model.stepper is needed, not {type(stepper).__name__}")
    return <stepper_t>&(<StepperCore>stepper).core


cdef int stepper_size(stepper_t stepper) noexcept nogil:
    return 0 if stepper == NULL else (<Stepper*>stepper).equations.shown


cdef int stepper_groups(stepper_t stepper) noexcept nogil:
    return 0 if stepper == NULL else max((<Stepper*>stepper).equations.groups, 1)


cdef inline int enter(Stepper* s, bint has_null=False) noexcept nogil:
    if s == NULL or has_null:
        return refuse_null()
    return OK if claim(s) else refuse(BUSY, "this stepper is in use by another thread or call")


cdef inline int leave(Stepper* s, int status) noexcept nogil:
    release(s)
    return status


cdef inline int check_range(const char* what, int first, int count, int size) noexcept nogil:
    if 0 <= first and 0 <= count <= size - first:
        return OK
    return refuse(BAD_INDEX, "%s %lld is not from 0 to %d", what,
                  <long long>first + (0 if first < 0 else <long long>count - 1), size - 1)


cdef int stepper_find(stepper_t stepper, const char* name, int* first, int* count) noexcept nogil:
    cdef const Stepper* s = <Stepper*>stepper
    if s == NULL or name == NULL or first == NULL or count == NULL:
        return refuse_null()
    cdef const char* known = s.compartments
    cdef char* end = NULL
    cdef size_t length = strcspn(name, "[")
    cdef int row = 0, groups = stepper_groups(stepper)
    cdef long group = strtol(name + length + 1, &end, 10) if name[length] else 0
    while row < s.equations.shown and (strlen(known) != length or strncmp(known, name, length)):
        known, row = known + strlen(known) + 1, row + groups
    if row == s.equations.shown:
        return refuse(UNKNOWN_NAME, "there is no compartment %s", name)
    if name[length] and not (s.counts_groups and end > name + length + 1 and strcmp(end, "]") == 0):
        return refuse(UNKNOWN_NAME, "%s: only a group of counted groups can be named here, by its number", name)
    if not 0 <= group < groups:
        return refuse(BAD_INDEX, "%s: the groups are from 0 to %d", name, groups - 1)
    first[0], count[0] = row + group, 1 if name[length] else groups
    return OK


cdef int stepper_read(stepper_t stepper, double* t, double* y) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s) != OK:
        return as_in_version_1(error_code)
    if t != NULL:
        t[0] = time_of(s)
    copy(y, state_of(s), 0 if y == NULL else s.equations.shown)
    return leave(s, OK)


cdef int stepper_read_rows(stepper_t stepper, int first, int count, double* y) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s, y == NULL) != OK:
        return error_code
    cdef int status = check_range("row", first, count, s.equations.shown)
    if status == OK:
        copy(y, state_of(s) + first, count)
    return leave(s, status)


cdef int run(Stepper* s, long long count, double t, const double* inflow) noexcept nogil:
    """`take_steps`, with its errors."""
    if inflow != NULL and not all_finite(inflow, s.equations.shown):
        return refuse(BAD_VALUE, "the inflow must be finite")
    cdef program.Status status = take_steps(s, count, t, inflow)
    if status == program.OK:
        return OK
    if status == program.NO_MEMORY:
        return refuse(NO_MEMORY, "the solver ran out of memory at t = %.10g", s.failure.t)
    if status == program.TOO_MANY_STEPS and s.integrator == NULL:
        return refuse(BAD_TIME, "these steps would pass the horizon of the stepper's memory")
    if status == program.BAD_RATE and s.failure.bad_guard < 0:
        return refuse(FAILED, "the order is %g at t = %g; it must be in (0, 1]", s.failure.bad_value,
                      s.failure.bad_time)
    if status == program.BAD_RATE:
        return refuse(FAILED, "a rate is %g at t = %g; it must be finite and not negative", s.failure.bad_value,
                      s.failure.bad_time)
    return refuse(FAILED, "the steps stopped at t = %.10g, where the largest value is %.3g: %s", s.failure.t,
                  s.failure.size, causes[<int>status])


cdef int stepper_step(stepper_t stepper, long long count, const double* inflow) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s) != OK:
        return as_in_version_1(error_code)
    cdef int status = leave(s, run(s, count, 0, inflow) if count >= 0
                            else refuse(BAD_VALUE, "the count of steps is %lld", count))
    return FAILED if status in (NO_MEMORY, BAD_TIME) else as_in_version_1(status)


cdef int stepper_advance(stepper_t stepper, double t, const double* inflow) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s) != OK:
        return error_code
    if not isfinite(t):
        return leave(s, refuse(BAD_TIME, "t = %g is not a time to come", t))
    cdef long long count = steps_to(s, t, True)
    return leave(s, refuse(BAD_TIME, "%s", s.complaint) if count == REFUSED else run(s, count, t, inflow))


cdef int set_values(Stepper* s, const char* name, int first, int count, const double* values) noexcept nogil:
    """As `set_live` takes them."""
    cdef LiveParameter* parameter = find_parameter(s, name)
    if parameter == NULL:
        return refuse(UNKNOWN_NAME, "there is no parameter %s", name)
    if parameter.count == 0:
        return refuse(NOT_ALLOWED, "%s cannot change here: it is no plain number, or shapes the memory", name)
    if first >= 0 and not parameter.is_by_group:
        return refuse(NOT_ALLOWED, "%s is one number in this model: give it a value for each group", name)
    if not are_allowed(parameter, values, count):
        return refuse(BAD_VALUE, "%s must be finite%s", name, <const char*>(
            b" and positive" if parameter.least > 0 else b" and not negative" if parameter.least == 0 else b""))
    set_live(s, parameter, first, count, values)
    return OK


cdef int stepper_set(stepper_t stepper, const char* name, double value) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s, name == NULL) != OK:
        return as_in_version_1(error_code)
    return as_in_version_1(leave(s, set_values(s, name, -1, 1, &value)))


cdef int stepper_set_groups(stepper_t stepper, const char* name, int first, int count,
                            const double* values) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s, name == NULL or values == NULL) != OK:
        return error_code
    if s.equations.groups == 0:
        return leave(s, refuse(NOT_ALLOWED, "this model has no groups"))
    return leave(s, check_range("group", first, count, s.equations.groups)
                 or set_values(s, name, first, count, values))


cdef int move(Stepper* s, int source, int target, double amount) noexcept nogil:
    if check_range("row", source, 1, s.equations.shown) or check_range("row", target, 1, s.equations.shown):
        return error_code
    if source == target:
        return refuse(BAD_INDEX, "the source and the target are both %d", source)
    if not amount >= 0:
        return refuse(BAD_VALUE, "the amount must not be negative, but is %g", amount)
    if amount > max(state_of(s)[source], 0.0):
        return refuse(TOO_FEW, "the amount is %.17g, and the source holds %.17g", amount, state_of(s)[source])
    if not move_people(s, source, target, amount):
        return refuse(BAD_VALUE, "the target cannot hold %g more", amount)
    return OK


cdef int stepper_move(stepper_t stepper, int source, int target, double amount) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    if enter(s) != OK:
        return as_in_version_1(error_code)
    return as_in_version_1(leave(s, move(s, source, target, amount)))


cdef int stepper_reset(stepper_t stepper, int group, const double* y0) noexcept nogil:
    cdef Stepper* s = <Stepper*>stepper
    cdef int k
    if enter(s, y0 == NULL) != OK:
        return error_code
    cdef int status = (refuse(NOT_ALLOWED, "%s", s.bar_to_reset) if s.bar_to_reset[0]
                       else check_range("group", group, 1, s.equations.groups))
    for k in range(s.equations.shown // s.equations.groups if status == OK else 0):
        if not 0 <= y0[k] < INFINITY:
            status = refuse(BAD_VALUE, "y0 must be finite and not negative, but y0[%d] is %g", k, y0[k])
    if status == OK and reset_group(s, group, y0) != program.OK:
        status = refuse(NO_MEMORY, "there is not enough memory for the past of this stepper")
    return leave(s, status)


# ---- What needs Python. The handle of a model or a function is a reference to a tuple or to the object.


cdef void* hold(thing) noexcept:
    Py_INCREF(thing)
    return <void*>thing


cdef void let_go(void* handle) noexcept nogil:
    if handle != NULL:
        with gil:
            Py_DECREF(<object>handle)


cdef inline bint is_null(bint has_null) noexcept nogil:
    return has_null and refuse_null()


cdef object start_of(model_t model, const double* y0):
    _, start, size = <tuple><void*>model
    if y0 == NULL and start is None:
        raise ValueError("y0 is NULL, and the model file has none")
    return start if y0 == NULL else copied(y0, size)


cdef model_t model_load(const char* path) noexcept nogil:
    if is_null(path == NULL):
        return NULL
    with gil:
        try:
            model, start = read_model(os.fsdecode(path))
            return <model_t>hold((model, start, len(system_of(model).names)))
        except BaseException as error:
            note_exception(error, BAD_FILE)
            return NULL


cdef int model_size(model_t model) noexcept nogil:
    with gil:
        return 0 if model == NULL else (<tuple><void*>model)[2]


cdef void model_free(model_t model) noexcept nogil:
    let_go(model)


cdef stepper_t adopt(StepperCore stepper) noexcept:
    stepper.core.is_adopted = True
    hold(stepper)
    return <stepper_t>&stepper.core


cdef stepper_t make_stepper(model_t model, const double* y0, double t0, const double* dt, const char* method,
                            double rtol, double horizon, double tolerance) noexcept nogil:
    if is_null(model == NULL):
        return NULL
    with gil:
        try:
            return adopt((<tuple><void*>model)[0].stepper(
                start_of(model, y0), None if dt == NULL else <object>dt[0],
                None if method == NULL else method.decode("utf-8"), t0=t0, rtol=<object>rtol or None,
                horizon=<object>horizon or None, tolerance=<object>tolerance or None))
        except BaseException as error:
            note_exception(error, BAD_VALUE)
            return NULL


cdef stepper_t stepper_new(model_t model, const double* y0, double t0, double rtol) noexcept nogil:
    return make_stepper(model, y0, t0, NULL, NULL, rtol, 0, 0)


cdef stepper_t stepper_new_even(model_t model, const double* y0, double t0, double dt, const char* method,
                                double horizon, double tolerance) noexcept nogil:
    return make_stepper(model, y0, t0, &dt, method, 0, horizon, tolerance)


cdef stepper_t stepper_copy(stepper_t stepper) noexcept nogil:
    if is_null(stepper == NULL):
        return NULL
    with gil:
        try:
            return adopt((<object>(<Stepper*>stepper).owner).copy())
        except BaseException as error:
            note_exception(error, BAD_VALUE)
            return NULL


cdef stepper_t stepper_load(const char* path) noexcept nogil:
    if is_null(path == NULL):
        return NULL
    with gil:
        try:
            return adopt(PythonStepper.load(os.fsdecode(path)))
        except BaseException as error:
            note_exception(error, BAD_FILE)
            return NULL


cdef int stepper_save(stepper_t stepper, const char* path) noexcept nogil:
    if stepper == NULL or path == NULL:
        return refuse_null()
    with gil:
        try:
            (<object>(<Stepper*>stepper).owner).save(os.fsdecode(path))
            return OK
        except BaseException as error:
            return note_exception(error, NOT_ALLOWED if isinstance(error, TypeError) else BAD_FILE)


cdef void stepper_free(stepper_t stepper) noexcept nogil:
    if stepper != NULL and (<Stepper*>stepper).is_adopted:
        let_go((<Stepper*>stepper).owner)


cdef list texts_of(const char** texts):
    cdef list found = []
    while texts[len(found)] != NULL:
        found.append(texts[len(found)].decode("utf-8"))
    return found


cdef function_t function_new(model_t model, const double* y0, double t0, double rtol, int count,
                             const double* t, const char** numbers, const char** series) noexcept nogil:
    if is_null(model == NULL or t == NULL or numbers == NULL):
        return NULL
    with gil:
        try:
            return <function_t>hold((<tuple><void*>model)[0].function(
                copied(t, count), start_of(model, y0), texts_of(numbers), t0=t0,
                observe=None if series == NULL else texts_of(series), **({"rtol": rtol} if rtol else {})))
        except BaseException as error:
            note_exception(error, BAD_VALUE)
            return NULL


cdef int function_shape(function_t function, int* numbers, int* values) noexcept nogil:
    if function == NULL or numbers == NULL or values == NULL:
        return refuse_null()
    with gil:
        f = <object><void*>function
        numbers[0], values[0] = len(f.names), len(f.series) * len(f.t)
    return OK


cdef object checked(f, result):
    """A function gives NaN where it fails."""
    if np.isnan(result).any():
        raise f.failure or SolverError("the result is NaN")
    return doubles(result)


cdef int function_call(function_t function, const double* p, double* y) noexcept nogil:
    if function == NULL or p == NULL or y == NULL:
        return refuse_null()
    with gil:
        try:
            f = <object><void*>function
            result = checked(f, f(copied(p, len(f.names))))
            copy(y, values_of(result), result.size)
            return OK
        except BaseException as error:
            return note_exception(error, BAD_VALUE)


cdef int pull_back(f, const double* p, loss_t loss, void* data, double* gradient) except -1:
    y, pull = f.vjp(copied(p, len(f.names)))
    y, weights = checked(f, y), np.zeros(y.shape)
    cdef const double* given = values_of(y)
    cdef double* asked = values_of(weights)
    cdef int status
    with nogil:
        status = loss(given, asked, data)
    if status:
        return refuse(FAILED, "the loss returned %d", status)
    if not all_finite(asked, weights.size):
        return refuse(BAD_VALUE, "the loss gave a weight that is not finite")
    result = checked(f, pull(weights))
    copy(gradient, values_of(result), result.size)
    return OK


cdef int function_gradient(function_t function, const double* p, loss_t loss, void* data,
                           double* gradient) noexcept nogil:
    if function == NULL or p == NULL or loss == NULL or gradient == NULL:
        return refuse_null()
    with gil:
        try:
            return pull_back(<object><void*>function, p, loss, data, gradient)
        except BaseException as error:
            return note_exception(error, BAD_VALUE)


cdef void function_free(function_t function) noexcept nogil:
    let_go(function)


cdef Table api
api.version = FRACSIR_API_VERSION
api.functions[:] = [
    &mittag_leffler_real, &mittag_leffler_pair, &history_new, &history_free, &history_gain, &history_sum,
    &history_commit, &nsfd_update, &stepper_of, &stepper_size, &stepper_read, &stepper_step, &stepper_set,
    &stepper_move, &last_error, &last_error_text, &model_load, &model_size, &model_free, &stepper_new,
    &stepper_new_even, &stepper_copy, &stepper_load, &stepper_save, &stepper_free, &stepper_advance,
    &stepper_find, &stepper_read_rows, &stepper_groups, &stepper_set_groups, &stepper_reset, &function_new,
    &function_shape, &function_call, &function_gradient, &function_free]
table = PyCapsule_New(&api, FRACSIR_API_CAPSULE, NULL)
