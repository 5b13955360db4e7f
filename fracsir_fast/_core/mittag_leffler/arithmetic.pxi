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
