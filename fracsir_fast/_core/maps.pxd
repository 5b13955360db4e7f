# Orbits of the discrete maps, and their periods.

from libc.stddef cimport ptrdiff_t

from .program cimport Equations, Status


# ---- Iterates a map on all lanes at once, with its tangent if asked.

cdef struct Orbits:
    ptrdiff_t members
    const double* starts       # (members, rows)
    const double* gains        # (members, rows)
    const double* spacings     # (members,)
    const double* numbers      # (members,)
    const double* places       # (segments, inputs): not 0 where a member's number replaces an input
    long long first            # the number of the step that the starts belong to
    long long skip             # states passed over, from the start on
    ptrdiff_t keep             # states then written; at least 1
    double* states             # (rows, members, keep)
    double* lowest             # (members,): the least value met, or 0

    # If `growth` is not NULL, it takes the logarithm of how much a small displacement grew over the steps
    # from `settle` on. The displacement is held to sum(law * dx / gain) = 0 for each law.
    double* growth             # (members,)
    long long settle
    int laws
    const double* weights      # (laws, rows); each law has a 1 at its pivot, where the others have 0
    const int* pivots

    int bad_guard              # with BAD_RATE, as in an Evaluator
    double bad_time
    double bad_value


cdef Status follow(const Equations* equations, Orbits* orbits) noexcept nogil


# ---- Finds the period of the end of an orbit.

# The shortest period, up to count/2, of `count` finite states; 0 for none. Row i starts at states + i*stride.
# `size` is that of the orbit's start, beside which a dying compartment is negligible. `scales` is workspace
# for `rows` values.
cdef ptrdiff_t period_of(const double* states, int rows, ptrdiff_t stride, ptrdiff_t count, double size,
                         double* scales) noexcept nogil
