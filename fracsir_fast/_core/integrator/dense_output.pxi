# Dense output: writing the record of each step, and evaluating records. integrator.pxd describes one.

cdef double INSTANT = 1e-305  # far shorter than any step


cdef struct Recorder:
    Outputs outputs
    int shown            # rows
    bint keeps_all       # the records, and not only the last
    double* records
    ptrdiff_t steps, capacity
    ptrdiff_t written    # outputs
    ptrdiff_t written_before  # the last step


# Evaluate one record at `count` times, into out[row * stride + k]. It may scribble up to k = room - 1.
cdef void evaluate_record(const double* record, int rows, const double* times, ptrdiff_t count, double* out,
                          ptrdiff_t stride, ptrdiff_t room) noexcept nogil:
    cdef double[SQUARE + LANES + 8] space
    cdef double* table = <double*>((<size_t>&space[0] + 63) & ~(<size_t>63))  # on a cache line
    cdef double[LANES] x, values
    cdef double origin = record[ORIGIN], offset = record[OFFSET], length = record[LENGTH]
    cdef ptrdiff_t done = 0, batch, k, row
    while done < count:
        batch = min(count - done, <ptrdiff_t>LANES)
        for k in range(LANES):
            x[k] = times[done + min(k, batch - 1)]
        for k in range(LANES):
            x[k] = min(((x[k] - origin) - offset) / length, 1.0)
        tabulate(table, x, record[ORDER], record[IS_MUNTZ] != 0)
        if done + LANES <= room:
            simd.combine_rows(out + done, NULL, stride, table, LANES, record + HEADER, 1 + LANES, 1 + LANES,
                              rows)
        for row in range(0 if done + LANES <= room else rows):
            simd.combine_rows(values, NULL, 0, table, LANES, record + record_size(row), 0, 1 + LANES, 1)
            copy(out + row * stride + done, values, batch)
        done += batch


cdef inline ptrdiff_t outputs_within(const Recorder* r, const Collocation* c) noexcept nogil:
    """How many output times have come by the end of the trial step."""
    cdef const double* times = r.outputs.times
    cdef double origin = c.segment.origin, end = c.trial.step.offset + c.h
    cdef ptrdiff_t stop = r.written
    if c.trial.is_last:
        while stop < r.outputs.count and times[stop] <= (origin if c.segment.impulse else c.trial.limit):
            stop += 1
        return stop
    while stop + 8 < r.outputs.count and times[stop + 8] - origin < end:
        stop += 8
    while stop < r.outputs.count and times[stop] - origin < end:
        stop += 1
    return stop


cdef Status add_record(Recorder* r, const Collocation* c, double offset, const double* edges,
                       const double* series) noexcept nogil:
    """Record the trial step, and write the outputs within it."""
    cdef ptrdiff_t blocks = 1 + c.directions.count, size = record_size(blocks * r.shown), block, row
    cdef ptrdiff_t number = r.steps if r.keeps_all else 0, stop = outputs_within(r, c)
    if number == r.capacity:
        if not resize(&r.records, (2 * number + (32 if r.keeps_all else 1)) * size * sizeof(double)):
            return NO_MEMORY
        r.capacity = 2 * number + (32 if r.keeps_all else 1)
    cdef double* record = r.records + number * size
    record[ORIGIN], record[OFFSET], record[LENGTH] = c.segment.origin, offset, c.h
    record[ORDER] = 0 if c.trial.step.powers == NULL else c.trial.step.powers.order
    record[IS_MUNTZ] = basis_of(c) == &muntz
    for block in range(blocks):
        for row in range(r.shown):
            record[record_size(block * r.shown + row)] = edges[block * c.rows + row]
            copy(record + record_size(block * r.shown + row) + 1, nodes_of(series, block * c.rows + row), LANES)
    r.written_before = r.written
    evaluate_record(record, <int>(blocks * r.shown), r.outputs.times + r.written, stop - r.written,
                    r.outputs.values + r.written, r.outputs.count, r.outputs.count - r.written)
    r.steps, r.written = r.steps + 1, stop
    return OK


cdef Status record_step(Recorder* r, const Collocation* c, const double* edges,
                        const double* series) noexcept nogil:
    """Record an accepted step. A time at which the state jumps belongs to the step before.

    But an impulse takes its time: those whose fixed stay is over at a time have left by then.
    """
    while c.segment.impulse and r.written > 0 and r.outputs.times[r.written - 1] == c.segment.origin:
        r.written -= 1
    cdef bint may_jump = c.history.jumps or c.segment.has_moved != 0
    return add_record(r, c, c.trial.step.offset or may_jump * INSTANT, edges, series)


cdef Status record_start(Recorder* r, Collocation* c, const double* zeros) noexcept nogil:
    """Give the start a record of its own, as the state may jump at once."""
    c.h, c.trial.step.offset, c.trial.is_last = INSTANT, 0, False
    return add_record(r, c, 0, c.y_n, zeros)


cdef inline bint starts_by(const double* record, double t) noexcept nogil:
    return t - record[ORIGIN] >= record[OFFSET]


cdef void interpolate_records(const double* records, ptrdiff_t steps, ptrdiff_t size, int rows,
                              const double* times, ptrdiff_t count, double* out) noexcept nogil:
    cdef ptrdiff_t first = 0, stop, low, high, middle
    while first < count:
        low, high = 0, steps
        while high - low > 1:
            middle = (low + high) // 2
            if starts_by(records + middle * size, times[first]):
                low = middle
            else:
                high = middle
        stop = first + 1
        while (stop < count and starts_by(records + low * size, times[stop])
               and not (high < steps and starts_by(records + high * size, times[stop]))):
            stop += 1
        evaluate_record(records + low * size, rows, times + first, stop - first, out + first, count,
                        count - first)
        first = stop


cdef ptrdiff_t divide_records(const double* records, ptrdiff_t steps, ptrdiff_t size, double end, int pieces,
                              int least, double* times) noexcept nogil:
    cdef double left, right = min(records[ORIGIN] + records[OFFSET], end), latest = -INFINITY, width, time
    cdef double density = pieces / (end - right or 1)
    cdef ptrdiff_t count = 0, step, k, parts
    for step in range(1, steps + 2):
        left, right = right, end
        if step < steps:
            right = min(records[step * size + ORIGIN] + records[step * size + OFFSET], end)
        parts = <ptrdiff_t>max(<double>least, min(ceil((right - left) * density), pieces + 1.0))
        width = (right - left) / parts
        for k in range(parts):
            time = width * k + left
            if time > latest:
                if times != NULL:
                    times[count] = time
                latest, count = time, count + 1
    return count
