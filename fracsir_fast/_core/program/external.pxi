# A right-hand side written outside the package, as the Function of an Equations.
#
# An equation of order a above 1 is split into rows of lower order:
#   D^p y = w + z,    D^(a - p) w = f,    D^(1 - p) z = y'(t0).
# There is no z if y'(t0) is 0, or if p is 1: then w starts at y'(t0).

ctypedef int (*WithBoth)(double, double*, double*, void*) noexcept nogil
ctypedef int (*WithStatus)(double, double*, double*) noexcept nogil
ctypedef void (*WithData)(double, double*, double*, void*) noexcept nogil
ctypedef void (*WithNeither)(double, double*, double*) noexcept nogil


cdef inline int call(const Callback* c, double t, double* y, double* out) noexcept nogil:
    if c.signature == STATUS_AND_DATA:
        return (<WithBoth>c.address)(t, y, out, c.data)
    if c.signature == STATUS_ONLY:
        return (<WithStatus>c.address)(t, y, out)
    if c.signature == DATA_ONLY:
        (<WithData>c.address)(t, y, out, c.data)
    else:
        (<WithNeither>c.address)(t, y, out)
    return 0


cdef inline void split_rows(const External* e, const double* y, double* out, ptrdiff_t stride) noexcept nogil:
    cdef ptrdiff_t k, row, added
    for k in range(e.split):
        row, added = e.split_rows[k] * stride, (e.size + k) * stride
        if e.drifts[k] == 0:
            out[added], out[row] = out[row], 0
        else:
            out[added] = e.drifts[k]
        out[row] += y[added]


cdef int external_function(double t, double* y, double* out, void* external) noexcept nogil:
    cdef const External* e = <External*>external
    if call(&e.function, t, y, out):
        return 1
    split_rows(e, y, out, 1)
    return 0


cdef int external_batch(const double* t, const double* y, double* out, int count, int stride,
                        void* external) noexcept nogil:
    cdef const External* e = <External*>external
    cdef int outcome = e.batch(t, y, out, count, stride, e.function.data), point
    for point in range(0 if outcome else count):
        split_rows(e, y + point, out + point, stride)
    return outcome


cdef int external_jacobian(double t, double* y, double* out, void* external) noexcept nogil:
    cdef const External* e = <External*>external
    cdef ptrdiff_t rows = e.size + e.split, i, j, k
    if call(&e.jacobian, t, y, out):
        return 1
    if e.split == 0:
        return 0
    for i in range(e.size - 1, -1, -1):  # widen the rows in place, from the back
        for j in range(rows - 1, -1, -1):
            out[i * rows + j] = out[i * e.size + j] if j < e.size else 0
    for k in range(e.split):
        i = e.split_rows[k]
        for j in range(rows):
            if e.drifts[k] == 0:
                out[(e.size + k) * rows + j], out[i * rows + j] = out[i * rows + j], 0
            else:
                out[(e.size + k) * rows + j] = 0
        out[i * rows + e.size + k] = 1
    return 0
