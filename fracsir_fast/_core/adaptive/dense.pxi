# Dense output: a polynomial of degree LANES per step and row.
#
# A step's record is the start of its segment, its offset from there and its length; then, for each row, the
# value at its start and LANES Chebyshev coefficients. The offset keeps apart steps that follow a jump by less
# than the spacing of floating-point times.


# Evaluate one record at `count` times, into out[row * stride + k]. It may scribble up to k = room - 1.
cdef void evaluate_record(const double* record, int rows, const double* times, ptrdiff_t count, double* out,
                          ptrdiff_t stride, ptrdiff_t room) noexcept nogil:
    cdef double[SQUARE + LANES + 8] space
    cdef double* table = <double*>((<size_t>&space[0] + 63) & ~(<size_t>63))  # on a cache line
    cdef double[LANES] x, values
    cdef double origin = record[ORIGIN], offset = record[OFFSET], length = record[LENGTH]
    cdef ptrdiff_t done = 0, batch, k, row
    while done < count:
        batch = min(count - done, <ptrdiff_t>LANES)
        fill(x, 0, LANES)
        for k in range(batch):
            x[k] = min(2 * ((times[done + k] - origin) - offset) / length - 1, 1.0)
        simd.chebyshev(table, x)
        if done + LANES <= room:
            simd.combine_rows(out + done, NULL, stride, table, LANES, record + HEADER, 1 + LANES, 1 + LANES,
                              rows)
        for row in range(0 if done + LANES <= room else rows):
            simd.combine_rows(values, NULL, 0, table, LANES, record + record_size(row), 0, 1 + LANES, 1)
            copy(out + row * stride + done, values, batch)
        done += batch


cdef inline bint starts_by(const double* record, double t) noexcept nogil:
    return t - record[ORIGIN] >= record[OFFSET]


cdef void interpolate_records(const double* records, ptrdiff_t steps, ptrdiff_t size, int rows,
                              const double* times, ptrdiff_t count, double* out) noexcept nogil:
    cdef ptrdiff_t first = 0, stop, low, high, middle
    while first < count:
        low, high = 0, steps
        while high - low > 1:
            middle = (low + high) // 2
            if starts_by(records + middle * size, times[first]):
                low = middle
            else:
                high = middle
        stop = first + 1
        while (stop < count and starts_by(records + low * size, times[stop])
               and not (high < steps and starts_by(records + high * size, times[stop]))):
            stop += 1
        evaluate_record(records + low * size, rows, times + first, stop - first, out + first, count,
                        count - first)
        first = stop


cdef ptrdiff_t divide_records(const double* records, ptrdiff_t steps, ptrdiff_t size, double end, int pieces,
                              int least, double* times) noexcept nogil:
    cdef double left, right = min(records[ORIGIN] + records[OFFSET], end), latest = -INFINITY, width, time
    cdef double density = pieces / (end - right or 1)
    cdef ptrdiff_t count = 0, step, k, parts
    for step in range(1, steps + 2):
        left, right = right, end
        if step < steps:
            right = min(records[step * size + ORIGIN] + records[step * size + OFFSET], end)
        parts = <ptrdiff_t>max(<double>least, min(ceil((right - left) * density), pieces + 1.0))
        width = (right - left) / parts
        for k in range(parts):
            time = width * k + left
            if time > latest:
                if times != NULL:
                    times[count] = time
                latest, count = time, count + 1
    return count
