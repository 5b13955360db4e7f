# Polynomials and fractional powers on collocation nodes, and the derivatives and the series of log Gamma.

from .simd cimport LANES, SQUARE


# ---- Twice the digits of a double (Dekker 1971). A long double has no more than a double on some systems.

cdef struct Pair:  # the unrounded sum high + low
    double high
    double low


cdef inline Pair exact_sum(double a, double b) noexcept nogil:
    cdef double high = a + b
    cdef double b_kept = high - a
    return Pair(high, (a - (high - b_kept)) + (b - b_kept))


# ---- The LANES Radau points of [0, 1], the last of them 1, and the linear maps on values given there.

cdef struct Basis:
    double[LANES] nodes
    double[LANES] weights        # of the quadrature, which is exact to degree 30
    double[SQUARE] to_legendre   # values -> coefficients of P[0..LANES-1](2u - 1)
    double[LANES] to_left        # values -> their extrapolation to u = 0
    double[LANES] logarithms     # of the nodes
    double[SQUARE] integral      # values -> their integral from 0 to each node
    # This takes rises, the values minus the one at u = 0, and so works at one degree more.
    double[SQUARE] to_chebyshev  # rises -> coefficients of T[1..LANES](2u - 1)
    double[SQUARE] to_series     # values -> the one at u = 0, and the first LANES - 1 of those coefficients
    double[SQUARE] to_powers     # that series -> the coefficients of the powers of u
    double[LANES + 1] exponents  # of those


cdef Basis radau
cdef Basis muntz  # the like for powers that are not whole, without `weights` and `integral`

# The map from values to their fractional integral at the nodes and, unless NULL, its derivative in the order.
cdef void integral_matrix(double order, double* matrix, double* slope) noexcept nogil

cdef double polygamma(int n, double x) noexcept nogil  # derivative n + 1 of log Gamma


cdef inline double digamma(double x) noexcept nogil:
    return polygamma(0, x)


# ---- A basis in u = x^order, where x is the share of a step. See special/powers.pxi.

cdef struct Powers:
    double[2][SQUARE] to_halves  # values -> the coefficients of P[0..LANES-1] on each half of the step
    double[LANES] nodes, logarithms  # in x
    double[SQUARE] node_powers   # row k has the power k of those
    const Basis* basis
    double order


cdef void set_powers(Powers* p, bint is_muntz, double order) noexcept nogil  # it starts as zeros, of one kind
cdef void integral_of_powers(const Powers* p, double order, double* matrix, double* slope) noexcept nogil

# The functions of a series at LANES shares of a step: row 0 becomes 1, and row k the rise of function k from
# x = 0, for k up to LANES. An order of 0 stands for polynomials in x.
cdef void tabulate(double* table, const double* shares, double order, bint is_muntz) noexcept nogil


# ---- Stirling's series for the logarithm of the gamma function (DLMF 5.11.1).

cdef enum:
    STIRLING_FROM = 30  # four terms then reach rounding


cdef inline double stirling_rest(double z) noexcept nogil:
    """log Gamma(z) less (z - 1/2) log z - z + log(2 pi) / 2."""
    cdef double q = 1 / (z * z)
    return (1 / 12.0 - q * (1 / 360.0 - q * (1 / 1260.0 - q / 1680.0))) / z


# ---- Polynomials given by their values at the Radau nodes of [0, 1], and measures given by masses there.

# Column j is the polynomial that is 1 at node j, at LANES points: so `apply` with it interpolates.
cdef void basis_at(double start, double width, double* basis) noexcept nogil  # at start + width * nodes

# Add to `out` the masses at the nodes that integrate polynomials as `masses` at the points of `basis` do.
cdef void add_moved(double* out, const double* basis, const double* masses) noexcept nogil

# That as a matrix for `apply`.
cdef void moving_matrix(double start, double width, double* matrix) noexcept nogil
