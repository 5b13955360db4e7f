# Collocation nodes and matrices. The tables are built in extended precision where there is one.

ctypedef long double wide


cdef void legendre(wide x, wide* values) noexcept nogil:
    """P[0..LANES](x)."""
    cdef int k
    values[0], values[1] = 1, x
    for k in range(1, LANES):
        values[k + 1] = ((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1)


cdef void place_nodes(wide* x) noexcept nogil:
    """x[0] = -1, then the zeros of P[LANES] - P[LANES - 1]."""
    cdef wide[LANES + 1] p
    cdef int j, _
    x[0], x[LANES] = -1, 1
    for j in range(1, LANES):
        x[j] = cos(M_PI * (LANES - j + 0.25) / LANES)
        for _ in range(8):
            legendre(x[j], p)
            x[j] -= (1 + x[j]) * (p[LANES] - p[LANES - 1]) / (LANES * (p[LANES] + p[LANES - 1]))


cdef wide cardinal(const wide* x, int j, wide at) noexcept nogil:
    """The polynomial that is 1 at x[j] and 0 at the other LANES points."""
    cdef wide value = 1
    cdef int k
    for k in range(LANES + 1):
        if k != j:
            value *= (at - x[k]) / (x[j] - x[k])
    return value


cdef void build_tables() noexcept nogil:
    cdef wide[LANES + 1] x, p, samples
    cdef wide[2 * LANES] cosines
    cdef wide weight, total, left
    cdef int i, j, k
    place_nodes(x)
    for k in range(2 * LANES):  # pi in two parts, to have more of it than a double holds
        cosines[k] = cosl((<wide>M_PI + 1.2246467991473532e-16) * k / LANES)
    for j in range(LANES):
        radau.nodes[j] = <double>((1 + x[j + 1]) / 2)
        radau.logarithms[j] = log(radau.nodes[j])
        legendre(x[j + 1], p)
        weight = (1 + x[j + 1]) / (2 * SQUARE * p[LANES - 1] * p[LANES - 1])
        radau.weights[j], left = <double>weight, 0
        for i in range(LANES + 1):
            samples[i] = cardinal(x, j + 1, cosines[i]) / (2 if i == 0 or i == LANES else 1)
        for k in range(LANES):
            radau.to_legendre[j * LANES + k] = <double>((2 * k + 1) * weight * p[k])
            left += (2 * k + 1) * weight * (-p[k] if k % 2 else p[k])
            total = 0
            for i in range(LANES + 1):
                total += samples[i] * cosines[i * (k + 1) % (2 * LANES)]
            radau.to_chebyshev[j * LANES + k] = <double>(total * (1 if k == LANES - 1 else 2) / LANES)
        radau.to_left[j] = <double>left


cdef double digamma(double x) noexcept nogil:
    cdef double shift = 0, y
    while x < 20:
        shift += 1 / x
        x += 1
    y = 1 / (x * x)
    return log(x) - 0.5 / x - y * (1 / 12.0 - y * (1 / 120.0 - y * (1 / 252.0 - y / 240))) - shift


cdef void find_integral(double order, double* matrix, double* slope) noexcept nogil:
    # J^a P[k](2u - 1) = u^a k! / Gamma(k + 1 + a) P[k]^(-a, a)(2u - 1) obeys a three-term recurrence in k,
    # which also gives k = 1 if the term for k = -1 is minus the one for k = 0. Row k + 1 holds term k.
    cdef double[SQUARE + LANES] q, dq
    cdef double inverse = 1 / tgamma(1 + order), psi = 0
    cdef int i, k, at
    simd.exp(q, radau.logarithms, order)
    for i in range(LANES):
        q[LANES + i] = inverse * (radau.nodes[i] if order == 1 else q[i])
        q[i] = -q[LANES + i]
    for k in range(LANES - 1):
        inverse = 1 / (k + 1 + order)
        for i in range(LANES):
            at = (k + 1) * LANES + i
            q[at + LANES] = ((2 * k + 1) * (2 * radau.nodes[i] - 1) * q[at]
                             - (k - order) * q[at - LANES]) * inverse
    apply_to_rows(matrix, &q[LANES], radau.to_legendre, LANES)
    if slope == NULL:
        return
    psi = digamma(1 + order)
    for i in range(LANES):
        dq[LANES + i] = q[LANES + i] * (radau.logarithms[i] - psi)
        dq[i] = -dq[LANES + i]
    for k in range(LANES - 1):
        inverse = 1 / (k + 1 + order)
        for i in range(LANES):
            at = (k + 1) * LANES + i
            dq[at + LANES] = ((2 * k + 1) * (2 * radau.nodes[i] - 1) * dq[at] - (k - order) * dq[at - LANES]
                              + q[at - LANES] - q[at + LANES]) * inverse
    apply_to_rows(slope, &dq[LANES], radau.to_legendre, LANES)


cdef void integral_matrix(double order, double* matrix, double* slope) noexcept nogil:
    if order == 1 and slope == NULL:
        copy(matrix, radau.integral, SQUARE)
    else:
        find_integral(order, matrix, slope)


build_tables()
find_integral(1, radau.integral, NULL)
