# All but the fastest modes of a LagWeights, replaced by one row of proxies for PERIOD samples at a time.
#
# Over so few lags, (1 - loss)^lag is to rounding a polynomial in a slow mode's loss. So each slow mode is a
# fixed combination of LANES proxy modes, whose losses are Chebyshev points. The proxies take the samples, and
# hand them to the slow modes once a period. A sample then costs the same however long the run is.


cdef enum:
    PERIOD = 256     # the fastest slow mode loses under 0.007 a sample, and is then interpolated to 1e-17
    FAST_MODES = 32


cdef void plan_slow_modes(SlowModes* slow, const LagWeights* weights) noexcept nogil:
    cdef int k, proxy, other
    cdef double share, loss
    slow.count = weights.used - FAST_MODES
    fill(slow.basis, 0, MAX_MODES * LANES)
    for proxy in range(LANES):
        slow.losses[proxy] = weights.losses[slow.count - 1] * sin(M_PI / 2 * proxy / (LANES - 1)) ** 2
    for k in range(slow.count):
        loss = weights.losses[k]
        slow.lost[k] = lost_after(loss, PERIOD)
        for proxy in range(LANES):
            share = 1
            for other in range(LANES):
                if other != proxy:
                    share *= (loss - slow.losses[other]) / (slow.losses[proxy] - slow.losses[other])
            slow.basis[k * LANES + proxy] = share


# Leave `weights` with the proxies and then the fast modes. The slow ones' go to `amplitudes`.
cdef void fold_weights(const SlowModes* slow, LagWeights* weights, double* amplitudes) noexcept nogil:
    copy(amplitudes, weights.amplitudes, slow.count)
    simd.combine(weights.amplitudes, ZEROS, slow.basis, LANES, amplitudes, slow.count)
    copy(weights.losses, slow.losses, LANES)
    copy(&weights.amplitudes[LANES], &weights.amplitudes[slow.count], FAST_MODES)
    copy(&weights.losses[LANES], &weights.losses[slow.count], FAST_MODES)
    weights.used = LANES + FAST_MODES
    fill(&weights.amplitudes[weights.used], 0, MAX_MODES - weights.used)
    fill(&weights.losses[weights.used], 0, MAX_MODES - weights.used)


# At the end of a period, empty the `proxies` into the `modes`. `carried` becomes the modes' weighted sum, as
# amounts that decay like the proxies.
cdef void end_period(const SlowModes* slow, const double* amplitudes, double* proxies, double* carried,
                     double* modes) noexcept nogil:
    cdef double[MAX_MODES] gains, weighted
    cdef int k
    for k in range((slow.count + LANES - 1) // LANES):
        fill(&gains[k * LANES], 0, LANES)
        simd.row_dots(&gains[k * LANES], &slow.basis[k * LANES * LANES], proxies)
    for k in range(slow.count):
        modes[k] += gains[k] - slow.lost[k] * modes[k]
        weighted[k] = amplitudes[k] * modes[k]
    fill(proxies, 0, LANES)
    simd.combine(carried, ZEROS, slow.basis, LANES, weighted, slow.count)
