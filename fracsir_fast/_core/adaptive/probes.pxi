# What the right-hand side does away from a step's nodes, found by calling it there.
#
# A probe moves the time with the state held, or the reverse. Either may leave the function's domain, so values
# that are not finite are passed over. Every probe overwrites the evaluator's registers.

cdef double SURPRISE = 30  # times the last coefficients: beyond the error of interpolating what the nodes show


# At the evaluator's times, with the state at the end of the step just solved.
cdef Status evaluate_held(Collocation* c) noexcept nogil:
    cdef int row
    for row in range(c.rows):
        fill(c.evaluator.x + row * LANES, c.y[row * LANES + LANES - 1], LANES)
    cdef Status status = enter_times(&c.evaluator)
    return evaluate(&c.evaluator) if status == OK else status


cdef inline void legendre_values(double x, double* values) noexcept nogil:
    cdef int k
    values[0], values[1] = 1, x
    for k in range(1, LANES - 1):
        values[k + 1] = ((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1)


cdef inline double unexplained(const double* series, const double* basis, double value) noexcept nogil:
    cdef double gap = fabs(value - simd.dot(series, basis, LANES))
    cdef double tail = fabs(series[LANES - 1]) + fabs(series[LANES - 2]) + DBL_EPSILON * fabs(value)
    return gap if gap > SURPRISE * tail and isfinite(gap) else 0


# With that state: how far f at `times` is from what the step's nodes show,
# where that is more than their polynomial's own error. `hidden` is raised to it by row, and `worst` is the time
# of the largest gap over `scales`. The step starts at `start`, and has `nodes`. No call is before `earliest`.
cdef Status probe_times(Collocation* c, double start, double earliest, const double* nodes, const double* times,
                        int count, const double* scales, double* hidden, double* worst) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double* series = <double*>malloc(<size_t>c.rows * LANES * sizeof(double))
    cdef double[LANES] basis
    cdef double gap, most = 0
    cdef int done = 0, row, lane
    if series == NULL:
        return NO_MEMORY
    copy(e.t, nodes, LANES)
    cdef Status status = evaluate_held(c)
    for row in range(c.rows):
        apply(series + row * LANES, ZEROS, radau.to_legendre, e.f + row * LANES)
    while status == OK and done < count:
        e.points = min(count - done, LANES)
        for lane in range(LANES):
            e.t[lane] = min(max(times[done + min(lane, e.points - 1)], earliest), nodes[LANES - 1])
        status = evaluate_held(c)
        for lane in range(e.points if status == OK else 0):
            legendre_values(2 * (e.t[lane] - start) / c.h - 1, basis)
            for row in range(c.rows):
                gap = unexplained(series + row * LANES, basis, e.f[row * LANES + lane])
                hidden[row] = max(hidden[row], gap)
                if gap > most * scales[row]:
                    most, worst[0] = gap / scales[row], e.t[lane]
        done += e.points
    e.points = LANES
    free(series)
    return status


# With that state: raise `sizes` to the terms that make up each row's f, going by what it reaches from
# `earliest` to `latest`.
cdef Status probe_terms(Collocation* c, double earliest, double now, double latest,
                        double* sizes) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double reach, size
    cdef int side, row, lane
    cdef Status status
    for side in range(2):
        reach = (latest if side else earliest) - now
        for lane in range(LANES):
            e.t[lane] = min(max(now + ldexp(reach, -lane), earliest), latest)
        status = evaluate_held(c)
        if status == BAD_RATE:  # for the solve to report, if it gets that far
            continue
        if status != OK:
            return status
        for row in range(c.rows):
            for lane in range(LANES):
                size = fabs(e.f[row * LANES + lane])
                if isfinite(size):
                    sizes[row] = max(sizes[row], size)
    return OK


# At the start of a segment, whose times are entered: the fastest rate at which the rows with a non-zero `nudge`
# respond to being moved by it.
cdef Status probe_response(Collocation* c, const double* nudges, double* rate) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double response
    cdef int row
    for row in range(c.rows):
        fill(e.x + row * LANES, c.left[row] + nudges[row], LANES)
    e.t[0] = e.t[LANES - 1]
    e.points = 1
    cdef Status status = evaluate(e)
    e.points = LANES
    for row in range(c.rows if status == OK else 0):
        response = fabs((e.f[row * LANES] - c.left_f[row]) / nudges[row]) if nudges[row] != 0 else 0
        if isfinite(response):
            rate[0] = max(rate[0], response)
    return status
