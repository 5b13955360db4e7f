# Moving people between two steps, with their share of the past, and starting a group afresh.


# ---- Under product integration.


cdef void take_share(Product* p, double* y, int compartment, double share) noexcept nogil:
    """From the past of every row of a compartment. The caller changes the compartment's own y."""
    cdef ProductRow* row
    cdef int i, k, place
    for place in range(p.count // p.groups):
        i = place * p.groups + compartment % p.groups
        row = p.rows + i
        if row.owner != compartment:
            continue
        for k in range(LINEAR):
            (<double*>row.state)[k] *= 1 - share
        if i != compartment:
            y[i] *= 1 - share
        if row.sums:
            rescale(p.sums, i, 0, -share)
            rescale(p.sums, p.count + i, 0, -share)
        elif row.kernel != NULL:
            scale_past(row, 1 - share)


# Take the coming step's outflows evenly from all ages of the compartments that have them. False if one holds
# too few. A step that fails does not undo this.
cdef bint take_outflows(Product* p, double* y, const double* inflow) noexcept nogil:
    cdef int i
    for i in range(p.shown):
        if inflow[i] < 0 and p.rows[i].has_ages:
            if not -p.h * inflow[i] <= y[i]:
                return False
            take_share(p, y, i, -p.h * inflow[i] / y[i])
            y[i] += p.h * inflow[i]
    return True


cdef void add_share(Product* p, int source, int target, double share) noexcept nogil:
    """Of the whole past of a row that is alike."""
    cdef const ProductRow* given = p.rows + source
    cdef ProductRow* row = p.rows + target
    simd.axpy(<double*>row.state, share, <double*>given.state, LINEAR)
    if row.sums:
        add_past(p.sums, target, share, source)
        add_past(p.sums, p.count + target, share, p.count + source)
    if row.kernel != NULL:
        share *= given.state.unit / row.state.unit
        simd.axpy(past_of(row), share, past_of(given), past_size(row.kernel))


cdef void add_newcomers(Product* p, double* y, int compartment, double amount) noexcept nogil:
    """They begin their stay now. Under a derivative they arrive with a constant past."""
    cdef ProductRow* row
    cdef int i, place
    for place in range(p.count // p.groups):
        i = place * p.groups + compartment % p.groups
        row = p.rows + i
        if row.owner != compartment or row.memory.kernel == IDENTITY:
            continue
        if is_stay(row):
            row.state.entering += amount
        else:
            row.state.start += amount
        if row.memory.form != DENSITY:
            row.state.settled += amount
            y[i] += amount if i != compartment else 0


cdef void move_between(Product* p, double* y, int source, int target, double amount) noexcept nogil:
    cdef double share = amount / y[source]
    if are_alike(p.rows + source, p.rows + target) and not (p.rows[source].has_ages or p.rows[target].has_ages):
        add_share(p, source, target, share)
    else:
        add_newcomers(p, y, target, amount)
    take_share(p, y, source, share)
    y[source] -= amount
    y[target] += amount


# ---- Under the other schemes.


cdef inline int array_depth(const SchemeRun* m, int row) noexcept nogil:
    return SLOTS + m.arrays[row // m.groups].sums.modes + 2


cdef double* array_value(const SchemeRun* m, int row, int k) noexcept nogil:
    """One of the numbers of a row's past, of which the first is its baseline."""
    cdef ArrayPast* past = m.arrays + row // m.groups
    if k < 2:
        return (m.latest if k else m.baseline) + row
    return cell_value(&past.sums, past.state, row % m.groups, k - 2)


cdef void move_in_arrays(SchemeRun* m, int source, int target, double amount, bint alike) noexcept nogil:
    cdef double share = amount / m.y[source], part
    cdef int k
    for k in range(array_depth(m, source)):
        part = share * array_value(m, source, k)[0]
        array_value(m, source, k)[0] -= part
        if alike:
            array_value(m, target, k)[0] += part
    m.baseline[target] += 0 if alike else amount


cdef void move_in_sums(SchemeRun* m, int source, int target, double amount, bint alike) noexcept nogil:
    cdef long long steps = <long long>m.clock.steps
    cdef double share = amount / m.y[source]
    cdef double[2] births
    cdef int block, i
    if m.scheme == PECE:
        births[:] = [pece_birth(m, source)[0], pece_birth(m, target)[0]]
        alike = alike and births[0] == births[1]
    for block in range(m.sums.rows // m.rows):
        if alike:
            add_past(&m.sums, block * m.rows + target, share, block * m.rows + source)
        rescale(&m.sums, block * m.rows + source, steps, -share)
    if m.scheme == PECE:
        pece_birth(m, source)[0], pece_birth(m, target)[0] = births[0], births[1]
    if not alike:
        trace_of(&m.sums, target).origin += amount
        if is_nsfd(m.scheme):
            shift(&m.sums, target, steps, amount)
    for i in range(m.rows if m.scheme == TEMPERED else 0):
        if memory_at(m.e.equations, i).source == source:
            rescale(&m.sums, i, steps, -share)


# ---- Under any.


cdef void move_in_scheme(SchemeRun* m, int source, int target, double amount) noexcept nogil:
    """A memory of another order does not fit, so then they arrive with a constant past."""
    cdef bint alike = m.e.equations.orders[source] == m.e.equations.orders[target]
    m.clock.jumped = True
    if m.scheme == PRODUCT:
        move_between(&m.product, m.y, source, target, amount)
        return
    if m.arrays != NULL:
        move_in_arrays(m, source, target, amount, alike)
    else:
        move_in_sums(m, source, target, amount, alike)
    m.y[source] -= amount
    m.y[target] += amount


cdef void reset_in_scheme(SchemeRun* m, int group, const double* start) noexcept nogil:
    cdef int place, row, k
    m.clock.jumped = True
    for place in range(m.rows // m.groups):
        row = place * m.groups + group
        m.y[row] = start[place] if row < m.e.equations.shown else 0
        if m.arrays != NULL:
            for k in range(array_depth(m, row)):
                array_value(m, row, k)[0] = 0 if k else m.y[row]
            continue
        for k in range(m.sums.rows // m.rows):
            fill(<double*>trace_of(&m.sums, k * m.rows + row), 0, m.sums.stride)
        trace_of(&m.sums, row).origin = m.y[row]
        if m.scheme == PECE:
            pece_birth(m, row)[0] = m.clock.steps
        elif m.scheme == PRODUCT:
            fill(<double*>m.product.rows[row].state, 0, row_size(m.product.rows + row))
            start_row(&m.product, row, m.y, m.clock.steps)
