# cython: language_level=3
"""Simulation loops that call the kernels of fracsir_fast without the GIL."""

cimport fracsir_fast as fs


def relax(double alpha, double dt, int steps):
    """Solve D^alpha y = -y by the implicit L1 scheme. Gives the last value and the exact one."""
    cdef double y = 1, past, exact
    cdef fs.history_t history = fs.history_new(1, alpha, dt, &y)
    if history == NULL:
        raise ValueError("alpha must be in (0, 1], and dt positive")
    with nogil:
        for _ in range(steps):
            fs.history_sum(history, &past)
            y = past / (1 + fs.history_gain(history))
            fs.history_commit(history, &y)
        exact = fs.mittag_leffler_real(-(steps * dt) ** alpha, alpha, 1, 1)
        fs.history_free(history)
    return y, exact


def square_root_epidemic(start, double beta, double gamma, double alpha, double dt, int steps):
    """The NSFD scheme of the SIR model with square-root incidence."""
    cdef double[3] y = start
    cdef double[3] past
    cdef int status = fs.OK
    cdef fs.history_t history = fs.history_new(3, alpha, dt, y)
    if history == NULL:
        raise ValueError("alpha must be in (0, 1], dt positive and the start finite")
    with nogil:
        while steps > 0 and status == fs.OK:
            fs.history_sum(history, past)
            status = fs.nsfd_update(y, past, alpha, dt, beta, gamma, 0, 0, True)
            fs.history_commit(history, y)
            steps -= 1
        fs.history_free(history)
    if status != fs.OK:
        raise ValueError("the rates and the start must not be negative")
    return list(y)


def react(stepper, long long steps, double threshold, double usual, double cautious):
    """Advance an SIR stepper, with a lower beta whenever I is above the threshold. Gives the peak of I."""
    cdef fs.stepper_t handle = fs.stepper_of(stepper)
    cdef double[3] y
    cdef double peak = 0
    if fs.stepper_size(handle) != 3:
        raise ValueError("the model must have three compartments")
    cdef int status = fs.stepper_read(handle, NULL, y)
    with nogil:
        while steps > 0 and status == fs.OK:
            status = (fs.stepper_set(handle, "beta", cautious if y[1] > threshold else usual)
                      or fs.stepper_step(handle, 1, NULL)
                      or fs.stepper_read(handle, NULL, y))
            peak = max(peak, y[1])
            steps -= 1
    if status != fs.OK:
        raise RuntimeError(f"the stepper gave status {status}")
    return peak
