from .problem cimport Estimate, Parameters, Point


# Laplace inversion along a parabola that encloses every singularity. It takes any parameters, and is slow.
cdef Estimate contour_integral(
    const Parameters* parameters, const Point* point, double good_enough
) noexcept nogil
