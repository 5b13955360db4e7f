# The Mittag-Leffler function.

from .special cimport Pair


# ---- Arithmetic with extra range. See mittag_leffler/arithmetic.pxi.

cdef struct Scaled:  # mantissa * 2^exponent
    double mantissa
    double exponent


# ---- What every method is given (Parameters and a Point) and what it gives back (an Estimate).

cdef struct Parameters:
    double alpha
    Pair beta
    double gamma
    Pair offset   # beta - alpha gamma. Its distance from a whole number sets the size of the tail.
    bint has_cut  # false when alpha and offset are both whole


# ---- The exponentially growing, oscillating or decaying terms, one for each solution of s^alpha = z.

cdef enum:
    EXPANSION_TERMS = 48


# A singularity s contributes  factor * e^s * s^growth * (sum over k of coefficient[k] s^-k).
# For whole gamma it is a pole, the sum has gamma terms, and this is the residue.
cdef struct Exponentials:
    bint is_ready
    bint is_finite
    Scaled factor  # alpha^-gamma / Gamma(gamma)
    Pair growth    # gamma - beta
    int known      # how many entries of the arrays are filled
    double falling                       # (gamma - 1) ... (gamma - known + 1)
    double[EXPANSION_TERMS] binomial     # of (1 + u)^-offset
    double[EXPANSION_TERMS] quotient     # of q(u) = ((1 + u)^alpha - 1) / (alpha u)
    double[EXPANSION_TERMS] power        # of q(u)^-gamma
    double[EXPANSION_TERMS] coefficient
    double[EXPANSION_TERMS] envelope     # what |coefficient| would be without cancellation


# ---- The series in z and the series in 1/z, which differ only in the direction that Gamma's argument moves.

cdef enum:
    KEPT_COEFFICIENTS = 320  # later ones are computed afresh at each point


# A coefficient is mantissa times the product of all steps so far. The steps are powers of two that follow the
# size of the coefficients, so that neither these nor the powers of z leave the range of a double.
cdef struct Coefficient:
    double step
    double mantissa
    double envelope  # |mantissa| without the sine that makes 1/Gamma vanish at whole numbers


cdef struct Cursor:
    int index
    Scaled weight    # (gamma)_index / index!
    double exponent  # of the previous coefficient


# The sum over k of (gamma)_k / k! * x^k / Gamma(start + k stride), with the coefficients met so far.
cdef struct PowerSeries:
    Pair start
    double stride
    double gamma
    double first_exponent
    Cursor cursor
    Coefficient[KEPT_COEFFICIENTS] kept


# ---- The inversion contour collapsed onto the cut. See mittag_leffler/inversion.pxi.

cdef enum:
    MAX_NODES = 200


cdef struct Node:
    double r
    double r_to_alpha
    double weight


cdef struct Grid:
    int count  # 0 until it is filled
    Node[MAX_NODES] nodes


cdef struct CutIntegral:
    bint is_ready
    bint is_usable
    int peeled     # terms of the series in 1/z that are taken out, to make the integrand vanish at r = 0
    Pair power     # of r in the integrand, per unit of ln(r)
    int stride     # the step, in entries of the table of abscissas
    int first      # the range of that table that matters
    int last
    double sine_of_beta
    double sine_of_offset
    double complex turn  # exp(i pi alpha)
    Grid[2] grids  # half a step apart, so that one of them is clear of a pole


# ---- The choice of method. Each estimates its own error, and the cheapest that is accurate enough is taken.

cdef enum Status:
    EVALUATED = 0  # includes overflow to infinity, and NaN for a NaN argument
    BAD_ALPHA      # not positive and finite
    BAD_BETA       # |beta| > LARGEST_PARAMETER
    BAD_GAMMA      # |gamma| > LARGEST_PARAMETER
    NO_LIMIT       # z is infinite, and the function has no limit there
    INACCURATE     # no method expects a relative error below 1e-12 times max(1, condition number)


cdef enum:
    LARGEST_PARAMETER = 1000


# The plain interface. These return NaN wherever `evaluate` would give a status other than EVALUATED.
cdef double mittag_leffler_real(double z, double alpha, double beta, double gamma) noexcept nogil
cdef double complex mittag_leffler_complex(
    double complex z, double alpha, double beta, double gamma
) noexcept nogil


# For many points with the same parameters. A Plan (about 30 kB) gathers coefficients and quadrature nodes as
# points need them, so it belongs to one thread. Results do not depend on what it has gathered.
cdef struct Plan:
    Parameters parameters
    Status status
    bint has_nan
    double multiplier
    PowerSeries taylor
    PowerSeries algebraic
    Exponentials exponentials
    CutIntegral integral


# With `derivative`, the plan evaluates dE/dz.
cdef void start_plan(Plan* plan, double alpha, double beta, double gamma, bint derivative) noexcept nogil
cdef Status evaluate(Plan* plan, double complex z, double complex* result) noexcept nogil


# ---- Fitting the pieces of the table: interpolation at Chebyshev points, then a change to powers.

cdef enum:
    TERMS = 12     # these two are as in table_lookup.h
    PIECES = 1536


cdef struct Table:  # 150 kB
    double[(PIECES + 1) * TERMS] rows
    char[PIECES + 1] is_tried


# Call this first, and again when the plan's parameters change.
cdef void clear_table(Table* table) noexcept nogil

# Write values until a point is met that only `evaluate` can do, and return how many were written.
# Strides count doubles.
cdef Py_ssize_t look_up(
    Table* table, Plan* plan, const double* z, Py_ssize_t z_stride, double* out, Py_ssize_t out_stride,
    Py_ssize_t count,
) noexcept nogil
