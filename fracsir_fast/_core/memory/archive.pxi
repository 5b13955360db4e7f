# Writing and reading a state as doubles.

cdef void archive(Archive* a, void* values, ptrdiff_t count) noexcept nogil:
    if not a.has_failed and a.used + count > a.size:
        a.has_failed = a.is_reading or not resize(&a.values, 2 * (a.used + count) * sizeof(double))
        a.size = a.size if a.has_failed else 2 * (a.used + count)
    if a.has_failed:
        return
    if a.is_reading:
        copy(<double*>values, a.values + a.used, count)
    else:
        copy(a.values + a.used, <double*>values, count)
    a.used += count


cdef void archive_integer(Archive* a, int* value, double least, double most) noexcept nogil:
    """The limits keep a damaged state from leading past the end of an array."""
    cdef double number = value[0]
    archive(a, &number, 1)
    a.has_failed |= a.is_reading and not least <= number <= most
    if not a.has_failed:
        value[0] = <int>number


cdef inline void archive_count(Archive* a, int* count) noexcept nogil:
    """Of things that follow in the archive."""
    archive_integer(a, count, 0, min(a.size - a.used, 1 << 30))
