# A right-hand side written outside the package, as the Function of an Equations.
#
# An equation of order a above 1 becomes two rows, of orders p and a - p, with w(t0) = 0:
#   D^p y = w + y'(t0) (t - t0)^(1 - p) / Gamma(2 - p),    D^(a - p) w = f.


cdef enum Signature:  # all start with (double t, double* y, double* out)
    STATUS_AND_DATA
    STATUS_ONLY
    DATA_ONLY
    NEITHER


cdef struct Callback:
    void* address
    void* data
    Signature signature


cdef struct External:
    Callback function
    Callback jacobian
    int size               # of the y that the callbacks see
    int split              # equations of order above 1; their w rows follow y
    const int* split_rows
    const double* drifts   # y'(t0) / Gamma(2 - p), by split equation
    const double* orders
    double t0


cdef int external_function(double t, double* y, double* out, void* external) noexcept nogil
cdef int external_jacobian(double t, double* y, double* out, void* external) noexcept nogil
