# A tabulated kernel or a fixed time, as weights on an f that is constant over each of many even steps.
#
# The last few blocks of LANES steps are weighed step by step. Older blocks double in width from level to level,
# and act on the present block of their level through the kernel at the nodes of both. It is the fast multipole
# method with interpolation (Fong and Darve 2009), in the causal form of Doelz, Egger and Shashkov (2021).

cdef double TAIL = 70            # a law ends where the logarithm of the chance of staying on is minus this
cdef double MAX_FALL = 10       # of the kernel's logarithm over a block: interpolation then keeps its sign
cdef double MAX_TILT = 4        # growth * width that LANES masses integrate to rounding
cdef double MAX_WINDOW = 2.0 ** 27  # steps, or a GiB
cdef double ROUGH = 1e-7         # a last Legendre coefficient, beside the kernel's size
cdef double WHOLE = 1e-12        # a time so near to a whole number of steps is meant to be one
cdef double LONG_AGO = 1e30      # steps


cdef double find_gap(const Law* law) noexcept nogil:
    """By the slope of the kernel's logarithm against that of the age. It is steepest where the law ends."""
    cdef double steepest = 0
    if law.kernel == GAMMA:
        steepest = TAIL + sqrt(2 * TAIL * law.first)
    elif law.kernel == WEIBULL:
        steepest = TAIL * law.first
    elif law.kernel == LOGNORMAL:
        steepest = sqrt(2 * TAIL) / law.second + MAX_FALL
    elif law.kernel != TEMPERED_POWER:  # it may fall exponentially until a power takes over, above rounding
        steepest = 4 * MAX_FALL
    return max(floor(steepest / MAX_FALL), 1.0) + 1


cdef double find_reach(Law* law, double h) noexcept nogil:
    cdef double steps = 1
    if law.kernel in (TEMPERED_POWER, SYMBOL, MITTAG_LEFFLER):
        return INFINITY
    while steps < LONG_AGO and (steps * h <= law.mean or
                                log_kernel(law, steps * h) + (0 if law.survival else log(steps * h)) > -TAIL):
        steps *= 2
    return steps


cdef inline double total(const double* masses) noexcept nogil:
    cdef double result = 0
    cdef int node
    for node in range(LANES):
        result += masses[node]
    return result


cdef Response delay_weight(const EvenKernel* k, double lag) noexcept nogil:
    """The mean serves for the end too: half a step late wherever the time falls, so the error falls evenly."""
    cdef double overlap = max(1 - fabs(k.reach - lag), 0.0)
    if k.form == SURVIVAL:
        return Response(0, k.h * min(max(k.reach - lag, 0.0), 1.0))
    return Response(overlap, overlap)


cdef void weigh_window(EvenKernel* k) noexcept nogil:
    cdef double[LANES] masses
    cdef double carried = 0, later
    cdef Response weight
    cdef ptrdiff_t lag
    k.first = k.window + 1
    for lag in range(k.window + 1):
        if k.is_delay:
            weight = delay_weight(k, lag)
        else:
            find_masses(&k.table, lag * k.h, k.h, 0, 0, masses)
            later = simd.dot(masses, radau.nodes, LANES)
            weight.end = total(masses)
            weight.mean, carried = carried + (weight.end - later), later
        if lag == 0:
            k.own = weight
        elif weight.mean != 0 or weight.end != 0:
            k.means[k.window - lag], k.ends[k.window - lag] = weight.mean, weight.end
            k.first, k.last = min(k.first, lag), lag


cdef bint weigh_blocks(EvenKernel* k) noexcept nogil:
    """Whether the kernel is smooth enough for them. A law's gap makes sure of that."""
    cdef double[LANES] series
    cdef double* column = k.transfers
    cdef double width, near, size = 0
    cdef const Panel* panel
    cdef ptrdiff_t distance
    cdef int level, source, node
    for level in range(k.levels):
        width = ldexp(LANES * k.h, level)
        for distance in range(k.gap + 1, 2 * k.gap + 2):
            for source in range(LANES):
                near = (distance - radau.nodes[source]) * width
                panel = panel_at(&k.table, near)
                if near + width <= panel.top:
                    weigh(panel, near, width, radau.nodes, 0, column)
                else:
                    for node in range(LANES):
                        column[node] = kernel_at(&k.table, near + width * radau.nodes[node])
                for node in range(LANES):
                    column[node] *= k.h if distance <= 1 + k.reach * k.h / width else 0
                if k.table.law.kernel == SYMBOL:
                    apply(series, ZEROS, radau.to_legendre, column)
                    size = max(size, max(fabs(series[0]), fabs(k.own.end)))
                    if not fabs(series[LANES - 1]) + fabs(series[LANES - 2]) <= ROUGH * size:
                        return False
                column += LANES
    return True


cdef Status open_kernel(EvenKernel* k, const Equations* equations, int kernel, int form, double order,
                        const double* arguments, double h, double steps, bint direct) noexcept nogil:
    cdef double gap = INFINITY, window
    cdef bint has_grown = not isnan(arguments[GROWTH]), is_density = form in (DENSITY, LAGGED)
    k.form, k.is_delay, k.h = form, kernel == DELAY, h
    if k.is_delay:
        k.reach = arguments[0] / h
        if fabs(k.reach - rint(k.reach)) <= WHOLE * k.reach:
            k.reach = rint(k.reach)
    else:
        if open_table(&k.table, equations, kernel, form == SURVIVAL, order, arguments) != OK:
            return NO_MEMORY
        if is_density and open_table(&k.survival, equations, kernel, True, order, arguments) != OK:
            return NO_MEMORY
        k.reach, gap = find_reach(&k.table.law, h), INFINITY if direct else find_gap(&k.table.law)
    window = min(k.reach + 1, steps)
    while ldexp(gap * LANES, k.levels) < window:
        k.levels += 1
    window = LANES * (gap + 1 if k.levels else ceil(window / LANES))
    if not window <= MAX_WINDOW:
        return NO_MEMORY
    k.window, k.gap = <ptrdiff_t>window, <ptrdiff_t>min(gap, window)
    k.means = <double*>calloc(2 * k.window + k.levels * (k.gap + 1) * SQUARE, sizeof(double))
    if k.means == NULL:
        return NO_MEMORY
    k.ends, k.transfers = k.means + k.window, k.means + 2 * k.window
    k.table.horizon = k.survival.horizon = h * (LONG_AGO if has_grown else 1.001 * ldexp(window + 1, k.levels))
    weigh_window(k)
    cdef bint is_smooth = weigh_blocks(k)
    return k.table.status if is_smooth or k.table.status != OK else TOO_NOISY


cdef void close_kernel(EvenKernel* k) noexcept nogil:
    close_table(&k.table)
    close_table(&k.survival)
    free(k.means)


cdef Response cohort_response(EvenKernel* k, double number) noexcept nogil:
    cdef double[LANES] masses
    cdef Response weight
    if k.is_delay:  # a Dirac mass is spread over the first step, for the same reason
        weight = delay_weight(k, number)
        return Response(weight.mean / k.h, weight.end / k.h if k.form == SURVIVAL else 0)
    if number > k.reach:
        return Response(0, 0)
    if number < 0:
        return Response(0, 1 if k.form == SURVIVAL else kernel_at(&k.table, WHOLE * k.h))
    if k.form == SURVIVAL:
        return Response(0, kernel_at(&k.table, (number + 1) * k.h))
    find_masses(&k.table, number * k.h, k.h, 0, 0, masses)
    return Response(total(masses) / k.h, kernel_at(&k.table, (number + 1) * k.h))


cdef inline double entered(double growth, double time) noexcept nogil:
    """In so long a time before the start."""
    return 0 if time <= 0 else -expm1(-growth * time) / growth if growth else time


cdef double weigh_earlier(EvenKernel* k, double age, double growth) noexcept nogil:
    """The integral over u > 0 of the kernel at age + u, times exp(-growth u)."""
    cdef double[LANES] masses
    cdef double back = 0, result = 0, width, part = INFINITY
    cdef int node
    if growth == 0 and k.form != SURVIVAL:
        return kernel_at(&k.survival, age) if age else 1
    while -600 < growth * back < TAIL and age + back < k.table.horizon / 8 and (
            part > 1e-17 * result or age + back < k.table.law.mean < INFINITY):
        width, part = min(max(3 * (age + back), k.h), MAX_TILT / fabs(growth)), 0
        find_masses(&k.table, age + back, width, 0, 0, masses)
        for node in range(LANES):
            part += masses[node] * exp(-growth * (back + width * radau.nodes[node]))
        result += part
        back += width
    return result


cdef Response growth_response(EvenKernel* k, double number, double growth) noexcept nogil:
    cdef double[LANES] masses
    cdef double remaining = (k.reach - number - 1) * k.h, end, mean
    cdef int node
    if number > k.reach and (growth >= 0 or k.is_delay):
        return Response(0, 0)
    if k.is_delay and k.form == SURVIVAL:
        return Response(0, entered(growth, remaining))
    if k.is_delay:
        mean = exp(-growth * max(remaining, 0.0)) * entered(growth, k.h + min(remaining, 0.0)) / k.h
        return Response(mean, mean if number >= 0 else exp(-growth * remaining))
    end = weigh_earlier(k, (number + 1) * k.h, growth)
    if k.form == SURVIVAL or number < 0:
        return Response(0, end)
    find_masses(&k.table, number * k.h, k.h, 0, 0, masses)
    mean = end * entered(growth, k.h)
    for node in range(LANES):
        mean += masses[node] * entered(growth, k.h * radau.nodes[node])
    return Response(mean / k.h, end)


# ---- The past of one row under an EvenKernel. It is a fixed count of numbers, starts as zeros, and is linear
# in the row's f: the window's samples, then for each level the response at the nodes of its present block, and
# the masses at the nodes of its last 2 gap + 2 blocks.

cdef double[LANES][LANES] STEP_MEANS, STEP_ENDS  # by step of a block: of the polynomial of each node
cdef double[2][SQUARE] TO_PARENT, TO_CHILD       # of masses and of values, for the earlier and the later half


cdef inline double weigh_samples(const EvenKernel* k, const double* weights, const double* samples,
                                 long long number, ptrdiff_t oldest) noexcept nogil:
    cdef ptrdiff_t count = oldest - k.first + 1, place = (number - oldest) % k.window
    cdef ptrdiff_t run = min(count, k.window - place)  # the samples are a ring
    weights += k.window - oldest
    return simd.dot(weights, samples + place, run) + simd.dot(weights + run, samples, count - run)


cdef Response recall_past(const EvenKernel* k, const double* past, long long number) noexcept nogil:
    cdef int phase = number % LANES
    cdef ptrdiff_t oldest = min(number, min(k.last, k.gap * LANES + phase))
    cdef Response response = Response(0, 0)
    if k.levels:
        response.mean = simd.dot(STEP_MEANS[phase], past + k.window, LANES)
        response.end = simd.dot(STEP_ENDS[phase], past + k.window, LANES)
    if oldest >= k.first:
        response.end += weigh_samples(k, k.ends, past, number, oldest)
        if k.form != SURVIVAL:
            response.mean += weigh_samples(k, k.means, past, number, oldest)
    return response


cdef inline double* values_at(const EvenKernel* k, double* past, int level) noexcept nogil:
    return past + k.window + level * level_size(k)


cdef inline double* masses_at(const EvenKernel* k, double* past, int level, long long block) noexcept nogil:
    return values_at(k, past, level) + (1 + block % (2 * k.gap + 2)) * LANES


cdef void enter_block(const EvenKernel* k, double* past, int level, long long block) noexcept nogil:
    """Its parent has the response to all that is older than the parent's own gap."""
    cdef double* values = values_at(k, past, level)
    cdef const double* transfer = k.transfers + level * (k.gap + 1) * SQUARE
    cdef long long distance
    if level + 1 < k.levels:
        apply(values, ZEROS, TO_CHILD[block & 1], values_at(k, past, level + 1))
    else:
        fill(values, 0, LANES)
    for distance in range(k.gap + 1, min(2 * k.gap + (block & 1), block) + 1):
        apply(values, values, transfer, masses_at(k, past, level, block - distance))
        transfer += SQUARE


cdef void extend_past(const EvenKernel* k, double* past, long long number, double sample) noexcept nogil:
    cdef long long block = (number + 1) // LANES  # the one that comes next
    cdef int level = 0
    cdef double* masses
    past[number % k.window] = sample
    if k.levels == 0 or (number + 1) % LANES:
        return
    apply(masses_at(k, past, 0, block - 1), ZEROS, &STEP_MEANS[0][0], past + (number + 1 - LANES) % k.window)
    while level + 1 < k.levels and not block >> level & 1:
        masses = masses_at(k, past, level + 1, (block >> level + 1) - 1)
        apply(masses, ZEROS, TO_PARENT[0], masses_at(k, past, level, (block >> level) - 2))
        apply(masses, masses, TO_PARENT[1], masses_at(k, past, level, (block >> level) - 1))
        level += 1
    while level >= 0:
        enter_block(k, past, level, block >> level)
        level -= 1


cdef void build_tables() noexcept nogil:
    cdef double[SQUARE] basis
    cdef int step, node, half
    for step in range(LANES):
        basis_at(step / <double>LANES, 1.0 / LANES, basis)
        for node in range(LANES):
            STEP_MEANS[step][node] = simd.dot(&basis[node * LANES], radau.weights, LANES)
            STEP_ENDS[step][node] = basis[node * LANES + LANES - 1]
    for half in range(2):
        moving_matrix(0.5 * half, 0.5, TO_PARENT[half])
        basis_at(0.5 * half, 0.5, TO_CHILD[half])


build_tables()
