# The reciprocal of the gamma function, of an argument held in two doubles.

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
