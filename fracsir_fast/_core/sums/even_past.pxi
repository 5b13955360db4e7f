# The past of one row under an EvenKernel. It is a fixed count of numbers, starts as zeros, and is linear in
# the row's f: the window's samples, then for each level the response at the nodes of its present block, and the
# masses at the nodes of its last 2 gap + 2 blocks.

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
