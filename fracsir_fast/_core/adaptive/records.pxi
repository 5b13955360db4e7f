# What becomes of an accepted step. adaptive.pxd describes a record.

cdef double INSTANT = 1e-305      # far shorter than any step


cdef inline int rows_shown(const Run* r) noexcept nogil:
    return r.step.rows if r.request.shows_all else r.step.equations.shown


cdef double* write_record(Run* r) noexcept nogil:
    cdef Collocation* c = &r.step
    cdef int block, row, shown = rows_shown(r), blocks = 1 + r.request.directions.count
    cdef ptrdiff_t size = record_size(blocks * shown)
    cdef ptrdiff_t number = r.outcome.steps if r.request.keep_records else 0
    cdef double* record
    cdef double* piece
    if number == r.capacity:
        r.capacity = 2 * r.capacity + (32 if r.request.keep_records else 1)
        record = <double*>realloc(r.outcome.records, r.capacity * size * sizeof(double))
        if record == NULL:
            return NULL
        r.outcome.records = record
    record = r.outcome.records + number * size
    # A time at which the state jumps belongs to the step before.
    record[OFFSET] = r.offset or (c.jumps or r.has_moved) * INSTANT
    record[ORIGIN], record[LENGTH] = r.origin, c.h
    for block in range(blocks):
        for row in range(shown):
            piece = record + record_size(block * shown + row)
            piece[0] = r.tolerance.edges[block * c.rows + row]
            copy(piece + 1, r.tolerance.chebyshev + (block * c.rows + row) * LANES, LANES)
    return record


cdef inline void advance(Run* r, double h) noexcept nogil:
    cdef double before = r.offset
    h += r.lost
    r.offset = before + h
    r.lost = h - (r.offset - before) if before >= h else 0


cdef Status watch_record(Run* r, const double* record) noexcept nogil:
    cdef const Request* q = r.request
    if q.watcher == NULL or r.pause < INFINITY:
        return OK
    return q.watcher(record, r.outcome.steps, &r.pause, q.watcher_data)


cdef void show_record(Run* r, const double* record, ptrdiff_t stop) noexcept nogil:
    """Give it the outputs up to `stop`, and count it."""
    cdef const Request* q = r.request
    cdef Outcome* o = r.outcome
    evaluate_record(record, (1 + q.directions.count) * rows_shown(r), q.times + o.outputs,
                    stop - o.outputs, q.out + o.outputs, q.outputs, q.outputs - o.outputs)
    o.outputs = stop
    o.steps += 1


cdef Status record_start(Run* r) noexcept nogil:
    """The state may jump at once, so the start has a record of its own."""
    cdef Collocation* c = &r.step
    copy(r.tolerance.edges, c.left, c.lines)
    fill(r.tolerance.chebyshev, 0, <ptrdiff_t>c.lines * LANES)
    cdef double* record = write_record(r)
    if record == NULL:
        return NO_MEMORY
    record[OFFSET], record[LENGTH] = 0, INSTANT
    cdef Status status = watch_record(r, record)
    show_record(r, record, outputs_by(r, INSTANT, False))
    return status


# Record the step just solved, and move to its end. `last`: it ends its segment. But if the watcher asks for a
# pause within it, the segment is `cut` there instead.
cdef Status keep_step(Run* r, bint last, bint* cut) noexcept nogil:
    cdef double* record = NULL if r.impulse else write_record(r)
    if record == NULL and not r.impulse:
        return NO_MEMORY
    if r.impulse and r.request.shows_all:
        if write_record(r) == NULL:
            return NO_MEMORY
        r.outcome.steps += 1
    cdef bint is_paused = r.pause < INFINITY
    cdef Status watched = OK if r.impulse else watch_record(r, record)
    if watched not in (OK, STOPPED):
        return watched
    if r.pause < INFINITY and not is_paused:
        cut[0] = end_early(r, r.pause)
        r.pause = r.end
        if cut[0]:
            return OK
    advance(r, r.step.h)
    cdef Status status = OK if last and r.end == r.request.t1 and not r.impulse else accept_step(&r.step)
    if status != OK or r.impulse:
        return status
    r.outcome.t = r.end if last else r.origin + r.offset
    show_record(r, record, outputs_by(r, r.offset, last))
    return watched
