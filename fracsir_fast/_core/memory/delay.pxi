# The memory of a fixed time: the steps within it are kept as they were, and played back.
#
# Where a step's share of the past is not one polynomial, it gets the polynomial with the same integrals against
# all others, so that nothing in it is missed. A cohort, which is a Dirac mass of people, is a step within an
# impulse, and comes back in one.

cdef double MAX_PIECE_TILT = 12   # hazard * length that LANES points integrate
cdef double FADED = 45            # hazard * age, past which nothing is left: exp(-45) is 3e-20
cdef double LEAST_COHORT = 1e-20  # of the largest start; what an ordinary rate moves in an impulse is far less

cdef double[LANES] INVERSE_WEIGHTS  # turn masses at the nodes into values
simd.divide(INVERSE_WEIGHTS, ONES, radau.weights)


cdef enum:   # what an instant of the past holds. The last three are for sensitivities: see moving.pxi
    COHORT = 1
    PLAYED   # a cohort that comes back in the present impulse
    WAITING  # one for a later impulse at the same time
    JUMP


cdef struct Piece:  # a step of the past, as in a Step. All doubles, for the archive
    double origin, offset, length, hazard
    double weight  # what is left of its end by now
    double level   # of the discontinuity at its origin
    double impulse  # 0, or what its instant holds
    double order, is_muntz  # of its basis, as `tabulate` takes them


cdef struct Delay:
    double lag
    double reach    # the same, rounded as the times of the present segment are
    Step step       # the one last prepared
    ptrdiff_t size    # the memory's count of components
    ptrdiff_t stride  # of a piece's values
    int first, count, capacity
    Piece* pieces
    double* values  # by piece: f of each component at the nodes, then the faded integrals, and then a velocity
    double* lefts   # by row, with sensitivities: f at the start of the step


cdef inline double* values_of(const Delay* d, int piece) noexcept nogil:
    return d.values + piece * d.stride


cdef inline double* velocity_of(const Delay* d, int piece) noexcept nogil:
    return values_of(d, piece) + d.size * (LANES + 1)


cdef inline void faded_masses(double size, double first, double last, double* masses) noexcept nogil:
    """The quadrature weights of an interval of that size, times an exponential from exp(first) to exp(last)."""
    cdef int node
    if first == 0 and last == 0:
        simd.scale(masses, radau.weights, size, LANES)
        return
    for node in range(LANES):
        masses[node] = min(last + (first - last) * (1 - radau.nodes[node]), 700.0)
    simd.exp(masses, masses, 1)
    for node in range(LANES):
        masses[node] *= size * radau.weights[node]


cdef void faded_weights(double end, double length, double decay, double* out) noexcept nogil:
    """Of values at the nodes, for their integral over that length up to `end`, times exp(-decay (end - u))."""
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    cdef int chunk
    if length == 1 and fabs(decay) <= MAX_PIECE_TILT:
        faded_masses(1, -decay, 0, out)
        return
    length = min(length, FADED / decay) if decay > 0 else length
    cdef int chunks = <int>max(ceil(fabs(decay) * length / MAX_PIECE_TILT), 1.0)
    length /= chunks
    fill(out, 0, LANES)
    for chunk in range(chunks):
        faded_masses(length, -decay * length * (chunk + 1), -decay * length * chunk, masses)
        basis_at(end - (chunk + 1) * length, length, basis)
        add_moved(out, basis, masses)


cdef bint reserve_pieces(Delay* d, int more) noexcept nogil:
    cdef size_t size = sizeof(double) * d.stride, capacity
    if d.count + more > d.capacity and 2 * d.first > d.count:
        d.count -= d.first
        memmove(d.pieces, d.pieces + d.first, d.count * sizeof(Piece))
        memmove(d.values, values_of(d, d.first), d.count * size)
        d.first = 0
    if d.count + more > d.capacity:
        capacity = 2 * d.count + more + 15
        if not (resize(&d.pieces, capacity * sizeof(Piece)) and resize(&d.values, capacity * size)):
            return False
        d.capacity = <int>capacity
    return True


cdef Status store_piece(Memory* m, Piece piece, const double* values, int stride) noexcept nogil:
    """Append a piece with these values of f, or with zeros for NULL.

    With `stride` 1 there is a value for each component, and with LANES one for each of its nodes.
    """
    cdef Delay* d = <Delay*>m.state
    cdef double[LANES] weights
    cdef const double* given
    cdef int k
    if not reserve_pieces(d, 1):
        return NO_MEMORY
    cdef double* stored = values_of(d, d.count)
    d.pieces[d.count] = piece
    d.count += 1
    faded_weights(1, 1, piece.hazard * piece.length, weights)
    for k in range(d.size):
        given = <const double*>ZEROS if values == NULL else values + <size_t>m.components[k] * stride
        if stride == LANES:
            copy(stored + k * LANES, given, LANES)
        else:
            fill(stored + k * LANES, given[0], LANES)
    if m.blocks > 1:
        vary_piece(m, values if stride == LANES else NULL)
    for k in range(d.size):
        stored[d.size * LANES + k] = piece.length * simd.dot(weights, stored + k * LANES, LANES)
    return OK


cdef bint holds_cohort(const Memory* m, const double* f) noexcept nogil:
    """Whether the rates in an impulse move anybody."""
    cdef double least = LEAST_COHORT * m.history.largest_start / impulse_length(m.history.span)
    cdef int k
    for k in range(m.size):
        if largest_of(own_nodes(m, f, k)) > least:
            return True
    return False


cdef Status open_delay(Memory* m, const double* starts) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef double growth = m.arguments[GROWTH], t0 = m.history.t0
    cdef int block, k
    d.lag, d.size, d.lefts = m.arguments[0], m.size, <double*>calloc(m.rows, sizeof(double))
    if d.lefts == NULL:
        return NO_MEMORY
    for block in range(1, m.blocks):
        if lag_seed(m, block):  # at 0 it has a derivative from above
            d.lag, m.history.is_moving = max(d.lag, DBL_EPSILON * m.history.span), True
            m.history.speeds[block] = max(m.history.speeds[block], fabs(lag_seed(m, block)))
    d.stride, m.mean, d.reach = d.size * (LANES + 1) + m.blocks - 1, d.lag, reach_from(m, t0)
    m.jumps = m.form != SURVIVAL or not isnan(growth)
    if m.form == LAGGED or not isnan(growth):  # one piece holds the inflow before the start
        return store_piece(m, Piece(t0, -d.reach, d.reach, 0 if m.form == LAGGED else growth, 1, 0, 0, 0, 0),
                           starts, 1)
    for k in range(m.size):
        if starts[m.components[k]] and admit_delay(m, k, starts[m.components[k]], t0) != OK:
            return NO_MEMORY
    return OK


cdef void close_delay(Memory* m) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    free(d.pieces)
    free(d.values)
    free(d.lefts)


cdef void begin_delay(Memory* m, const double* rates) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef int k
    for k in range(d.size if m.form == LAGGED else 0):
        fill(d.values + k * LANES, rates[m.components[k]], LANES)
        d.lefts[k % m.rows] = rates[m.components[k % m.rows]]


cdef inline double due(const Delay* d, double origin) noexcept nogil:
    """When a break comes back. The solver makes this very number the origin of a segment."""
    return origin + d.lag if origin + d.lag > origin else nextafter(origin, INFINITY)


cdef inline double reach_from(const Memory* m, double origin) noexcept nogil:
    """The lag, for a segment from that origin.

    A sensitivity may have no bound where it comes back. So with sensitivities the lag is rounded as `due`
    rounds it, and no sliver comes back early.
    """
    cdef const Delay* d = <Delay*>m.state
    return due(d, origin) - origin if m.blocks > 1 and d.lag else d.lag


cdef inline double return_time(const Delay* d, const Piece* piece, const Step* step) noexcept nogil:
    """When a piece begins to come back, from the start of the step."""
    if piece.origin == step.origin:
        return d.reach + (piece.offset - step.offset)
    return (due(d, piece.origin) - step.origin) + (piece.offset - step.offset)


cdef double end_of(const Delay* d, int number, const Step* step) noexcept nogil:
    """Likewise where it ends: where the next begins, so that rounding leaves no gap."""
    if d.pieces[number].impulse:
        return return_time(d, d.pieces + number, step) + d.pieces[number].length
    number += 1
    while number < d.count and d.pieces[number].impulse:
        number += 1
    return return_time(d, d.pieces + number, step) if number < d.count else d.reach


cdef inline bint is_playing(const Delay* d, const Piece* piece, const Step* step) noexcept nogil:
    """Whether a piece may come back in the step. A cohort does so only in its own impulse."""
    return not piece.impulse or (step.impulse and piece.impulse <= PLAYED
                                 and due(d, piece.origin) == step.origin)


cdef void play_back(Memory* m, int number, const Step* step, double start, double end,
                    double* known) noexcept nogil:
    """Add the part of a piece that comes back within the step, as masses at the step's nodes."""
    cdef const Delay* d = <Delay*>m.state
    cdef const Piece* piece = d.pieces + number
    cdef double h = step.length.h, low = max(start, 0.0), width = min(end, h) - low
    cdef double[SQUARE + LANES] source, target
    cdef double[LANES] masses, values
    cdef const double* given
    cdef double* out
    cdef int k
    if not width > 0:
        return
    cdef double first = min((low - start) / piece.length, 1.0), share = min(width / piece.length, 1 - first)
    cdef double tilt = piece.hazard * piece.length, size = piece.weight * width / h
    cdef bint by_series = piece.order != 0 or step.powers != NULL
    cdef bint is_whole = share >= 1 - 2 * DBL_EPSILON and not by_series
    if by_series:
        fill(values, first, LANES)
        simd.add_row(values, share, <const double*>radau.nodes if step.powers == NULL
                     else &step.powers.nodes[0])
        tabulate(source, values, piece.order, piece.is_muntz != 0)
    elif not is_whole:
        basis_at(first, share, source)
    if width < h:
        basis_at(low / h, width / h, target)
    faded_masses(size, -tilt * (1 - first) - step.hazard * low,
                 -tilt * (1 - first - share) - step.hazard * (low + width), masses)
    for k in range(d.size):
        given, out = values_of(d, number) + k * LANES, own_nodes(m, known, k)
        m.history.terms[m.components[k]] += size * largest_of(given)
        if by_series:
            apply(values, ZEROS, &muntz.to_series[0] if piece.is_muntz else &radau.to_series[0], given)
            given = values
        if not is_whole:
            apply(values, ZEROS, source, given)
            given = values
        simd.multiply(values, given, masses, LANES)
        if width < h:
            add_moved(out, target, values)
        else:
            simd.add_row(out, 1, values)


cdef void add_remaining(Memory* m, int number, const Step* step, double start, double end,
                        double* known) noexcept nogil:
    """Those who entered in a piece, and have not left by each node."""
    cdef const Delay* d = <Delay*>m.state
    cdef const Piece* piece = d.pieces + number
    cdef const double* values = values_of(d, number)
    cdef double[LANES] weights
    cdef double time
    cdef int k, node
    for k in range(d.size if start < step.length.h else 0):  # the last to leave have the rounding of them all
        m.history.terms[m.components[k]] += (largest_of(values + k * LANES) * piece.weight
                                             * (end - max(start, 0.0)))
    for node in range(LANES):
        time = step.length.h * radau.nodes[node]
        if time <= start:
            for k in range(d.size):
                own_nodes(m, known, k)[node] += piece.weight * values[d.size * LANES + k]
        elif time < end:
            faded_weights(1, min((end - time) / piece.length, 1.0), piece.hazard * piece.length, weights)
            for k in range(d.size):
                own_nodes(m, known, k)[node] += (
                    piece.weight * piece.length * simd.dot(weights, values + k * LANES, LANES))


cdef void find_stay_matrix(Memory* m, double h, double lag, double hazard) noexcept nogil:
    """Of those who enter within the step, each node counts those who came in the last `lag`."""
    cdef double[LANES] weights
    cdef int j, node
    m.response = min(h, lag)
    simd.scale(m.matrix, radau.integral, h, SQUARE)
    for node in range(LANES):
        if hazard or h * radau.nodes[node] > lag:
            faded_weights(radau.nodes[node], min(radau.nodes[node], lag / h), hazard * h, weights)
            for j in range(LANES):
                m.matrix[j * LANES + node] = h * weights[j]


cdef void find_lag_matrix(Memory* m, double h, double lag, double hazard) noexcept nogil:
    """A step longer than the lag plays back its own beginning."""
    cdef double[SQUARE] source, target
    cdef double[LANES] masses, values
    cdef double share = max(1 - lag / h, 0.0)
    cdef int j
    if share or m.response:  # or else it is 0 already
        fill(m.matrix, 0, SQUARE)
    m.response = share
    if share:
        basis_at(0, share, source)
        basis_at(lag / h, share, target)
        faded_masses(share, -hazard * lag, -hazard * lag, masses)
        for j in range(LANES):
            simd.multiply(values, &source[j * LANES], masses, LANES)
            add_moved(&m.matrix[j * LANES], target, values)
            simd.multiply(&m.matrix[j * LANES], &m.matrix[j * LANES], INVERSE_WEIGHTS, LANES)


cdef inline bint is_past(const Delay* d, int number, const Step* step) noexcept nogil:
    """Whether all of a piece has come back before the step."""
    cdef double time = due(d, d.pieces[number].origin)
    if d.pieces[number].impulse:
        return time < step.origin or (time == step.origin and not step.impulse)
    return end_of(d, number, step) < 0


cdef int coming_piece(const Delay* d, const Step* step) noexcept nogil:
    """Of a lag: the one that is coming back as the step begins."""
    cdef int k = d.first
    while k + 1 < d.count and end_of(d, k, step) <= 0:
        k += 1
    return k


cdef double reach_of_delay(const Memory* m, const Step* step) noexcept nogil:
    """A step in fractional powers reads the past at its nodes, so it must stay within one smooth piece."""
    cdef const Delay* d = <Delay*>m.state
    if m.form != LAGGED:
        return 0
    cdef double end = end_of(d, coming_piece(d, step), step)
    return end + min(2 * DBL_EPSILON * (fabs(step.origin) + d.lag), 1e-9 * end)  # the segment may round to more


cdef Status prepare_delay(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef const Piece* piece
    cdef double[LANES] factors
    cdef double start, reach = reach_from(m, step.origin)
    cdef double* out
    cdef int k
    if (step.length.h != d.step.length.h or step.hazard != d.step.hazard or reach != d.reach
            or step.powers != d.step.powers):
        if m.form == SURVIVAL:
            find_stay_matrix(m, step.length.h, reach, step.hazard)
        else:
            find_lag_matrix(m, step.length.h, reach if step.powers == NULL else INFINITY, step.hazard)
    d.step, d.reach = step[0], reach
    while d.first < d.count and is_past(d, d.first, step):
        d.first += 1
    for k in range(d.size):
        fill(own_nodes(m, known, k), 0, LANES)
        m.history.terms[m.components[k]] = 0
    if step.powers != NULL:  # it lies within one piece, but for rounding
        k = coming_piece(d, step)
        play_back(m, k, step, min(return_time(d, d.pieces + k, step), 0.0), INFINITY, known)
    for k in range(d.first, d.count if step.powers == NULL else 0):
        piece = d.pieces + k
        start = return_time(d, piece, step) if is_playing(d, piece, step) else INFINITY
        if m.form == SURVIVAL:
            if not is_past(d, k, step):
                add_remaining(m, k, step, start, end_of(d, k, step), known)
        elif start < step.length.h:
            play_back(m, k, step, start, end_of(d, k, step), known)
        elif not piece.impulse and not step.impulse:
            break
    if m.form == SURVIVAL:
        pin_entries(m, known)
        simd.exp(factors, radau.nodes, min(-step.hazard * step.length.h, 700.0))
    for k in range(d.size):
        out = own_nodes(m, known, k)
        simd.multiply(out, out, &factors[0] if m.form == SURVIVAL else &INVERSE_WEIGHTS[0], LANES)
    return OK


cdef Status absorb_delay(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef double factor = m.kept * exp(-step.hazard * step.length.h) if step.hazard else m.kept
    cdef int k
    for k in range(d.first, d.count if factor != 1 else 0):
        d.pieces[k].weight *= factor
    for k in range(m.rows):
        d.lefts[k] *= factor if step.impulse else 1
    if step.impulse and (m.form == LAGGED or not holds_cohort(m, f)):
        return OK
    return store_piece(m, Piece(step.origin, step.offset, step.length.h, step.hazard, m.kept, step.level,
                                step.impulse, 0 if step.powers == NULL else step.powers.order,
                                step.powers != NULL and step.powers.basis == &muntz), f, LANES)


cdef void transfer_delay(Memory* m, int source, int target, double share) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef int k
    for k in range(d.first, d.count):
        move_share(values_of(d, k), LANES, LANES, source, target, share)
        move_share(values_of(d, k) + d.size * LANES, 1, 1, source, target, share)


cdef Status admit_delay(Memory* m, int row, double amount, double time) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef double instant = impulse_length(m.history.span)
    if not (d.count > d.first and d.pieces[d.count - 1].impulse and d.pieces[d.count - 1].origin == time):
        if store_piece(m, Piece(time, -instant, instant, 0, 1, 0, COHORT, 0, 0), NULL, 1) != OK:
            return NO_MEMORY
    amount /= d.pieces[d.count - 1].weight
    simd.add_row(values_of(d, d.count - 1) + row * LANES, amount / instant, ONES)
    values_of(d, d.count - 1)[d.size * LANES + row] += amount
    return OK


cdef void archive_delay(Memory* m, Archive* a) noexcept nogil:
    cdef Delay* d = <Delay*>m.state
    cdef int count = d.count - d.first
    archive_count(a, &count)
    if a.is_reading:
        d.first = d.count = 0
        a.has_failed |= not reserve_pieces(d, count)
        d.count = 0 if a.has_failed else count
    archive(a, d.pieces + d.first, count * (sizeof(Piece) // sizeof(double)))
    archive(a, values_of(d, d.first), count * d.stride)


cdef void propagate_delay(const Memory* m, const Step* step, bint masses, Discontinuity* first) noexcept nogil:
    cdef const Delay* d = <Delay*>m.state
    cdef const Piece* piece
    cdef Discontinuity found = Discontinuity(INFINITY if masses else due(d, step.origin), step.level + 1)
    cdef int k
    for k in range(d.first, d.count):
        piece = d.pieces + k
        if (piece.impulse == COHORT if masses
                else piece.offset == 0) and due(d, piece.origin) - step.origin > step.offset:
            found = Discontinuity(due(d, piece.origin), <int>piece.level + 1)
            break
    if found.time - step.origin > step.offset and found.time < first.time:
        first[0] = found


cdef void predict_delay(Memory* m, double time, const double* rates, double* ahead) noexcept nogil:
    """An inflow that was held only to what it would become must be held to no more when it comes back."""
    cdef const Delay* d = <Delay*>m.state
    cdef const double* values
    cdef int number, k
    for number in range(d.first, d.count if m.form != SURVIVAL else 0):
        if d.pieces[number].impulse:
            continue
        if return_time(d, d.pieces + number, &d.step) > time:
            return
        for k in range(m.rows):
            values = values_of(d, number) + k * LANES
            ahead[m.components[k]] = d.pieces[number].weight * min(fabs(values[0]), fabs(values[LANES - 1]))


cdef Kind DELAY_MEMORY = Kind(
    sizeof(Delay), open_delay, close_delay, prepare_delay, absorb_delay, transfer_delay, admit_delay,
    archive_delay, begin_delay, vary_delay, NULL, NULL, propagate_delay, predict_delay, reach_of_delay)
