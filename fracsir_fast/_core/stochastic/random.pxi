# Random numbers: a stream for each run, and the times that are drawn from it.
#
# The generator is xoshiro256++ (Blackman and Vigna 2021). Its state is small, so a run opens its own in
# nanoseconds and needs nothing from any other run.


cdef enum:
    LAYERS = 256


cdef inline uint64_t rotated(uint64_t word, int places) noexcept nogil:
    return (word << places) | (word >> (64 - places))


cdef inline uint64_t draw_word(Stream* s) noexcept nogil:
    cdef uint64_t word = rotated(s.a + s.d, 23) + s.a, shifted = s.b << 17
    s.c ^= s.a
    s.d ^= s.b
    s.b ^= s.c
    s.a ^= s.d
    s.c ^= shifted
    s.d = rotated(s.d, 45)
    return word


cdef inline double fraction_of(uint64_t word) noexcept nogil:
    """An odd multiple of 2^-53, so neither 0 nor 1."""
    return <double><int64_t>((word >> 11) | 1) * (1 / 9007199254740992.0)


cdef inline double draw_uniform(Stream* s) noexcept nogil:
    return fraction_of(draw_word(s))


cdef double TAIL = 7.69711747013105  # where the base layer's tail starts, if the top layer is to end at 0
cdef double[LAYERS + 1] widths, heights  # of the ziggurat's layers, from the base up


cdef void stack_layers() noexcept:
    cdef int k
    widths[0], widths[1], heights[1] = TAIL + 1, TAIL, exp(-TAIL)
    for k in range(1, LAYERS - 1):
        heights[k + 1] = heights[k] + widths[0] * heights[1] / widths[k]
        widths[k + 1] = -log(heights[k + 1])
    widths[LAYERS], heights[LAYERS] = 0, 1


stack_layers()


cdef inline double draw_exponential(Stream* s) noexcept nogil:
    """By the ziggurat (Marsaglia and Tsang 2000): a point in one of equal layers that cover the density."""
    cdef uint64_t word = draw_word(s)
    cdef int layer = word & (LAYERS - 1)
    cdef double x = fraction_of(word) * widths[layer]
    return x if x < widths[layer + 1] else finish_exponential(s, layer, x)


cdef inline uint64_t split_mix(uint64_t seed, uint64_t number) noexcept nogil:
    """That output of SplitMix64 (Steele, Lea and Flood 2014), with which xoshiro's authors seed it."""
    cdef uint64_t z = seed + (number + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef Stream open_stream(const uint64_t* key, uint64_t number) noexcept nogil:
    return Stream(split_mix(key[0], number), split_mix(key[1], number), split_mix(key[2], number),
                  split_mix(key[3], number))


cdef double finish_exponential(Stream* s, int layer, double x) noexcept nogil:
    """For the 2% of points that lie beyond the layer above."""
    if layer == 0:
        return TAIL + draw_exponential(s)
    if heights[layer] + draw_uniform(s) * (heights[layer + 1] - heights[layer]) < exp(-x):
        return x
    return draw_exponential(s)


cdef double draw_normal(Stream* s) noexcept nogil:
    """By the polar method (Marsaglia and Bray 1964)."""
    cdef double x = 0, y, square = 1
    while square >= 1:
        x = 2 * draw_uniform(s) - 1
        y = 2 * draw_uniform(s) - 1
        square = x * x + y * y
    return x * sqrt(-2 * log(square) / square)


cdef double draw_gamma(Stream* s, double shape) noexcept nogil:
    """By rejection from a cubed normal (Marsaglia and Tsang 2000). Under 5% are rejected."""
    cdef double d = shape - 1.0 / 3, z, cube, u
    if shape == 1:
        return draw_exponential(s)
    if shape < 1:
        u = draw_uniform(s)
        return draw_gamma(s, shape + 1) * pow(u, 1 / shape)
    while True:
        z = draw_normal(s)
        cube = 1 + z / (3 * sqrt(d))
        cube = cube * cube * cube
        u = draw_uniform(s)
        if cube > 0 and (u < 1 - 0.0331 * z * z * z * z or log(u) < z * z / 2 + d * (1 - cube + log(cube))):
            return d * cube


cdef double draw_mittag_leffler(Stream* s, double order) noexcept nogil:
    """As a mixture of exponentials (Kozubowski and Rachev 1999)."""
    cdef double u = draw_uniform(s)
    return draw_exponential(s) * pow(sin(M_PI * order * (1 - u)) / sin(M_PI * order * u), 1 / order)


# A time of stay, from a Kernel of program.pxd that is a law, and its two arguments.
cdef double draw_stay(Stream* s, int kernel, double first, double second) noexcept nogil:
    if kernel == GAMMA:
        return second * draw_gamma(s, first) if first < 1e300 else first * second  # else it has no width
    if kernel == WEIBULL:
        return second * pow(draw_exponential(s), 1 / first)
    if kernel == LOGNORMAL:
        return exp(first + second * draw_normal(s))
    if kernel == MITTAG_LEFFLER:
        return second * draw_mittag_leffler(s, first)
    return first
