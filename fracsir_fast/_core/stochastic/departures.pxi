# The people in one compartment whose stays will end, as a binary heap by the time at which they leave.


cdef struct Departure:
    double time
    int target


cdef struct Departures:  # all zero when empty
    Departure* heap
    ptrdiff_t count, capacity


cdef inline double first_time(const Departures* d) noexcept nogil:
    return d.heap[0].time if d.count else INFINITY


cdef inline void lift(Departures* d, ptrdiff_t hole, Departure person) noexcept nogil:
    while hole > 0 and person.time < d.heap[(hole - 1) >> 1].time:
        d.heap[hole] = d.heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    d.heap[hole] = person


cdef inline bint schedule(Departures* d, Departure person) noexcept nogil:
    """False if there is no memory."""
    if d.count == d.capacity:
        d.capacity = 2 * d.capacity + 64
        if not resize(&d.heap, d.capacity * sizeof(Departure)):
            return False
    d.count += 1
    lift(d, d.count - 1, person)
    return True


cdef inline void remove(Departures* d, ptrdiff_t hole) noexcept nogil:
    """The hole sinks to a leaf, and the last person rises from there."""
    cdef ptrdiff_t child = 2 * hole + 1
    d.count -= 1
    if hole == d.count:
        return
    while child < d.count:
        child += d.heap[child + 1].time < d.heap[child].time and child + 1 < d.count
        d.heap[hole] = d.heap[child]
        hole, child = child, 2 * child + 1
    lift(d, hole, d.heap[d.count])
