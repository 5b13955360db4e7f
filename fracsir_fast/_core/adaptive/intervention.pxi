# What the caller may change at a pause between two segments: the parameters, and who is where.


# After r.step has been given its equations.
cdef Status study_program(Run* r) noexcept nogil:
    close_bounds(&r.bounds)
    cdef Status status = open_bounds(&r.bounds, r.step.equations)
    return open_switches(r) if status == OK else status


cdef void make_move(Collocation* c, Move move) noexcept nogil:
    cdef double amount = move.size
    cdef bint is_alike = move.source >= 0 and move.target >= 0 and (
        c.memory_of[move.source] == c.memory_of[move.target])
    if move.source >= 0:
        amount *= c.left[move.source]
        move_past(c.memory_of[move.source], move.source, move.target if is_alike else -1, move.size)
        if is_alike:  # a non-singular derivative jumps from these
            c.left_f[move.target] += move.size * c.left_f[move.source]
        c.left[move.source] -= amount
        c.left_f[move.source] *= 1 - move.size
    if move.target >= 0:
        c.left[move.target] += amount
        if not is_alike:
            shift_past(c.memory_of[move.target], move.target, amount)


cdef Status intervene(Run* r) noexcept nogil:
    cdef Intervention change = Intervention(NULL, 0, NULL, INFINITY)
    cdef int k
    cdef Status status = r.request.intervener(r.origin, r.step.left, &change, r.request.watcher_data)
    if status != OK:
        return status
    r.pause, r.has_moved = change.pause, change.move_count > 0
    for k in range(change.move_count):
        make_move(&r.step, change.moves[k])
    if change.equations == NULL:
        return OK
    r.outcome.evaluations += r.step.evaluator.evaluations
    close_newton(&r.newton)
    memset(&r.newton, 0, sizeof(Newton))
    status = change_equations(&r.step, change.equations)
    return study_program(r) if status == OK else status
