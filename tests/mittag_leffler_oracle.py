"""The Mittag-Leffler function in mpmath: the defining series, or else Hankel loops round its singularities."""

import math

import mpmath as mp

DIGITS = 60


def series(z, alpha, beta, gamma):
    """E and z E', with as many digits as the cancellation takes."""
    radius = float(abs(z) ** (1 / alpha))
    digits = 40 + int(0.45 * min(radius, 1000))
    while True:
        with mp.workdps(digits):
            value = slope = largest = k = 0
            weight, small = mp.mpf(1), mp.mpf(10) ** -digits
            while weight:
                term = weight * mp.rgamma(alpha * k + beta)
                value, slope, largest = value + term, slope + k * term, max(largest, abs(term))
                is_falling = alpha * k + beta > radius or abs(z) < 0.9
                if term and is_falling and k > 3 and abs(term) < small * largest:
                    break
                weight *= z * (gamma + k) / (k + 1)
                k += 1
            if max(abs(value), abs(slope)) >= 1e25 * small * largest:
                return value, slope
        digits *= 2


def hankel_loop(transform, vertex, depth):
    """Invert a pair of Laplace transforms at time 1, by the trapezoid rule on a parabola."""
    step = mp.mpf(6) / depth
    value = slope = 0
    count = int(math.sqrt(depth / vertex + 1) / step)
    for k in range(-count, count + 1):
        root = mp.mpc(1, k * step)
        first, second = transform(vertex * root**2)
        weight = mp.exp(vertex * root**2) * root * vertex * step / mp.pi
        value, slope = value + first * weight, slope + second * weight
    return value, slope


def round_origin(z, alpha, beta, gamma, depth):
    def transform(s):
        gap = 1 - z * s**-alpha
        # Of the two forms, take the one whose branch cut the loop does not cross.
        if abs(mp.arg(z)) > mp.pi * alpha or abs(z * s**-alpha) < 1:
            whole = s**-beta * gap**-gamma
        else:
            whole = s ** (alpha * gamma - beta) * (-z) ** -gamma * (1 - s**alpha / z) ** -gamma
        return whole, whole * gamma * (1 - gap) / gap

    return hankel_loop(transform, max(4, beta), depth)


def inverse_powers(z, alpha, beta, gamma, radius):
    """The loop round the origin, term by term."""
    value = slope = k = 0
    weight = (-z) ** -gamma
    while weight and alpha * k < radius:
        argument = beta - alpha * (gamma + k)
        term = weight * mp.rgamma(argument)
        value, slope = value + term, slope - (gamma + k) * term
        if argument < 0 and abs(weight) * mp.gamma(1 - argument) < 1e-40 * abs(value):
            break
        if argument < -1000 and not value:
            break
        weight *= (gamma + k) / (k + 1) / z
        k += 1
    return value, slope


def round_singularity(centre, alpha, beta, gamma, depth):
    def transform(w):
        u = w / centre
        rise = mp.expm1(alpha * mp.log1p(u))
        whole = w**-gamma * (1 + u) ** (alpha * gamma - beta) * (rise / (alpha * u)) ** -gamma
        return whole, whole * gamma / rise

    if gamma == 1:
        return 1, (centre + 1 - beta) / alpha
    return hankel_loop(transform, max(4, gamma), depth)


def value_and_slope(z, alpha, beta, gamma):
    if z == 0:
        return mp.rgamma(beta), 0
    depth = float(110 + 4 * abs(beta) + 4 * abs(gamma) * max(alpha, 1) - 2.3 * mp.log10(min(alpha, 1)))
    radius, angle = abs(z) ** (1 / alpha), mp.arg(z) / mp.pi
    windings = [
        angle + 2 * j for j in range(-int(alpha) - 1, int(alpha) + 2) if -alpha < angle + 2 * j <= alpha
    ]
    is_far = radius > 1.5 * depth * max(1, alpha)
    is_polynomial = gamma <= 0 and gamma == int(gamma)
    if abs(z) < 0.7 or is_polynomial or (not is_far and (windings or radius < 30 * alpha)):
        return series(z, alpha, beta, gamma)
    if is_far and abs(z) > 2:
        value, slope = inverse_powers(z, alpha, beta, gamma, radius)
    else:
        value, slope = round_origin(z, alpha, beta, gamma, depth)
    for winding in windings:
        log_centre = mp.log(abs(z)) / alpha + 1j * mp.pi * winding / alpha
        centre = radius * mp.expjpi(winding / alpha)
        near, near_slope = round_singularity(centre, alpha, beta, gamma, depth)
        # Past 1e6 it overflows or vanishes in doubles anyway, and mpmath would labour over the exponent.
        exponent = mp.mpc(max(-1e6, min(centre.real, 1e6)), centre.imag if radius < 1e30 else 0)
        factor = mp.exp(exponent + (gamma - beta) * log_centre) * alpha**-gamma
        value, slope = value + factor * near, slope + factor * near_slope
    return value, slope


def reference(z, alpha, beta=1, gamma=1, derivative=False):
    """The value as an mpmath number, and the scale max(|E|, |z E'|) that errors are measured against."""
    with mp.workdps(DIGITS + int(abs(beta) + abs(gamma) - math.log10(min(alpha, 1)))):
        z, alpha, beta, gamma = mp.mpmathify(z), mp.mpf(alpha), mp.mpf(beta), mp.mpf(gamma)
        factor = 1
        if derivative:
            factor, beta, gamma = gamma, beta + alpha, gamma + 1
        value, slope = value_and_slope(z, alpha, beta, gamma)
        if z.imag == 0:
            value, slope = mp.re(value), mp.re(slope)
        return factor * value, abs(factor) * max(abs(value), abs(slope))


def error(got, z, alpha, beta=1, gamma=1, derivative=False):
    """The relative error over max(1, condition number). Right overflow and underflow count as none."""
    want, scale = reference(z, alpha, beta, gamma, derivative)
    if math.isinf(got.real) or math.isinf(got.imag):
        is_right = abs(want) > 1.7e308 and (want.imag != 0 or want.real * got.real > 0)
        return 0.0 if is_right or scale > 1e14 * abs(want) else math.inf
    return float(abs(mp.mpmathify(got) - want) / max(scale, 2.3e-308))
