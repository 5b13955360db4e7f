# Product integration of every kind of row. docs/fixed-step.md gives the formulas.
#
# f is constant over a step, at its value for the rows' means over that step. For an ordinary row this is the
# implicit midpoint rule. A density's mean is just what its survival function loses, so the population is
# kept, whether the density is singular or a Dirac mass.


cdef enum:
    HEADER = 8       # the doubles of a RowState
    LINEAR = 5       # those of them that are in proportion to the row's people
    LOOK_BACK = 64   # rows searched for an equal kernel; a full search would be quadratic
    MAX_ROUNDS = 50  # of settling the hazards


cdef double PRODUCT_ROUNDING = 1e-15
cdef double KERNEL_COST = 500   # multiply-adds, beside those of the window
cdef double MIN_UNIT = 1e-30
cdef double FORGOTTEN = 1e-290  # less would soon be subnormal, and slow


cdef inline bint is_stay(const ProductRow* row) noexcept nogil:
    return row.kernel != NULL and row.memory.form in (DENSITY, SURVIVAL)


cdef inline double* past_of(const ProductRow* row) noexcept nogil:
    return <double*>(row.state + 1)


# The order of a row's power kernel in the running sums, or 0 if it is not there.
cdef double summed_order(const RowMemory* memory, double order) noexcept nogil:
    return order if memory.kernel in (POWER_LAW, ATANGANA_BALEANU) and order < 1 else 0


cdef bint are_alike(const ProductRow* a, const ProductRow* b) noexcept nogil:
    """Of growth only the presence counts, as its value is part of the state."""
    return (a.memory.kernel == b.memory.kernel and a.memory.form == b.memory.form and a.order == b.order
            and memcmp(a.arguments, b.arguments, GROWTH * sizeof(double)) == 0
            and isnan(a.arguments[GROWTH]) == isnan(b.arguments[GROWTH]))


cdef void weigh_power(Product* p, int i) noexcept nogil:
    cdef ProductRow* row = p.rows + i
    cdef double a = row.order
    cdef PowerKernel parts = power_kernel(row.memory.kernel, a, row.arguments[0])
    row.instant, row.gain, row.sums = parts.instant, parts.gain, summed_order(&row.memory, a) > 0
    p.acts_at_once |= row.instant != 0
    if row.sums:
        row.gain *= pow(p.h, a)
        row.own = Response(row.gain * p.sums.tables[i].weights.newest,
                           row.gain * p.sums.tables[p.count + i].weights.newest)
    else:
        row.own = Response(row.gain * p.h / 2, row.gain * p.h)


cdef Status find_kernel(Product* p, int i, double steps, bint direct) noexcept nogil:
    cdef ProductRow* row = p.rows + i
    cdef int other
    for other in range(i - 1, max(i - LOOK_BACK, 0) - 1, -1):
        if are_alike(row, p.rows + other):
            row.kernel = p.rows[other].kernel
            return OK
    row.kernel = p.kernels + p.kernel_count
    p.kernel_count += 1
    return open_kernel(row.kernel, p.means.e.equations, row.memory.kernel, row.memory.form, row.order,
                       row.arguments, p.h, steps, direct)


# The struct starts as zeros. Close it whatever the status. Start it with `state_size` zeros, and `y` at t0.
cdef Status open_product(Product* p, Implicit* means, RunningSums* sums, double h, double steps,
                         bint direct) noexcept nogil:
    cdef Evaluator* e = means.e
    cdef int n = e.equations.rows, i, k
    cdef ProductRow* row
    p.count, p.shown, p.h, p.means, p.sums = n, e.equations.shown, h, means, sums
    p.groups = max(e.equations.groups, 1)
    p.rows, p.kernels = <ProductRow*>calloc(n, sizeof(ProductRow)), <EvenKernel*>calloc(n, sizeof(EvenKernel))
    p.last = <double*>calloc(3 * <size_t>n, sizeof(double))
    if p.rows == NULL or p.kernels == NULL or p.last == NULL:
        return NO_MEMORY
    p.ends.e, p.ends.rows, p.ends.gains, p.ends.base = e, n, p.last + n, p.last + 2 * n
    enter_segment(e, 0)
    for i in range(n):
        row = p.rows + i
        row.memory, row.order = memory_at(e.equations, i), e.equations.orders[i]
        row.owner = i if i < p.shown else row.memory.source
        for k in range(ARGUMENTS):
            row.arguments[k] = NAN if row.memory.arguments[k] < 0 else e.registers[row.memory.arguments[k]]
        if row.memory.kernel in (POWER_LAW, CAPUTO_FABRIZIO, ATANGANA_BALEANU):
            weigh_power(p, i)
        elif row.memory.kernel == IDENTITY:
            row.instant = 1
        elif row.memory.kernel != HAZARD and p.status == OK:
            p.status = find_kernel(p, i, steps, direct)
            if p.status == NO_MEMORY:
                return NO_MEMORY
            row.own = row.kernel.own
            if row.memory.form == SURVIVAL:
                row.own.mean = row.own.end / 2
            p.state_size += past_size(row.kernel)
            p.cost += KERNEL_COST + 2 * max(row.kernel.last - row.kernel.first, 0)
        if is_stay(row) and row.owner >= 0:
            p.rows[row.owner].has_ages = True
        p.state_size += HEADER
        p.solves_ends |= i < p.shown and row.instant != 0
        p.ends.gains[i] = row.instant
    return OK


cdef Response from_start(const ProductRow* row, double number) noexcept nogil:
    """The response in step `number` to the row's starting value. Step -1 ends at the start."""
    cdef double start = row.state.start
    cdef Response unit
    if start == 0 or row.kernel == NULL or row.memory.form == INTEGRAL:
        return Response(start, start)
    if row.memory.form == LAGGED or row.memory.arguments[GROWTH] >= 0:
        unit = growth_response(row.kernel, number, row.state.growth)
    else:
        unit = cohort_response(row.kernel, number)
    return Response(start * unit.mean, start * unit.end)


cdef inline ptrdiff_t row_size(const ProductRow* row) noexcept nogil:
    return HEADER + (past_size(row.kernel) if row.kernel != NULL else 0)


cdef void start_row(Product* p, int i, double* y, double number) noexcept nogil:
    """Its state is zeros, and its source has started."""
    cdef ProductRow* row = p.rows + i
    if row.memory.arguments[GROWTH] >= 0:
        row.state.growth = row.arguments[GROWTH]
    elif row.memory.source >= 0:
        y[i] = y[row.memory.source]
    row.state.unit, row.state.born = 1, number
    if row.memory.kernel not in (IDENTITY, HAZARD):
        row.state.start = y[i]
        y[i] = row.state.settled = from_start(row, -1).end


cdef bint has_newborns(const Product* p, long long number) noexcept nogil:
    cdef int group
    for group in range(p.groups):
        if p.rows[group].state.born == number:
            return True
    return False


cdef void start_product(Product* p, double* state, double* y) noexcept nogil:
    cdef int i
    for i in range(p.count):
        p.rows[i].state = <RowState*>take(&state, row_size(p.rows + i))
        start_row(p, i, y, 0)


cdef void close_product(Product* p) noexcept nogil:
    cdef int k
    for k in range(p.kernel_count):
        close_kernel(p.kernels + k)
    close_implicit(&p.ends)
    free(p.rows)
    free(p.kernels)
    free(p.last)


# A step is these in turn, with the evaluator at its start (if it `has_newborns`), its middle and its end.
# `is_smooth` says that nothing has made f jump since the last step.
cdef Status take_first_rates(Product* p, long long number, const double* y) noexcept nogil:
    """An algebraic or a lagged row starts at its f, which may use other such rows."""
    cdef Evaluator* e = p.means.e
    cdef ProductRow* row
    cdef bint moved, is_continuous = False
    cdef Status status
    cdef int i
    copy(e.x, y, p.count)
    for _ in range(p.count + 1):
        status, moved = evaluate(e), False
        if status != OK:
            return status
        for i in range(p.shown, p.count):
            if p.rows[i].memory.kernel == IDENTITY or p.rows[i].memory.form == LAGGED:
                if p.rows[i].state.born == number and isfinite(e.f[i]) and e.f[i] != e.x[i]:
                    e.x[i], moved = e.f[i], True
        if not moved:
            break
    for i in range(p.count):
        row = p.rows + i
        if row.state.born != number:
            continue
        if row.memory.form in (LAGGED, CONTINUOUS) and not isfinite(e.f[i]):
            return NOT_FINITE
        if row.memory.form == LAGGED:
            row.state.start = e.f[i]
        elif row.memory.form == CONTINUOUS:
            row.state.first, is_continuous = e.f[i], is_continuous or row.instant != 0
    return check_branch(&p.ends) if is_continuous else OK


cdef void recall_row(Product* p, int i, long long number) noexcept nogil:
    """Find its history term."""
    cdef ProductRow* row = p.rows + i
    cdef const RowState* state = row.state
    cdef Response past
    if row.sums:
        row.history.mean = state.start + row.gain * trace_of(p.sums, i).sum
        row.history.end = state.start + row.gain * trace_of(p.sums, p.count + i).sum
    elif row.kernel == NULL:  # going on from the last value keeps the digits of a tiny one
        row.history = Response(state.settled, state.settled)
    else:
        row.history, past = from_start(row, number - state.born), recall_past(row.kernel, past_of(row), number)
        row.history.mean += state.unit * past.mean
        row.history.end += state.unit * past.end
        if row.memory.form == SURVIVAL:  # with the mean of its ends, a hazard takes just what fading does
            row.history.mean = (state.settled + row.history.end) / 2


cdef inline double inflow_to(const Product* p, const ProductRow* row, const double* inflow) noexcept nogil:
    if row.owner < 0 or row.memory.kernel == IDENTITY:
        return 0
    return max(inflow[row.owner], 0.0) if p.rows[row.owner].has_ages else inflow[row.owner]


cdef void pose_means(Product* p, const double* inflow) noexcept nogil:
    """A hazard m fades by 1 / (1 + m h/2) to the middle of a step, as the midpoint rule has it.

    Its row is the logarithm of that, which is taken along its tangent at the latest m.
    """
    cdef double* base = p.means.base
    cdef double* gains = p.means.gains
    cdef double half = p.h / 2
    cdef ProductRow* row
    cdef int i
    for i in range(p.count):
        row = p.rows + i
        if row.memory.kernel == HAZARD:
            gains[i] = half / (1 + half * row.hazard)
            base[i] = log1p(half * row.hazard) - gains[i] * row.hazard
            continue
        row.added = inflow_to(p, row, inflow)
        if row.memory.fade >= 0:
            row.added *= 1 + half * p.rows[row.memory.fade].hazard
        row.added += row.state.entering / p.h
        gains[i] = row.own.mean + row.instant
        base[i] = row.history.mean - row.instant * row.state.first + gains[i] * row.added


cdef bint settle_hazards(Product* p, const double* inflow) noexcept nogil:
    """Whether the hazards are those for which the step was posed. The error of a tangent is a square."""
    cdef double change = 0
    cdef bint is_fed = False
    cdef ProductRow* row
    cdef int i
    for i in range(p.count):
        row = p.rows + i
        if row.memory.kernel == HAZARD:
            change = max(change, fabs(p.means.e.f[i] - row.hazard) * p.means.gains[i])
            row.hazard = p.means.e.f[i]
        is_fed |= row.memory.fade >= 0 and inflow_to(p, row, inflow) != 0
    return (change if is_fed else 10 * change * change) <= PRODUCT_ROUNDING


cdef inline double kept_by(const Product* p, const ProductRow* row) noexcept nogil:
    """The share of its people that a row's hazard leaves after the step."""
    cdef double half = p.h / 2 * p.rows[row.memory.fade].hazard if row.memory.fade >= 0 else 0
    return (1 - half) / (1 + half)


cdef Status solve_means(Product* p, long long number, const double* y, const double* inflow) noexcept nogil:
    cdef Evaluator* e = p.means.e
    cdef ProductRow* row
    cdef Status status
    cdef int i, attempt
    for i in range(p.count):
        recall_row(p, i, number)
        p.rows[i].hazard = p.rows[i].state.sample
    for attempt in range(MAX_ROUNDS):
        pose_means(p, inflow)
        for i in range(p.count if attempt == 0 else 0):
            row = p.rows + i
            p.last[i] = p.means.base[i] if row.memory.form in (DENSITY, LAGGED) else y[i]
            e.x[i] = p.means.base[i] + p.means.gains[i] * row.state.sample
            if (number == row.state.born and row.instant) or e.x[i] < 0 <= y[i]:
                e.x[i] = p.last[i]
        status = solve_implicit(p.means, p.last)
        if status == OK:
            status = check_finite(evaluate(e), e.f, p.count)
        if status != OK:
            return status
        if settle_hazards(p, inflow):
            break
    else:
        return NO_CONVERGENCE
    for i in range(p.count):
        row = p.rows + i
        row.sample = e.f[i] + row.added
        row.settled = kept_by(p, row) * (row.history.end + row.own.end * row.sample) + row.roughness
    return OK


cdef Status solve_ends(Product* p, const double* y, bint is_smooth, double* fresh) noexcept nogil:
    """Only the results come from here. The next step does not depend on them, but for its first guess."""
    cdef Evaluator* e = p.means.e
    cdef const ProductRow* row
    cdef Status status
    cdef int i
    for i in range(p.count):
        row = p.rows + i
        p.ends.base[i] = fresh[i] = row.settled + row.instant * (row.added - row.state.first)
        p.last[i] = e.x[i] if row.instant else fresh[i]
        if row.instant and not p.solves_ends:
            fresh[i] = e.x[i]
    status = check_finite(OK, fresh, p.count)
    if status != OK or not p.solves_ends:
        return status
    copy(e.x, p.last, p.count)
    p.ends.factored = False
    status = solve_implicit(&p.ends, p.last)
    if status != OK:
        return NO_SOLUTION if status == NO_CONVERGENCE and p.acts_at_once else status
    copy(fresh, e.x, p.count)
    if p.acts_at_once and (p.ends.was_stiff or p.means.was_stiff):  # an iteration that contracts is safe
        status = check_branch(&p.ends)
        if status == OK and is_smooth:  # a leap to another branch passes over a reversed one
            for i in range(p.count):
                e.x[i] = (fresh[i] + y[i]) / 2
            status = check_branch(&p.ends)
    return status if all_finite(fresh, p.count) else NOT_FINITE


cdef void scale_past(ProductRow* row, double factor) noexcept nogil:
    cdef double* past = past_of(row)
    cdef ptrdiff_t k
    row.state.unit *= factor
    if MIN_UNIT < fabs(row.state.unit) < 1 / MIN_UNIT:
        return
    for k in range(past_size(row.kernel)):
        past[k] *= row.state.unit
        if fabs(past[k]) < FORGOTTEN:
            past[k] = 0
    row.state.unit = 1


cdef void commit_product(Product* p, long long number) noexcept nogil:
    cdef ProductRow* row
    cdef double kept
    cdef int i
    for i in range(p.count):
        row = p.rows + i
        row.state.sample, row.state.settled = row.sample - row.state.entering / p.h, row.settled
        row.state.entering = 0
        if row.sums:
            push(p.sums, i, number, row.sample)
            push(p.sums, p.count + i, number, row.sample)
        elif row.kernel != NULL:
            extend_past(row.kernel, past_of(row), number,
                        row.sample / row.state.unit if fabs(row.sample) > FORGOTTEN else 0)
            if row.memory.fade >= 0:
                kept = kept_by(p, row)
                row.state.start *= kept if fabs(row.state.start) > FORGOTTEN else 0
                scale_past(row, kept)
