"""Exact stochastic runs, one person at a time."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, exp, fabs, floor, isnan, log, nextafter, pow, sin, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .program cimport (ABS, BAD_RATE, BELOW, DIVIDE, EXP, FLOOR_DIVIDE, GAMMA, LOG, LOGNORMAL, MAXIMUM, MINIMUM,
                       MITTAG_LEFFLER, MULTIPLY_ADD, MULTIPLY_SUBTRACT, NO_MEMORY, OK, POWER, SELECT, SQRT,
                       STEP_TOO_SMALL, TOO_MANY_STEPS, WEIBULL, WHOLE, Equations, Evaluator, Range, Status,
                       close_evaluator, either, enter_segment, open_evaluator, plain_image, product, run,
                       segment_at, spend, total)
from .simd cimport Instruction, copy, resize

include "stochastic/departures.pxi"
include "stochastic/random.pxi"
include "stochastic/envelope.pxi"


# ---- One exact run of a model with whole people.
#
# Flows at a rate compete as in the direct method (Gillespie 1977). Rates that vary in time are thinned from a
# bound (Lewis and Shedler 1979). Whoever enters a compartment with stays draws a way out and a time for it, and
# leaves then, unless a flow at a rate takes them first.


cdef enum:
    EVENTS_PER_POLL = 1024


# A negative rate that would amount to fewer events than this over the whole span is the rounding of a zero.
cdef double ROUNDING_EVENTS = 1e-6
# A window is halved if its bound would waste both this many trials and this share of them. That sets the cost,
# and has no say in the distribution.
cdef double WASTED_TRIALS = 2
cdef double WASTED_SHARE = 0.25
cdef double NEGATIVE_EVENTS = 1e-3  # it is also halved if a negative rate could hide this many in it


cdef struct Ward:  # a compartment's stays
    int first_exit, exits
    Departures departures


cdef struct Run:
    const Process* process
    Evaluator e
    Envelope envelope
    Stream stream
    Fate fate           # its t is the present
    double* sums        # of the rates, up to each move
    Ward* wards         # by compartment, and one for outside
    double due          # the time of the next departure,
    int due_from        # and its compartment
    double window_end, window_width
    double next_output
    double* out
    long long events


cdef inline Status count_event(Run* r) noexcept nogil:
    r.events += 1
    if r.events > r.process.max_events:
        return TOO_MANY_STEPS
    if r.events & (EVENTS_PER_POLL - 1):
        return OK
    return spend(&r.e, EVENTS_PER_POLL * (r.e.cost + r.process.move_count))


cdef void record_before(Run* r, double time) noexcept nogil:
    cdef const Process* p = r.process
    cdef ptrdiff_t k = r.fate.outputs
    cdef int row
    while k < p.outputs and p.times[k] < time:
        for row in range(r.e.equations.rows):
            r.out[row * p.outputs + k] = r.e.x[row]
        k += 1
    r.fate.outputs, r.next_output = k, p.times[k] if k < p.outputs else INFINITY


cdef inline void advance(Run* r, double time) noexcept nogil:
    if r.next_output < time:
        record_before(r, time)
    r.fate.t = time


cdef void find_due(Run* r) noexcept nogil:
    cdef int k, row
    r.due = INFINITY
    for k in range(r.process.exit_count):
        row = r.process.exits[k].source
        if first_time(&r.wards[row].departures) < r.due:
            r.due, r.due_from = first_time(&r.wards[row].departures), row


cdef Status begin_stay(Run* r, int row) noexcept nogil:
    """Someone with no exit, or with none within the span, gets no departure."""
    cdef Ward* ward = r.wards + row
    cdef const double* values = r.e.registers
    cdef const int* at
    cdef double lot = draw_uniform(&r.stream), time
    cdef int k
    for k in range(ward.first_exit, ward.first_exit + ward.exits):
        at = r.e.equations.guards + r.process.move_count + 3 * k
        lot -= values[at[0]]
        if lot < 0:
            time = r.fate.t + draw_stay(&r.stream, r.process.exits[k].kernel, values[at[1]], values[at[2]])
            if time <= r.process.t1:
                if not schedule(&ward.departures, Departure(time, r.process.exits[k].target)):
                    return NO_MEMORY
                if time < r.due:
                    r.due, r.due_from = time, row
            break
    return OK


cdef void cut_stay_short(Run* r, int row) noexcept nogil:
    """Take anyone in a compartment, each as likely as the next."""
    cdef double place = draw_uniform(&r.stream) * r.e.x[row]
    if place < r.wards[row].departures.count:
        remove(&r.wards[row].departures, <ptrdiff_t>place)
        if place < 1:
            find_due(r)


cdef inline Status transfer(Run* r, int source, int target) noexcept nogil:
    r.e.x[source] -= 1
    r.e.x[target] += 1
    return begin_stay(r, target) if r.wards[target].exits else OK


cdef Status end_stay(Run* r) noexcept nogil:
    cdef int source = r.due_from, target = r.wards[source].departures.heap[0].target
    remove(&r.wards[source].departures, 0)
    find_due(r)
    return transfer(r, source, target)


cdef inline double rate_of(const Run* r, int move) noexcept nogil:
    return r.e.registers[r.e.equations.guards[move]]


cdef inline Status blame(Run* r, int move, Status status) noexcept nogil:
    r.fate.move, r.fate.rate = move, rate_of(r, move)
    return status


cdef inline Status make_move(Run* r, double lot) noexcept nogil:
    """The move in whose part of the summed rates the lot falls. A count has no branch to mispredict."""
    cdef int k, chosen = 0
    for k in range(r.process.move_count - 1):
        chosen += r.sums[k] <= lot
    cdef Move move = r.process.moves[chosen]
    if r.e.x[move.source] < 1:
        return blame(r, chosen, BAD_RATE)
    if r.wards[move.source].exits:
        cut_stay_short(r, move.source)
    return transfer(r, move.source, move.target)


cdef Status sum_doubtful_rates(Run* r) noexcept nogil:
    """Two faults are no faults: a zero that rounds below 0, and 0/0 in a flow that has nobody to take."""
    cdef double rate, total_rate = 0
    cdef int k
    for k in range(r.process.move_count):
        rate = rate_of(r, k)
        if not (isnan(rate) and r.e.x[r.process.moves[k].source] == 0):
            total_rate += max(rate, 0.0)
            if not (rate * (r.process.t1 - r.process.t0) > -ROUNDING_EVENTS and total_rate < INFINITY):
                return blame(r, k, BAD_RATE)
        r.sums[k] = total_rate
    return OK


cdef inline Status sum_rates(Run* r, int first_code, double* result) noexcept nogil:
    cdef const Equations* q = r.e.equations
    cdef double rate, total_rate = 0, least = 0
    cdef Status status = OK
    cdef double* values = r.e.registers
    cdef const Instruction* i = q.code + first_code
    cdef const Instruction* end = q.code + q.code_length
    cdef int k
    while i < end and i.op == MULTIPLY_ADD:  # all that mass action needs, and quicker than the call
        values[i.target] = values[i.c] + values[i.a] * values[i.b]
        i += 1
    if i < end:
        run(i, <int>(end - i), values, 1)
    for k in range(r.process.move_count):
        rate = values[q.guards[k]]
        total_rate += rate
        least = min(least, rate)
        r.sums[k] = total_rate
    if least < 0 or not total_rate < INFINITY:
        status = sum_doubtful_rates(r)
        total_rate = r.sums[r.process.move_count - 1]
    result[0] = total_rate
    return status


cdef Status run_steady(Run* r, double end) noexcept nogil:
    """Until `end`, with rates that change only when someone moves."""
    cdef Status status = OK
    cdef double total_rate, time
    while status == OK:
        status = sum_rates(r, r.e.equations.state_code, &total_rate)
        if status != OK:
            break
        time = r.fate.t + draw_exponential(&r.stream) / total_rate
        if time < min(r.due, end):
            advance(r, time)
            status = make_move(r, draw_uniform(&r.stream) * total_rate)
        elif r.due <= end:
            advance(r, r.due)
            status = end_stay(r)
        else:
            advance(r, end)
            break
        if status == OK:
            status = count_event(r)
    return status


cdef void open_window(Run* r, double width, double end) noexcept nogil:
    r.window_width = width
    r.window_end = min(max(r.fate.t + width, nextafter(r.fate.t, INFINITY)), end)
    r.envelope.ranges[0] = Range(r.fate.t, r.window_end, 0)
    bound_code(&r.envelope, r.e.equations.time_code, r.e.equations.state_code)


cdef Status bound_rates(Run* r, double* bound) noexcept nogil:
    """A bound on the summed rates until the window ends, which is brought nearer until the bound is of use."""
    cdef double high, waste, negative, width
    cdef Range rate
    cdef int k, unbounded
    while True:
        bound_code(&r.envelope, r.e.equations.state_code, r.e.equations.code_length)
        high, waste, negative, unbounded = 0, 0, 0, -1
        for k in range(r.process.move_count):
            if isnan(rate_of(r, k)):  # sum_rates has found nobody for it to take
                continue
            rate = range_of(&r.envelope, r.e.equations.guards[k])
            high += max(rate.high, 0.0)
            waste += rate.high - rate.low
            negative += max(-rate.low, 0.0)
            if unbounded < 0 and not high < INFINITY:
                unbounded = k
        bound[0], width = high, r.window_end - r.fate.t
        if unbounded < 0 and negative * width <= NEGATIVE_EVENTS and (
                waste * width <= WASTED_TRIALS or waste <= WASTED_SHARE * high):
            return OK
        if r.window_end <= nextafter(r.fate.t, INFINITY):
            return OK if unbounded < 0 else blame(r, unbounded, STEP_TOO_SMALL)
        open_window(r, width / 2, nextafter(r.window_end, -INFINITY))


cdef Status run_varying(Run* r, double end) noexcept nogil:
    """Until `end`: trials come at the rate of the bound, and each is a move with the chance rate/bound."""
    cdef const Equations* q = r.e.equations
    cdef double total_rate, bound, time, lot
    cdef bint is_trial
    r.e.t[0] = r.fate.t
    cdef Status status = sum_rates(r, q.time_code, &total_rate)
    open_window(r, end - r.fate.t, end)
    while status == OK and (r.fate.t < end or r.due <= end):
        status = bound_rates(r, &bound)
        if status != OK:
            break
        time = r.fate.t + draw_exponential(&r.stream) / bound
        is_trial = time < min(r.due, r.window_end)
        advance(r, time if is_trial else min(r.due, r.window_end))
        r.e.t[0] = r.fate.t
        status = sum_rates(r, q.time_code, &total_rate)
        if status != OK:
            break
        if is_trial:
            lot = draw_uniform(&r.stream) * bound
            if lot < total_rate:
                status = make_move(r, lot)
        elif r.due <= r.fate.t:
            status = end_stay(r)
        else:
            open_window(r, 2 * r.window_width, end)
        if status == OK:
            status = sum_rates(r, q.state_code, &total_rate)
        if status == OK:
            status = count_event(r)
    return status


cdef Status open_run(Run* r, const Equations* equations, const double* start) noexcept nogil:
    cdef const Process* p = r.process
    cdef int k
    if open_evaluator(&r.e, equations, 1) != OK or not open_envelope(&r.envelope, &r.e):
        return NO_MEMORY
    r.sums = <double*>calloc(p.move_count + 1, sizeof(double))
    r.wards = <Ward*>calloc(equations.rows + 1, sizeof(Ward))
    if r.sums == NULL or r.wards == NULL:
        return NO_MEMORY
    for k in reversed(range(p.exit_count)):
        r.wards[p.exits[k].source].first_exit = k
        r.wards[p.exits[k].source].exits += 1
    copy(r.e.x, start, equations.rows)
    r.e.x[equations.rows] = INFINITY  # the world outside, in the first register of f
    enter_segment(&r.e, segment_at(equations, p.t0, 0))
    record_before(r, nextafter(p.t0, INFINITY))
    return OK


cdef Status admit_everyone(Run* r) noexcept nogil:
    """Those present at the start have just entered."""
    cdef Status status
    cdef long long _
    cdef int row
    for row in range(r.e.equations.rows):
        for _ in range(<long long>r.e.x[row] if r.wards[row].exits else 0):
            status = begin_stay(r, row)
            if status == OK:
                status = count_event(r)
            if status != OK:
                return status
    return OK


cdef Status run_segments(Run* r) noexcept nogil:
    cdef const Equations* q = r.e.equations
    cdef bint varies = False
    cdef Status status
    cdef double end
    cdef int k
    for k in range(r.process.move_count):
        varies |= r.envelope.varies[q.guards[k]]
    while True:
        end = min(q.breaks[r.e.segment], r.process.t1) if r.e.segment + 1 < q.segments else r.process.t1
        status = run_varying(r, end) if varies else run_steady(r, end)
        if status == OK:
            status = spend(&r.e, q.code_length)
        if status != OK or end == r.process.t1:
            return status
        enter_segment(&r.e, r.e.segment + 1)


cdef Fate simulate(const Equations* equations, const Process* process, const double* start, uint64_t number,
                   double* out) noexcept nogil:
    cdef Run r
    cdef int row
    memset(&r, 0, sizeof(Run))
    r.process, r.out, r.due, r.fate.t = process, out, INFINITY, process.t0
    r.stream = open_stream(process.key, number)
    cdef Status status = open_run(&r, equations, start)
    if status == OK:
        status = admit_everyone(&r)
    if status == OK:
        status = run_segments(&r)
    if status == OK:
        record_before(&r, INFINITY)
    for row in range(equations.rows if r.wards != NULL else 0):
        r.fate.largest = max(r.fate.largest, r.e.x[row])
        free(r.wards[row].departures.heap)
    free(r.wards)
    free(r.sums)
    close_envelope(&r.envelope)
    close_evaluator(&r.e)
    r.fate.status = status
    return r.fate
