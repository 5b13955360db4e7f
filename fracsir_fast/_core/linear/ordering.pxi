# The order of a sparse elimination and its fill, by minimum degree on the graph of J and its transpose.
#
# Eliminating a row joins all its neighbours. Doing just that to the graph takes less time than one
# factorisation. If whole factors would be too dear, only rows with few neighbours join them, and the factors
# are incomplete.

cdef double MAX_WORK = 2000     # of a factorisation, an entry of the graph: beyond it, iterating is cheaper
cdef double MAX_FILL = 1e7      # entries of L. The factors then take 2.6 GB
cdef int FEW_NEIGHBOURS = 12
cdef double HUB = 10            # times the root of the size: a row with more neighbours goes last, unsearched


cdef struct Vertex:
    int* neighbours     # NULL for a hub
    int degree, room
    int before, after   # in the ring of those with its degree
    int mark


cdef inline void enter_ring(Vertex* graph, int size, int v) noexcept nogil:
    """Put a vertex in the ring of its degree. The vertices from `size` on are the heads of the rings."""
    cdef int head = size + graph[v].degree
    graph[v].before, graph[v].after = head, graph[head].after
    graph[graph[v].after].before = graph[head].after = v


cdef inline void leave_ring(Vertex* graph, int v) noexcept nogil:
    graph[graph[v].before].after, graph[graph[v].after].before = graph[v].after, graph[v].before


cdef bint build_graph(Vertex* graph, const Pattern* symmetric) noexcept nogil:
    cdef int size = symmetric.size, v, k
    for v in range(size, 2 * size):
        graph[v].before = graph[v].after = v
    for v in range(size - 1, -1, -1):
        graph[v].room = symmetric.starts[v + 1] - symmetric.starts[v] + 1
        if graph[v].room > HUB * sqrt(size):
            continue
        if not resize(&graph[v].neighbours, graph[v].room * sizeof(int)):
            return False
        for k in range(symmetric.starts[v], symmetric.starts[v + 1]):
            graph[v].neighbours[graph[v].degree] = symmetric.places[k]
            graph[v].degree += symmetric.places[k] != v
        enter_ring(graph, size, v)
    return True


cdef bint pass_neighbours(Vertex* graph, int gone, int v, bint joins) noexcept nogil:
    """Take an eliminated vertex from v's neighbours and, if it `joins` them, add its own.

    Any vertex that has v's mark is, or was, next to v.
    """
    cdef Vertex* own = graph + v
    cdef int k, other, degree = 0, added = graph[gone].degree if joins else 0
    if own.degree + added > own.room:
        own.room = 2 * (own.degree + added)
        if not resize(&own.neighbours, own.room * sizeof(int)):
            return False
    own.mark = v + 1
    for k in range(own.degree):
        other = own.neighbours[degree] = own.neighbours[k]
        graph[other].mark = v + 1
        degree += other != gone
    for k in range(added):
        other = own.neighbours[degree] = graph[gone].neighbours[k]
        degree += graph[other].mark != v + 1
    own.degree = degree
    return True


cdef bint eliminate_graph(SparseFactors* f, Vertex* graph, double max_work, bint is_whole) noexcept nogil:
    """Set the order, and the columns of L. The work is left at 0 if either limit would be passed."""
    cdef int size = f.lower.size, done = 0, degree = 0, v, k, other
    cdef size_t room = 0
    cdef int* starts = f.lower.starts
    cdef double work = size, left, ahead
    memset(f.positions, -1, size * sizeof(int))
    while True:
        while degree < size - done - 1 and graph[size + degree].after >= size:
            degree += 1
        left = size - done
        ahead = left - degree / 2.0 if is_whole or degree == left - 1 else 1  # columns, if the degree stays so
        if starts[done] + ahead * degree > MAX_FILL or is_whole and work + ahead * degree * degree > max_work:
            return True
        if degree == left - 1:  # only hubs are left, or all are neighbours
            break
        v = graph[size + degree].after
        leave_ring(graph, v)
        if <size_t>starts[done] + degree >= room:
            room = 2 * <size_t>starts[done] + size
            if not resize(&f.lower.places, room * sizeof(int)):
                return False
        memcpy(f.lower.places + starts[done], graph[v].neighbours, degree * sizeof(int))
        f.order[done], f.positions[v], starts[done + 1] = v, done, starts[done] + degree
        for k in range(degree):
            other = graph[v].neighbours[k]
            if graph[other].neighbours != NULL:
                leave_ring(graph, other)
                if not pass_neighbours(graph, v, other, is_whole or degree <= FEW_NEIGHBOURS):
                    return False
                enter_ring(graph, size, other)
        done, work, degree = done + 1, work + <double>degree * degree, max(degree - 1, 0)
    if not resize(&f.lower.places, <size_t>(starts[done] + left * left / 2 + 1) * sizeof(int)):
        return False
    k = done
    for v in range(size):
        if f.positions[v] < 0:
            f.order[k], f.positions[v] = v, k
            k += 1
    for k in range(done, size):
        memcpy(f.lower.places + starts[k], f.order + k + 1, (size - k - 1) * sizeof(int))
        starts[k + 1] = starts[k] + size - k - 1
    f.work = work + left * left * left / 3
    return True


cdef bint order_rows(SparseFactors* f, const Pattern* symmetric, bint is_whole) noexcept nogil:
    cdef int size = symmetric.size, v
    cdef Vertex* graph = <Vertex*>calloc(2 * <size_t>size, sizeof(Vertex))
    if graph == NULL:
        return False
    cdef bint has_room = build_graph(graph, symmetric) and eliminate_graph(
        f, graph, MAX_WORK * (symmetric.starts[size] + size), is_whole)
    for v in range(size):
        free(graph[v].neighbours)
    free(graph)
    return has_room


cdef void renumber(Pattern* p, const int* numbers) noexcept nogil:
    cdef int k
    for k in range(p.starts[p.size]):
        p.places[k] = numbers[p.places[k]]


cdef bint plan_factors(SparseFactors* f, const Pattern* columns) noexcept nogil:
    cdef Pattern rows = Pattern(0, NULL, NULL), symmetric = rows
    cdef size_t size = columns.size, fill
    close_factors(f)
    cdef bint has_room = (resize(&f.order, 2 * size * sizeof(int)) and open_pattern(&f.lower, columns.size, 0)
                          and transpose(columns, &rows) and unite(columns, &rows, &symmetric))
    if has_room:
        f.positions = f.order + size
        has_room = order_rows(f, &symmetric, True) and (f.work > 0 or order_rows(f, &symmetric, False))
    close_pattern(&rows)
    close_pattern(&symmetric)
    if not has_room or f.work == 0:
        return has_room
    renumber(&f.lower, f.positions)
    if not transpose(&f.lower, &f.upper):
        return False
    renumber(&f.lower, f.order)
    renumber(&f.upper, f.order)
    fill = f.lower.starts[size]
    f.inverses = <double*>allocate_aligned((size + 2 * fill) * LANES * sizeof(double))
    if f.inverses != NULL:
        f.lower_values, f.upper_values = f.inverses + size * LANES, f.inverses + (size + fill) * LANES
    return f.inverses != NULL


cdef void close_factors(SparseFactors* f) noexcept nogil:
    close_pattern(&f.lower)
    close_pattern(&f.upper)
    free(f.order)
    free_aligned(f.inverses)
    memset(f, 0, sizeof(SparseFactors))
