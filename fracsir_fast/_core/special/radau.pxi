# Collocation nodes, and the matrices that interpolate and integrate on them. The tables are worked out in pairs
# of doubles, so that every entry is correctly rounded: their errors would show as noise in each step.

cdef double[LANES] SCALES  # 1 / the product of a node's distances from the others


cdef inline Pair combined(double a, Pair x, double b, Pair y) noexcept nogil:
    """a x + b y."""
    cdef double first = a * x.high, second = b * y.high
    cdef Pair total = exact_sum(first, second)
    return exact_sum(total.high, total.low + (fma(a, x.high, -first) + a * x.low)
                     + (fma(b, y.high, -second) + b * y.low))


cdef inline Pair product(Pair x, Pair y) noexcept nogil:
    cdef double high = x.high * y.high
    return exact_sum(high, fma(x.high, y.high, -high) + (x.high * y.low + x.low * y.high))


cdef inline Pair quotient(Pair x, Pair y) noexcept nogil:
    cdef double high = x.high / y.high
    return exact_sum(high, combined(1, x, -high, y).high / y.high)


cdef void legendre(Pair x, Pair* values) noexcept nogil:
    """P[0..LANES](x)."""
    cdef int k
    values[0], values[1] = Pair(1, 0), x
    for k in range(1, LANES):
        values[k + 1] = quotient(combined(2 * k + 1, product(x, values[k]), -k, values[k - 1]), Pair(k + 1, 0))


cdef void place_nodes(Pair* x) noexcept nogil:
    """x[0] = -1, then the zeros of P[LANES] - P[LANES - 1], by Newton's method."""
    cdef Pair[LANES + 1] p
    cdef double slope
    cdef int j, _
    x[0], x[LANES] = Pair(-1, 0), Pair(1, 0)
    for j in range(1, LANES):
        x[j] = Pair(cos(M_PI * (LANES - j + 0.25) / LANES), 0)
        for _ in range(8):
            legendre(x[j], p)
            slope = LANES * (p[LANES].high + p[LANES - 1].high) / (1 + x[j].high)
            x[j] = combined(1, x[j], -1 / slope, combined(1, p[LANES], -1, p[LANES - 1]))


cdef void cardinal_series(const Pair* x, int j, Pair* series) noexcept nogil:
    """The Chebyshev series of the polynomial that is 1 at x[j] and 0 at the other LANES points."""
    cdef Pair below, term
    cdef int i, k
    for i in range(LANES + 2):
        series[i] = Pair(i == 0, 0)
    for k in range(LANES + 1):
        below = Pair(0, 0)
        for i in range(LANES + 1 if k != j else 0):  # 2 x T[i] = T[i + 1] + T[|i - 1|]
            term = combined(1, combined(1 if i == 1 else 0.5, below, 0.5, series[i + 1]),
                            -1, product(x[k], series[i]))
            below, series[i] = series[i], quotient(term, combined(1, x[j], -1, x[k]))


cdef void build_tables() noexcept nogil:
    cdef Pair[LANES + 2] x, p, series
    cdef Pair node, weight, left, entry, distances
    cdef int j, k
    place_nodes(x)
    for j in range(LANES):
        node = combined(0.5, Pair(1, 0), 0.5, x[j + 1])
        legendre(x[j + 1], p)
        cardinal_series(x, j + 1, series)
        weight, left = quotient(node, product(Pair(SQUARE, 0), product(p[LANES - 1], p[LANES - 1]))), Pair(0, 0)
        for k in range(LANES):
            entry = product(Pair(2 * k + 1, 0), product(weight, p[k]))
            left = combined(1, left, -1 if k % 2 else 1, entry)
            radau.to_legendre[j * LANES + k], radau.to_chebyshev[j * LANES + k] = entry.high, series[k + 1].high
        radau.nodes[j], radau.logarithms[j] = node.high, log(node.high)
        radau.weights[j], radau.to_left[j] = weight.high, left.high
    for j in range(LANES):
        distances = Pair(1, 0)
        for k in range(LANES):
            distances = product(distances, exact_sum(radau.nodes[j], -radau.nodes[k])) if k != j else distances
        SCALES[j] = quotient(Pair(1, 0), distances).high


cdef double polygamma(int n, double x) noexcept nogil:
    """By its recurrence and its asymptotic series (DLMF 5.15.5 and 5.15.8), times (-1)^(n + 1) / n!."""
    cdef double[6] bernoulli = [1 / 6.0, -1 / 30.0, 1 / 42.0, -1 / 30.0, 5 / 66.0, -691 / 2730.0]
    cdef double total = 0, term
    cdef int k
    if not x > -200:  # Gamma has underflowed
        return NAN
    while x < 20:
        total += 1 / x if n == 0 else pow(x, -n - 1)
        x += 1
    term = pow(x, -n)
    total += (term / n if n else -log(x)) + term / (2 * x)
    for k in range(6):
        term *= (n + 2 * k + 1) * (n + 2 * k if k else 1) / ((2 * k + 1) * (2 * k + 2) * x * x)
        total += bernoulli[k] * term
    return total * (tgamma(n + 1) if n % 2 else -tgamma(n + 1))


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


cdef void basis_at(double start, double width, double* basis) noexcept nogil:
    simd.lagrange(basis, radau.nodes, SCALES, start, width)


cdef void add_moved(double* out, const double* basis, const double* masses) noexcept nogil:
    simd.row_dots(out, basis, masses)


cdef void moving_matrix(double start, double width, double* matrix) noexcept nogil:
    cdef double[SQUARE] basis
    cdef int j, n
    basis_at(start, width, basis)
    for j in range(LANES):
        for n in range(LANES):
            matrix[n * LANES + j] = basis[j * LANES + n]


build_tables()
find_integral(1, radau.integral, NULL)
