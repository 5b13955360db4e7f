# Inline arithmetic that the methods share: extra precision, extra range, and complex functions.
# Angles are in half turns (multiples of pi), so that the axes are exact.

cdef extern from *:
    const double ROUNDOFF "1.1102230246251565e-16"  # 2^-53


ctypedef fused number:
    double
    double complex


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline Pair add_product(Pair start, double a, double b) noexcept nogil:
    """start + a b."""
    cdef double product = a * b
    cdef Pair total = exact_sum(start.high, product)
    return exact_sum(total.high, total.low + (start.low + fma(a, b, -product)))


cdef inline Pair subtract_from(double a, Pair b) noexcept nogil:
    cdef Pair total = exact_sum(a, -b.high)
    return exact_sum(total.high, total.low - b.low)


cdef inline double times_power_of_two(double x, double exponent) noexcept nogil:
    if exponent == 0:
        return x
    return ldexp(x, 4000 if exponent > 4000 else <int>larger(exponent, -4000))


cdef inline Scaled normalised(double mantissa, double exponent) noexcept nogil:
    cdef int shift
    mantissa = frexp(mantissa, &shift)
    return Scaled(mantissa, exponent + shift)


cdef inline Scaled scaled_product(Scaled a, Scaled b) noexcept nogil:
    return normalised(a.mantissa * b.mantissa, a.exponent + b.exponent)


cdef inline Scaled scaled_exp(double x) noexcept nogil:
    if fabs(x) < 300:
        return Scaled(exp(x), 0)
    if fabs(x) > 1e15:  # no digit of the mantissa is known
        return Scaled(1, x)
    cdef double twos = floor(x * M_LOG2E)
    return Scaled(exp(fma(-twos, M_LN2, x) - twos * 2.3190468138462996e-17), twos)  # ln 2 - M_LN2


cdef inline Scaled scaled_power(double x, double y) noexcept nogil:
    """x^y for finite x > 0."""
    cdef Scaled base = normalised(x, 0), root
    if (fabs(base.exponent) + 1) * fabs(y) < 400:
        return Scaled(pow(x, y), 0)
    if fabs(y) > 1900:
        root = scaled_power(x, y / 2)
        return scaled_product(root, root)
    if base.mantissa < M_SQRT1_2:
        base = Scaled(2 * base.mantissa, base.exponent - 1)
    cdef double twos = floor(base.exponent * y)
    return normalised(pow(base.mantissa, y) * exp2(fma(base.exponent, y, -twos)), twos)


cdef inline double complex from_parts(double real, double imag) noexcept nogil:
    cdef double complex z = 0  # real + 1j * imag would turn an infinite part into NaN
    z.real = real
    z.imag = imag
    return z


cdef inline number times(number z, double factor) noexcept nogil:
    if number is double:
        return z * factor
    else:
        return from_parts(z.real * factor, z.imag * factor)


cdef inline double size(number z) noexcept nogil:
    """|z| to within a factor of the square root of 2."""
    if number is double:
        return fabs(z)
    else:
        return fabs(z.real) + fabs(z.imag)


cdef inline double modulus(double complex z) noexcept nogil:
    cdef double rough = size(z)
    if z.imag == 0:
        return rough
    if 1e-150 < rough < 1e150:
        return sqrt(z.real * z.real + z.imag * z.imag)
    return hypot(z.real, z.imag)


cdef inline number reciprocal(number z) noexcept nogil:
    """1/z, for a z whose square is in range."""
    if number is double:
        return 1 / z
    else:
        return times(z.conjugate(), 1 / (z.real * z.real + z.imag * z.imag))


cdef inline double complex complex_exp(double complex z) noexcept nogil:
    return times(from_parts(cos(z.imag), sin(z.imag)), exp(z.real))


cdef inline double complex complex_log(double complex z) noexcept nogil:
    return from_parts(log(modulus(z)), atan2(z.imag, z.real))


cdef inline double complex rotation(double half_turns) noexcept nogil:
    """exp(i pi half_turns)."""
    cdef double quarters = floor(2 * half_turns + 0.5)
    cdef double angle = M_PI * (half_turns - quarters / 2)
    cdef double complex z = 1
    if angle != 0:
        z = from_parts(cos(angle), sin(angle))
    quarters -= 4 * floor(quarters / 4)
    if quarters == 1 or quarters == 3:
        z = from_parts(-z.imag, z.real)
    return -z if quarters >= 2 else z


cdef inline double sin_pi(Pair x) noexcept nogil:
    """sin(pi x), with full relative accuracy next to its zeros."""
    cdef double whole = floor(x.high + 0.5)
    cdef double sine = sin(M_PI * ((x.high - whole) + x.low))
    return sine if whole == 2 * floor(whole / 2) else -sine


cdef inline double complex complex_expm1(double complex z) noexcept nogil:
    cdef double half_sine = sin(z.imag / 2)
    return from_parts(expm1(z.real) * cos(z.imag) - 2 * half_sine * half_sine, exp(z.real) * sin(z.imag))


cdef inline double complex complex_log1p(double complex z) noexcept nogil:
    return from_parts(log1p(z.real * (2 + z.real) + z.imag * z.imag) / 2, atan2(z.imag, 1 + z.real))


# ---- The reciprocal of the gamma function, of an argument held in two doubles.

cdef double STIRLING_FROM = 20  # six terms of Stirling's series then leave 1e-19
cdef double LARGEST = 1e6       # beyond this no power of a double can bring a term back into range

# (1/Gamma(1 + t) - 1) / t on [-1/2, 1/2] to 6e-19, highest power first: mpmath.chebyfit with 16 terms.
cdef double[16] NEAR_ONE = [
    5.1041498417163275e-09, 4.939580133523849e-09, -2.056750434568255e-07, 1.1335045480626792e-06,
    -1.250484796492716e-06, -2.01349556850396e-05, 0.0001280502813722699, -0.00021524166229467653,
    -0.0011651675917944975, 0.007218943245911072, -0.00962197152787899, -0.04219773455552084,
    0.1665386113822915, -0.042002635034095515, -0.6558780715202539, 0.5772156649015329,
]


cdef inline Scaled by_recurrence(double x) noexcept nogil:
    cdef double product = 1, odd = 0, even = 0
    cdef int i
    while x > 1.5:
        x -= 1
        product *= x
    x -= 1
    for i in range(0, 16, 2):
        odd = odd * (x * x) + NEAR_ONE[i]
        even = even * (x * x) + NEAR_ONE[i + 1]
    return Scaled((1 + x * (even + x * odd)) / product, 0)


cdef inline Scaled by_stirling(double x) noexcept nogil:
    cdef double w = 1 / (x * x)
    cdef double c = (
        1 / 12. - w * (1 / 360. - w * (1 / 1260. - w * (1 / 1680. - w * (1 / 1188. - w * 691 / 360360.))))
    ) / x
    cdef double correction = 1 - c * (1 - c / 2 * (1 - c / 3 * (1 - c / 4 * (1 - c / 5 * (1 - c / 6)))))
    cdef Scaled power = scaled_power(x, 0.5 - x), growth = scaled_exp(x)
    return Scaled(
        power.mantissa * growth.mantissa * (0.3989422804014327 * correction),  # 1 / sqrt(2 pi)
        power.exponent + growth.exponent,
    )


cdef inline Scaled from_one_half(Pair x) noexcept nogil:
    if not x.high < LARGEST:
        x = Pair(LARGEST, 0)
    cdef Scaled result = by_recurrence(x.high) if x.high < STIRLING_FROM else by_stirling(x.high)
    if fabs(x.low) > 2e-17:  # the bracket is the digamma function to 4%, which is plenty
        result.mantissa -= result.mantissa * x.low * (log(x.high + 0.5) - 1 / x.high)
    return result


# 1 / Gamma(x) to a few units of roundoff, without overflow, and with full relative accuracy next to its zeros.
# It is the product of a smooth positive envelope, which is returned, and `sine`, which is 1 for x >= 1/2 and
# sin(pi x) below.
cdef Scaled reciprocal_gamma(Pair x, double* sine) noexcept nogil:
    if not x.high < 0.5:
        sine[0] = 1
        return from_one_half(x)
    sine[0] = sin_pi(x)
    cdef Scaled mirrored = from_one_half(subtract_from(1, x))
    return normalised(1 / (M_PI * mirrored.mantissa), -mirrored.exponent)
