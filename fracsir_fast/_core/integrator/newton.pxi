# The linear system of a Newton iteration on a collocation step: (I - M J) z = r, with one LANES x LANES matrix
# M for each row and one sparse Jacobian J for each node.
#
# It is solved by GMRES (Saad and Schultz 1986). The preconditioner takes the mean J, and for each M a matrix
# that is diagonal in one fixed basis. That leaves SHIFTS complex systems with the pattern of J, which are
# factorised together.
#
# The eigenvectors of the Radau matrix itself have a condition of 1e8, which would magnify the rounding of stiff
# systems. But let the integral start from -WRAP times its end, and not from 0. That changes a solution by about
# WRAP, and the eigenvectors become waves that grow by 1 / WRAP over the step, which is then their condition.
# The integral of order p has nearly the same ones, and the power p of the eigenvalues.

cdef extern from *:
    const double WRAP "1e-4"


cdef enum:
    KRYLOV_STEPS = 64          # with no restart: a step that needs more is better shortened
    KRYLOV_VALUES = 134217728  # in its basis, which is then 1 GiB


cdef struct Waves:
    double[SQUARE] to_nodes, from_nodes  # a row of their complex amplitudes is laid out as one of shifts
    double[SHIFTS] logarithms, angles    # of the eigenvalues


cdef struct Newton:
    double cost            # of a step with its Jacobians, in multiply-adds; 0 until it is planned
    SparseFactors factors
    double length          # of the step last tried
    int searching          # its iterations up to the last that moved a row by much of its size
    int steps              # the most that GMRES may take
    # LANES numbers a row:
    double* shifts
    double* point
    double* rates
    double* basis          # of the Krylov space, in units of the weights
    double* units          # those, one a row


cdef Waves waves


cdef void solve_wave(double complex z, const double* right, double* out) noexcept nogil:
    """Solve (I - z A) out = right for the Radau matrix A. Imaginary parts follow the real ones."""
    cdef double[2 * LANES][2 * LANES] columns
    cdef int[2 * LANES] pivots
    cdef int i, k
    for k in range(LANES):
        for i in range(LANES):
            columns[k][i] = columns[LANES + k][LANES + i] = (i == k) - z.real * radau.integral[k * LANES + i]
            columns[LANES + k][i] = z.imag * radau.integral[k * LANES + i]
            columns[k][LANES + i] = -columns[LANES + k][i]
    copy(out, right, 2 * LANES)
    factorize(columns[0], pivots, 2 * LANES)
    back_solve(columns[0], pivots, 2 * LANES, out)


cdef void find_waves() noexcept nogil:
    """Tabulate the fixed basis. Its eigenvalues are 1 / z where the stability function, a Pade approximant of
    exp(z), is -1 / WRAP.
    """
    cdef double complex[SHIFTS] roots
    cdef double complex z, value
    cdef double[LANES + 1] terms
    cdef double[2 * LANES] ones, wave
    cdef double[SQUARE] factors
    cdef int[LANES] pivots
    cdef double above = WRAP, below = 1
    cdef int i, k, _
    for k in range(LANES + 1):
        terms[k] = above + below
        above *= (LANES - 1.0 - k) / ((2 * LANES - 1 - k) * (k + 1))
        below *= (k - <double>LANES) / ((2 * LANES - 1 - k) * (k + 1))
    for k in range(SHIFTS):
        roots[k].real, roots[k].imag = LANES + k, 3 + 4 * k
    for _ in range(40):  # Weierstrass's iteration, on roots that come in conjugate pairs
        for k in range(SHIFTS):
            z, value = roots[k], 0
            for i in range(LANES, -1, -1):
                value = value * z + terms[i] / terms[LANES]
            for i in range(SHIFTS):
                value /= (z - roots[i].conjugate()) * (1 if i == k else z - roots[i])
            roots[k] = z - value
    for i in range(2 * LANES):
        ones[i] = i < LANES
    for k in range(SHIFTS):
        solve_wave(roots[k], ones, wave)
        waves.logarithms[k] = -log(hypot(roots[k].real, roots[k].imag))
        waves.angles[k] = -atan2(roots[k].imag, roots[k].real)
        for i in range(LANES):
            waves.to_nodes[k * LANES + i] = WRAP * wave[i]
            waves.to_nodes[(SHIFTS + k) * LANES + i] = -WRAP * wave[LANES + i]
    copy(factors, waves.to_nodes, SQUARE)
    factorize(factors, pivots, LANES)
    for k in range(LANES):
        waves.from_nodes[k * (LANES + 1)] = 1
        back_solve(factors, pivots, LANES, &waves.from_nodes[k * LANES])


cdef void find_shifts(const Memory* m, double* shifts) noexcept nogil:
    """The eigenvalues that stand for a memory's matrix: those of c plus the fractional integral that responds
    to a constant as the memory does, midway and at the end.
    """
    cdef double midway = -m.instant, end = -m.instant, size
    cdef int k
    for k in range(LANES):
        midway += m.matrix[k * LANES + SHIFTS]
        end += m.matrix[k * LANES + LANES - 1]
    cdef double order = min(log(midway / end) / radau.logarithms[SHIFTS], 2.0) if 0 < midway < end else 0
    end *= tgamma(1 + order) if midway > 0 else 0  # a long lag responds too late to matter
    for k in range(SHIFTS):
        size = end * exp(order * waves.logarithms[k])
        shifts[k] = m.instant + size * cos(order * waves.angles[k])
        shifts[SHIFTS + k] = size * sin(order * waves.angles[k])


cdef double step_cost(double rows, double jacobian, double entries, double fill, double work) noexcept nogil:
    """The cost of a Newton step, in multiply-adds of a fixed-point iteration. It was fitted to timings."""
    return 2e5 + jacobian + 120 * work + 24 * (10 * SQUARE * rows + 56 * entries + 120 * fill)


cdef inline double unplanned_cost(const Evaluator* e) noexcept nogil:
    """A guess at that cost before the pattern is known: about three entries a row."""
    cdef double n = e.equations.rows
    return step_cost(n, n * e.cost, 3 * n, 2 * n, 4 * n)


cdef Status plan_newton(Newton* s, Collocation* c, const double* sizes) noexcept nogil:
    """Find the Jacobian's pattern, order the factors and set the cost, which is infinite if they are too large.

    The step's times must have been entered.
    """
    cdef Jacobian* j = &c.jacobian
    cdef Status status = find_pattern(j, &c.evaluator, c.y_n, sizes)
    if status == OK and j.columns.starts != NULL and not j.is_factored:
        j.is_factored = plan_factors(&s.factors, &j.columns)
        status = OK if j.is_factored else NO_MEMORY
    s.cost = INFINITY if not j.is_factored or s.factors.work == 0 else step_cost(
        c.rows, jacobian_cost(&c.evaluator, j.groups.size), j.columns.starts[c.rows],
        s.factors.lower.starts[c.rows], s.factors.work)
    return status


cdef bint open_newton(Newton* s, ptrdiff_t rows) noexcept nogil:
    cdef ptrdiff_t size = rows * LANES
    s.steps = <int>min(max(KRYLOV_VALUES // size, 8), <ptrdiff_t>KRYLOV_STEPS)
    cdef double* pool = <double*>allocate_aligned(((s.steps + 4) * size + rows) * sizeof(double))
    if pool == NULL:
        return False
    s.shifts = take(&pool, size)
    s.point = take(&pool, size)
    s.rates = take(&pool, size)
    s.basis = take(&pool, (s.steps + 1) * size)
    s.units = pool
    return True


cdef void close_newton(Newton* s) noexcept nogil:
    close_factors(&s.factors)
    free_aligned(s.shifts)


cdef Status linearize(Newton* s, Collocation* c, const double* sizes, bint every_node) noexcept nogil:
    """Take the Jacobian at the evaluator's state, at every node or only the last, and factorise."""
    cdef Jacobian* j = &c.jacobian
    cdef Status status = OK if j.is_factored else plan_newton(s, c, sizes)
    cdef const Memory* m
    cdef int row, work
    if status == OK and j.columns.starts != NULL:
        status = evaluate_jacobian(j, &c.evaluator, sizes, every_node)
    if status == OK and not j.is_factored:  # the pattern has grown
        status = plan_newton(s, c, sizes)
    if status != OK or not j.is_factored or s.factors.work == 0:
        return NO_CONVERGENCE if status == OK else status
    if s.shifts == NULL and not open_newton(s, c.rows):
        return NO_MEMORY
    for row in range(c.rows):
        m = memory_of(c, row)
        if row == m.components[0]:
            find_shifts(m, nodes_of(s.shifts, row))
        else:
            copy(nodes_of(s.shifts, row), nodes_of(s.shifts, m.components[0]), LANES)
    for row in range(c.rows):
        work = factorize_column(&s.factors, row, &j.columns, j.summary, s.shifts, s.point)
        status = spend(&c.evaluator, 60.0 * work) if work else NO_CONVERGENCE
        if status != OK:
            break
    return status


cdef inline double largest_in(const double* row) noexcept nogil:
    """The largest magnitude in a row, or NaN if that is not finite."""
    cdef double[LANES] same
    cdef Change change
    memset(same, 0, sizeof(same))
    simd.replace(same, row, &change)
    return change.moved


cdef void precondition(const Newton* s, int rows, double* vector) noexcept nogil:
    apply_to_rows(vector, waves.from_nodes, vector, rows)
    solve_shifted(&s.factors, vector)
    apply_to_rows(vector, waves.to_nodes, vector, rows)


cdef void take_point(Newton* s, const Collocation* c, const double* scaled) noexcept nogil:
    """Turn a Krylov vector into a change of y, in `point`, and -J times that, in `rates`."""
    cdef const Jacobian* j = &c.jacobian
    cdef int row, first
    memset(s.rates, 0, <size_t>c.rows * LANES * sizeof(double))
    for row in range(c.rows):
        first = j.columns.starts[row]
        simd.scale(nodes_of(s.point, row), nodes_of(scaled, row), s.units[row], LANES)
        simd.subtract_products(s.rates, nodes_of(s.point, row), nodes_of(j.values, first),
                               j.columns.places + first, j.columns.starts[row + 1] - first)


cdef void extend_basis(Newton* s, const Collocation* c, int k, double* column) noexcept nogil:
    """One Arnoldi step; `column` receives k + 2 entries of the Hessenberg matrix."""
    cdef ptrdiff_t size = <ptrdiff_t>c.rows * LANES, i
    cdef double* fresh = s.basis + (k + 1) * size
    take_point(s, c, fresh - size)
    simd.iterate(fresh, s.point, c.history.matrices, s.rates, c.rows, NULL)
    precondition(s, c.rows, fresh)
    for i in range(c.rows):
        simd.scale(nodes_of(fresh, i), nodes_of(fresh, i), 1 / s.units[i], LANES)
    for i in range(k + 1):
        column[i] = simd.dot(s.basis + i * size, fresh, size)
        simd.axpy(fresh, -column[i], s.basis + i * size, size)
    column[k + 1] = sqrt(simd.dot(fresh, fresh, size))
    if column[k + 1] > 0:
        simd.scale(fresh, fresh, 1 / column[k + 1], size)


cdef Status gmres(Newton* s, Collocation* c, double start, double reduction, double* out) noexcept nogil:
    """Reduce the residual by `reduction`. The basis starts with it, preconditioned, of the length `start`."""
    cdef ptrdiff_t size = <ptrdiff_t>c.rows * LANES
    cdef double[KRYLOV_STEPS][KRYLOV_STEPS + 1] upper
    cdef double[KRYLOV_STEPS + 1] cosines, sines, right
    cdef double* column
    cdef double length
    cdef int i, k = 0
    right[0] = start
    simd.scale(s.basis, s.basis, 1 / start, size)
    while k < s.steps and fabs(right[k]) > reduction * start:
        column = upper[k]
        extend_basis(s, c, k, column)
        for i in range(k):
            column[i], column[i + 1] = (cosines[i] * column[i] + sines[i] * column[i + 1],
                                        cosines[i] * column[i + 1] - sines[i] * column[i])
        length = sqrt(column[k] * column[k] + column[k + 1] * column[k + 1])
        cosines[k], sines[k] = column[k] / length, column[k + 1] / length
        column[k] = length
        right[k], right[k + 1] = cosines[k] * right[k], -sines[k] * right[k]
        k += 1
        if spend(&c.evaluator, size * (100.0 + 2 * k) + 120.0 * s.factors.lower.starts[c.rows]) != OK:
            return INTERRUPTED
    if not fabs(right[k]) <= LOOSEST_SOLVE * start:
        return NO_CONVERGENCE
    memset(out, 0, size * sizeof(double))
    for i in range(k - 1, -1, -1):
        right[i] /= upper[i][i]
        simd.axpy(right, -right[i], upper[i], i)
        simd.axpy(out, right[i], s.basis + i * size, size)
    return OK


cdef Status correct(Newton* s, Collocation* c, const Weights* w, int block, double gap) noexcept nogil:
    """Turn the residual in c.y, of `gap` weights, into the correction z. Add J z to the evaluator's rates."""
    cdef ptrdiff_t size = <ptrdiff_t>c.rows * LANES
    cdef const double* y = c.evaluator.dx if block else c.evaluator.x
    cdef double* residual = nodes_of(c.y, block * c.rows)
    cdef bint is_emptying = False
    cdef int row, k
    copy(s.basis, residual, size)
    precondition(s, c.rows, s.basis)
    for row in range(c.rows):  # by the sizes that it leads to, as a row may rise from nothing
        k = block * c.rows + row
        if c.rooted[row]:  # how far it overshoots 0 decides where it goes
            is_emptying |= end_of(s.basis, row) < -1.5 * end_of(y, row) < 0
        s.units[row] = TINY + weight(w, k, fabs(c.y_n[k]),
                                     largest_in(nodes_of(y, row)) + largest_in(nodes_of(s.basis, row)))
        simd.scale(nodes_of(s.basis, row), nodes_of(s.basis, row), 1 / s.units[row], LANES)
    cdef double start = sqrt(simd.dot(s.basis, s.basis, size))
    if not 0 < start < INFINITY:
        return OK if start == 0 else NO_CONVERGENCE
    # Far from the solution, the terms that Newton's method drops are larger than a rough solve's error. Near
    # it, what is left of the residual is a gap between y and the integral of f.
    cdef double nonlinear = 0 if block or c.is_opaque else start * w.s.rtol
    cdef double reduction = max(nonlinear, ITERATION_SHARE / 2 / max(gap, start))
    reduction = TIGHTEST_SOLVE if is_emptying else min(max(reduction, TIGHTEST_SOLVE), LOOSEST_SOLVE)
    cdef Status status = gmres(s, c, start, reduction, residual)
    if status == OK:
        take_point(s, c, residual)
        copy(residual, s.point, size)
        simd.axpy(c.evaluator.df if block else c.evaluator.f, -1, s.rates, size)
    return status


find_waves()
