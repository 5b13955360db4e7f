# The transpose of a memory. A memory takes f at the nodes of a step to x at later nodes. A future takes weights
# on those later x back to weights on that f, and so visits the steps from the last to the first.
#
# Rows with the same kernel and numbers share one. It has a "line" for each of them and each number whose
# gradient is wanted. Arrays from the caller have LANES numbers to a line.


cdef struct Span:      # one step
    double h
    double later       # the time from its end to that of the solve
    double hazard      # as in a Step
    double kept        # the factor on the past at its end


cdef struct Transpose:  # what is optional may be NULL
    Status (*open)(Future* f) noexcept nogil
    void (*close)(Future* f) noexcept nogil
    # Set the matrix, and add to `on_f` what the later steps bring.
    Status (*recall)(Future* f, const Span* step, double* on_f) noexcept nogil
    # Take in the weights on x of the step that was last recalled.
    Status (*absorb)(Future* f, const Span* step, const double* on_x) noexcept nogil


cdef struct Future:
    double[SQUARE] matrix  # of the step: the transpose of the memory's
    # The caller sets these before `open`:
    const Transpose* kind
    const Equations* equations
    int kernel, form, fade
    double order
    double[ARGUMENTS] arguments
    double t0, span
    int rows, line_count
    int* lines             # by number, then by row
    int active             # leading lines. The rest have no weight yet
    # The kind sets these:
    double instant         # c
    void* state


cdef inline double sum_row(const double* row) noexcept nogil:
    cdef double[4] sums
    cdef int k
    for k in range(4):  # four sums, which the compiler can run side by side
        sums[k] = (row[k] + row[k + 4]) + (row[k + 8] + row[k + 12])
    return (sums[0] + sums[1]) + (sums[2] + sums[3])
