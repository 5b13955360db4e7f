# Bases of fractional powers, for the first step after a start or a jump. There a solution of order a is a
# series in the powers t^(i a + j), which a polynomial follows only over a vanishing step.
#
# From the start of an autonomous system of one order, j is always 0: the solution is a polynomial in u = t^a.
# Otherwise it needs a Muentz system: powers of u so close together that any between them is nearly a sum of
# theirs. The system's exponents and nodes are those that gave the longest steps on outbreak models.
#
# Coefficients of powers are ill conditioned, so they are only ever formed from an orthogonal series. Rounding
# then grows by up to 1e11 from its first term to its last, but the terms fall as fast.

cdef double[SQUARE] RISES_TO_POWERS  # of the Muentz system: its series -> the coefficients of powers 1..LANES


cdef void complete_basis(Basis* b, const double* to_powers) noexcept nogil:
    """From `to_left` and `to_chebyshev`, and the like of RISES_TO_POWERS."""
    cdef double total
    cdef int j, k
    b.to_powers[0] = 1
    for k in range(1, LANES):
        total = 0
        for j in range(LANES):
            total += b.to_chebyshev[j * LANES + k - 1]
        for j in range(LANES):
            b.to_series[j * LANES] = b.to_left[j]
            b.to_series[j * LANES + k] = b.to_chebyshev[j * LANES + k - 1] - total * b.to_left[j]
        copy(&b.to_powers[k * LANES + 1], to_powers + (k - 1) * LANES, k)


cdef void build_polynomial_basis() noexcept nogil:
    cdef double[SQUARE] to_powers
    cdef double term
    cdef int j, k
    for k in range(1, LANES + 1):
        radau.exponents[k], term = k, -1 if k % 2 else 1
        for j in range(k):  # T[k](2u - 1) is a hypergeometric polynomial
            term = to_powers[(k - 1) * LANES + j] = term * (2 * (j * j - k * k)) / ((2 * j + 1) * (j + 1))
    complete_basis(&radau, to_powers)


cdef void build_muntz_basis() noexcept nogil:
    """By Gram and Schmidt's process, run twice, on the nodes and u = 0. Each function's largest value is 1."""
    cdef double[LANES + 1][2 * LANES + 2] functions  # the values, that at 0 last; then the coefficients
    cdef double* f
    cdef double size, total = 0
    cdef int j, k
    for k in range(LANES):
        muntz.nodes[k], muntz.exponents[k + 1] = pow(radau.nodes[k], 2.5), 1 + 0.055 * pow(k, 1.7)
        muntz.logarithms[k] = log(muntz.nodes[k])
    for k in range(LANES + 1):
        f, size = functions[k], 0
        for j in range(LANES + 1):
            f[j], f[LANES + 1 + j] = pow(muntz.nodes[j] if j < LANES else 0, muntz.exponents[k]), j == k
        for j in range(2 * k):
            simd.axpy(f, -simd.dot(f, functions[j % k], LANES + 1)
                      / simd.dot(functions[j % k], functions[j % k], LANES + 1), functions[j % k], 2 * LANES
                      + 2)
        for j in range(LANES + 1):
            size = max(size, fabs(f[j]))
        for j in range(2 * LANES + 2):
            f[j] /= size
        for j in range(LANES if k else 0):
            muntz.to_chebyshev[j * LANES + k - 1] = f[j] / simd.dot(f, f, LANES + 1)
            RISES_TO_POWERS[(k - 1) * LANES + j] = f[LANES + 2 + j]
    for j in range(LANES):
        total += f[j]
    for j in range(LANES):  # the value at 0 for which the last function is not needed
        muntz.to_left[j] = f[j] / total
    complete_basis(&muntz, RISES_TO_POWERS)
    copy(muntz.to_legendre, muntz.to_series, SQUARE)


cdef void from_powers(double* matrix, const Basis* b, const double* images) noexcept nogil:
    """The map of values at the nodes that takes power k to row k of `images`."""
    cdef double[SQUARE] of_series
    apply_to_rows(of_series, images, b.to_powers, LANES)
    apply_to_rows(matrix, of_series, b.to_series, LANES)


cdef void set_powers(Powers* p, bint is_muntz, double order) noexcept nogil:
    cdef double[SQUARE] early, late
    cdef double[LANES] logarithms
    cdef double exponent, moment
    cdef int j, k
    if p.order == order:
        return
    p.basis, p.order = &muntz if is_muntz else &radau, order
    simd.scale(p.logarithms, p.basis.logarithms, 1 / order, LANES)
    simd.exp(p.nodes, p.logarithms, 1)
    for j in range(LANES):
        simd.exp(&p.node_powers[j * LANES], p.logarithms, j)
        logarithms[j] = (1 + radau.nodes[j]) / 2
    for j in range(SQUARE):  # with no subnormal products to come
        p.node_powers[j] *= p.node_powers[j] > 1e-30
    simd.log(logarithms, logarithms)
    for k in range(LANES):
        exponent = order * p.basis.exponents[k]
        simd.exp(&late[k * LANES], logarithms, exponent)
        moment = exp2(-exponent) / (exponent + 1)
        for j in range(LANES):  # of (x / 2)^exponent P[j](2x - 1)
            early[k * LANES + j] = (2 * j + 1) * moment
            moment *= (exponent - j) / (exponent + j + 2)
    apply_to_rows(late, radau.to_legendre, late, LANES)
    from_powers(p.to_halves[0], p.basis, early)
    from_powers(p.to_halves[1], p.basis, late)


cdef void integral_of_powers(const Powers* p, double order, double* matrix, double* slope) noexcept nogil:
    """J^a x^e = Gamma(e + 1) / Gamma(e + 1 + a) x^(e + a)."""
    cdef double[SQUARE] images
    cdef double exponent, psi
    cdef int j, k
    for k in range(LANES):
        exponent = p.order * p.basis.exponents[k]
        simd.exp(&images[k * LANES], p.logarithms, exponent + order)
        simd.scale(&images[k * LANES], &images[k * LANES], tgamma(exponent + 1) / tgamma(exponent + 1 + order),
                   LANES)
    from_powers(matrix, p.basis, images)
    if slope == NULL:
        return
    for k in range(LANES):
        psi = digamma(p.order * p.basis.exponents[k] + 1 + order)
        for j in range(LANES):
            images[k * LANES + j] *= p.logarithms[j] - psi
    from_powers(slope, p.basis, images)


cdef void tabulate(double* table, const double* shares, double order, bint is_muntz) noexcept nogil:
    cdef double[LANES] u, logarithms, is_inside
    cdef double[SQUARE] powers
    cdef int k
    if order:
        for k in range(LANES):
            u[k], is_inside[k] = max(shares[k], DBL_MIN), shares[k] > 0
        simd.log(logarithms, u)
    if not is_muntz:
        if order:
            simd.exp(u, logarithms, order)
            simd.multiply(u, u, is_inside, LANES)
            shares = u
        for k in range(LANES):
            u[k] = 2 * shares[k] - 1
        simd.chebyshev(table, u)
        return
    for k in range(LANES):
        simd.exp(&powers[k * LANES], logarithms, order * muntz.exponents[k + 1])
        simd.multiply(&powers[k * LANES], &powers[k * LANES], is_inside, LANES)
    fill(table, 1, LANES)
    apply_to_rows(table + LANES, powers, RISES_TO_POWERS, LANES)


build_polynomial_basis()
build_muntz_basis()
