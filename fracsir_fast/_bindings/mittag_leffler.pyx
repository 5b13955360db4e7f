# distutils: define_macros=NPY_TARGET_VERSION=NPY_2_0_API_VERSION
"""The Mittag-Leffler function and its derivative as NumPy ufuncs of (z, alpha, beta, gamma).

They are built on NumPy 2's ArrayMethod interface, whose loops can raise, and can keep a plan and a table from
one chunk of an array to the next.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject
from cpython.ref cimport Py_XINCREF
from libc.math cimport NAN, isnan
from libc.stdlib cimport free, malloc
from libc.time cimport time, time_t
from numpy cimport npy_intp

from .._core.mittag_leffler cimport (BAD_ALPHA, BAD_BETA, BAD_GAMMA, EVALUATED, LARGEST_PARAMETER, NO_LIMIT,
                                     Plan, Status, Table, clear_table, evaluate, look_up,
                                     mittag_leffler_complex, mittag_leffler_real, start_plan)

import warnings

import numpy

cnp.import_array()
cnp.import_ufunc()

cdef extern from "numpy/ufuncobject.h":
    ctypedef struct NpyAuxData:
        void (*free)(NpyAuxData*) noexcept nogil
    ctypedef struct PyArray_DTypeMeta
    ctypedef struct PyArray_Descr:
        int type_num
    ctypedef struct PyArrayMethod_Context:
        PyObject* caller
        PyArray_Descr** descriptors
    ctypedef struct PyType_Slot:
        int slot
        void* pfunc
    ctypedef enum NPY_ARRAYMETHOD_FLAGS:
        NPY_METH_NO_FLOATINGPOINT_ERRORS
    ctypedef struct PyArrayMethod_Spec:
        const char* name
        int nin
        int nout
        cnp.NPY_CASTING casting
        NPY_ARRAYMETHOD_FLAGS flags
        PyArray_DTypeMeta** dtypes
        PyType_Slot* slots
    int NPY_METH_get_loop
    PyArray_DTypeMeta* REAL "(&PyArray_DoubleDType)"
    PyArray_DTypeMeta* COMPLEX "(&PyArray_CDoubleDType)"
    int PyUFunc_AddLoopFromSpec(object, PyArrayMethod_Spec*) except -1
    int PyUFunc_AddPromoter(object, object, object) except -1

cdef extern from "<fenv.h>" nogil:
    const int FAULTS "(FE_DIVBYZERO | FE_INVALID | FE_OVERFLOW | FE_UNDERFLOW)"
    int fetestexcept(int)
    int feclearexcept(int)

cdef extern from "Python.h":
    object PyCapsule_New(void*, const char*, void*)

# Fitting a piece costs 12 points, and an array seldom touches more than a few hundred pieces.
cdef Py_ssize_t TABLE_PAYS_FROM = 4000
cdef object REAL_SCALAR = numpy.float64, COMPLEX_SCALAR = numpy.complex128

cdef struct Workspace:
    NpyAuxData header
    bint is_complex
    bint is_derivative
    bint has_warned
    double[3] parameters   # those of the plan
    Py_ssize_t points_met  # with those parameters
    bint has_table         # for those parameters
    unsigned int slow_points
    time_t last_signal_check
    Table* table
    Plan plan


cdef inline void lower_new_flags(int earlier) noexcept nogil:
    """Methods that are tried and dropped raise flags, which NumPy would turn into warnings."""
    cdef int raised = fetestexcept(FAULTS) & ~earlier
    if raised:
        feclearexcept(raised)


cdef int report(Workspace* work, Status status, double complex z) except -1:
    alpha, beta, gamma = work.parameters
    if status == BAD_ALPHA:
        raise ValueError(f"alpha must be positive and finite, got {alpha!r}")
    if status == BAD_BETA or status == BAD_GAMMA:
        name, value = ("beta", beta) if status == BAD_BETA else ("gamma", gamma)
        raise ValueError(f"{name} must be between -{LARGEST_PARAMETER} and {LARGEST_PARAMETER}, got {value!r}")
    shown = z if work.is_complex else <object>z.real
    place = f"z={shown!r} with alpha={alpha!r}, beta={beta!r}, gamma={gamma!r}"
    if status != NO_LIMIT:
        raise ValueError(
            f"the Mittag-Leffler function cannot be computed to 1e-12 at {place}; "
            "help(mittag_leffler) gives the domain in which it always can"
        )
    work.has_warned = True
    warnings.warn(f"the Mittag-Leffler function has no limit at {place}; giving NaN", RuntimeWarning, 2)
    return 0


cdef inline void use_parameters(Workspace* work, double alpha, double beta, double gamma) noexcept nogil:
    if alpha != work.parameters[0] or beta != work.parameters[1] or gamma != work.parameters[2]:
        work.parameters[0], work.parameters[1], work.parameters[2] = alpha, beta, gamma
        work.points_met = 0
        work.has_table = False
        start_plan(&work.plan, alpha, beta, gamma, work.is_derivative)


cdef inline void consider_table(Workspace* work, Py_ssize_t count) noexcept nogil:
    work.points_met += count
    if work.has_table or work.points_met < TABLE_PAYS_FROM:
        return
    if work.table == NULL:
        work.table = <Table*>malloc(sizeof(Table))
    if work.table != NULL:  # without memory the work is merely slower
        clear_table(work.table)
        work.has_table = True


cdef int one_point(Workspace* work, const char* source, char* target) except -1 nogil:
    cdef double complex result, z = (<double complex*>source)[0] if work.is_complex else (<double*>source)[0]
    cdef Status status = evaluate(&work.plan, z, &result)
    if status != EVALUATED and not (status == NO_LIMIT and work.has_warned):
        with gil:
            report(work, status, z)
    if work.is_complex:
        (<double complex*>target)[0] = result
    else:
        (<double*>target)[0] = result.real
    work.slow_points += 1
    if work.slow_points % 64 == 0 and time(NULL) != work.last_signal_check:  # Ctrl-C, once a second
        work.last_signal_check = time(NULL)
        with gil:
            PyErr_CheckSignals()
    return 0


cdef int loop(
    PyArrayMethod_Context* _context, char** data, const npy_intp* shape, const npy_intp* strides,
    Workspace* work,
) except -1 nogil:
    cdef Py_ssize_t i = 0, count = shape[0], width = sizeof(double)
    cdef bint suits_table = (
        count > 0 and not work.is_complex and strides[1] == strides[2] == strides[3] == 0
        and strides[0] % width == strides[4] % width == 0
    )
    cdef int flags = fetestexcept(FAULTS)
    while i < count:
        use_parameters(
            work, (<double*>(data[1] + i * strides[1]))[0], (<double*>(data[2] + i * strides[2]))[0],
            (<double*>(data[3] + i * strides[3]))[0],
        )
        if suits_table and i == 0:
            consider_table(work, count)
        if suits_table and work.has_table:
            i += look_up(
                work.table, &work.plan, <double*>(data[0] + i * strides[0]), strides[0] // width,
                <double*>(data[4] + i * strides[4]), strides[4] // width, count - i,
            )
        if i < count:
            one_point(work, data[0] + i * strides[0], data[4] + i * strides[4])
            i += 1
    lower_new_flags(flags)
    return 0


cdef void free_workspace(NpyAuxData* work) noexcept nogil:
    free((<Workspace*>work).table)
    free(work)


cdef int get_loop(
    PyArrayMethod_Context* context, int _aligned, int _move_references, const npy_intp* _strides,
    void** loop_out, Workspace** work_out, NPY_ARRAYMETHOD_FLAGS* flags,
) except -1:
    cdef Workspace* work = <Workspace*>malloc(sizeof(Workspace))  # one a call; NumPy never clones it
    if work == NULL:
        raise MemoryError
    work.header.free = free_workspace
    work.is_complex = context.descriptors[0].type_num == cnp.NPY_CDOUBLE
    work.is_derivative = context.caller == <PyObject*>mittag_leffler_derivative
    work.has_warned = False
    work.parameters[0] = NAN
    work.slow_points = 0
    work.last_signal_check = time(NULL)
    work.table = NULL
    loop_out[0], work_out[0], flags[0] = <void*>loop, work, NPY_METH_NO_FLOATINGPOINT_ERRORS
    return 0


cdef inline void fill_signature(PyArray_DTypeMeta** dtypes, PyArray_DTypeMeta* of_z) noexcept:
    dtypes[0] = dtypes[4] = of_z
    dtypes[1] = dtypes[2] = dtypes[3] = REAL


cdef int promote(
    PyObject* _ufunc, PyArray_DTypeMeta** given, PyArray_DTypeMeta** _signature, PyArray_DTypeMeta** chosen
) except -1:
    """Work in double precision, and in complex numbers if z is complex."""
    cdef bint is_complex = issubclass((<object><PyObject*>given[0]).type, (complex, numpy.complexfloating))
    fill_signature(chosen, COMPLEX if is_complex else REAL)
    for i in range(5):
        Py_XINCREF(<PyObject*>chosen[i])
    return 0


cdef object make_ufunc(const char* name):
    ufunc = cnp.PyUFunc_FromFuncAndData(NULL, NULL, NULL, 0, 4, 1, cnp.PyUFunc_None, <char*>name, NULL, 0)
    cdef PyArray_DTypeMeta* dtypes[5]
    cdef PyType_Slot[2] slots = [PyType_Slot(NPY_METH_get_loop, <void*>get_loop), PyType_Slot(0, NULL)]
    cdef PyArrayMethod_Spec spec = PyArrayMethod_Spec(
        name, 4, 1, cnp.NPY_NO_CASTING, NPY_METH_NO_FLOATINGPOINT_ERRORS, &dtypes[0], &slots[0]
    )
    for is_complex in (False, True):
        fill_signature(dtypes, COMPLEX if is_complex else REAL)
        PyUFunc_AddLoopFromSpec(ufunc, &spec)
    PyUFunc_AddPromoter(ufunc, (None,) * 5, PyCapsule_New(<void*>promote, "numpy._ufunc_promoter", NULL))
    return ufunc


mittag_leffler = make_ufunc("mittag_leffler")
mittag_leffler_derivative = make_ufunc("mittag_leffler_derivative")


cdef inline bint is_plain_real(value) noexcept:
    return type(value) is float or type(value) is int or type(value) is REAL_SCALAR


def at_plain_numbers(z, alpha, beta, gamma):
    """The function at Python numbers, without a ufunc's overhead. None leaves the call to the ufunc."""
    cdef double complex value
    if not (is_plain_real(alpha) and is_plain_real(beta) and is_plain_real(gamma)):
        return None
    cdef bint is_complex = type(z) is complex or type(z) is COMPLEX_SCALAR
    if not (is_complex or is_plain_real(z)):
        return None
    cdef int flags = fetestexcept(FAULTS)
    if is_complex:
        value = mittag_leffler_complex(z, alpha, beta, gamma)
    else:
        value = mittag_leffler_real(z, alpha, beta, gamma)
    lower_new_flags(flags)
    if isnan(value.real):
        return None
    return COMPLEX_SCALAR(value) if is_complex else REAL_SCALAR(value.real)
