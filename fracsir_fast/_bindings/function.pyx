"""The entry to a model as a function: from free numbers to series and their derivatives, without the GIL."""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN, fabs, hypot, isfinite, sin
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from .._core.adjoint cimport Backward, run_backward
from .._core.integrator cimport (Integrator, Options, Outputs, Progress, advance, aim, create, destroy,
                                 progress, record_size, reset)
from .._core.program cimport (CALLBACK_FAILED, INTERRUPTED, NO_MEMORY, OK, Equations, Evaluator,
                              close_evaluator, enter_segment, enter_times, evaluate, evaluate_tangent,
                              open_evaluator)
from .._core.simd cimport LANES, copy, fill, simd
from .system cimport Call, CompiledSystem, data, doubles

cnp.import_array()

cdef double LEAST_SIZE = 1e-3  # of a number's typical size: a smaller one does not loosen its sensitivity
cdef double AGREEMENT = 100    # times rtol, between the reverse sweep and the sensitivity that checks it
# The same once a switch of the state has flipped. The sweep leaves out how that moves, so only a bend may pass.
cdef double BEND_AGREEMENT = 0.1


cpdef enum Fault:       # how a point may fail, beside a Status
    OUT_OF_RANGE = -1   # the number at `place`
    UNREADABLE = -2     # the value at `place`, or a derivative of it, is not finite
    REFUSED = -3        # by a hook


cdef struct Ending:
    int status, bad_guard
    ptrdiff_t point, place
    double t, size, bad_time, bad_value


cdef inline cnp.npy_intp* integers(cnp.ndarray array) noexcept nogil:
    return <cnp.npy_intp*>cnp.PyArray_DATA(array)


cdef inline ptrdiff_t length(cnp.ndarray array) noexcept nogil:
    return cnp.PyArray_DIM(array, 0)


cdef cnp.ndarray zeros(cnp.npy_intp count):
    return cnp.PyArray_ZEROS(1, &count, cnp.NPY_DOUBLE, False)


cdef class Reader:
    """Evaluates the Formulas of function/_formulas.py, and their derivatives."""

    cdef cnp.ndarray indices, lines, factors, constants, owners, parts, sums
    cdef cnp.ndarray slopes  # of each line's value by that line
    cdef tuple programs
    cdef ptrdiff_t size

    def __cinit__(self, formulas):
        self.indices, self.lines, self.factors, self.constants, self.owners, self.size, self.programs = formulas
        self.sums, self.slopes = zeros(length(self.owners)), zeros(length(self.owners))
        fill(data(self.slopes), 1, length(self.slopes))
        if self.programs:
            self.parts = np.array([(<ptrdiff_t>&(<CompiledSystem?>one[0]).equations, *one[1:])
                                   for one in self.programs], np.intp)

    cdef void add_terms(self, const double* y, const double* p) noexcept nogil:
        """A `y` of NULL stands for zeros."""
        cdef const cnp.npy_intp* indices = integers(self.indices)
        cdef const cnp.npy_intp* lines = integers(self.lines)
        cdef const double* factors = data(self.factors)
        cdef double* sums = data(self.sums)
        cdef ptrdiff_t k
        for k in range(length(self.indices)):
            if indices[k] < 0:
                sums[lines[k]] += factors[k] * p[-1 - indices[k]]
            elif y != NULL:
                sums[lines[k]] += factors[k] * y[indices[k]]

    cdef int run_program(self, const cnp.npy_intp* part, double* out, bint with_slopes) noexcept nogil:
        cdef const Equations* q = <const Equations*>part[0]
        cdef ptrdiff_t line = part[1], count = part[3], done = 0, batch, row
        cdef Evaluator e
        if open_evaluator(&e, q, LANES if count > 1 else 1) != OK:
            return NO_MEMORY
        enter_segment(&e, 0)
        enter_times(&e)
        while done < count:
            batch = min(count - done, e.width)
            for row in range(q.rows):
                copy(e.x + row * e.width, data(self.sums) + line + row * count + done, batch)
            evaluate(&e)
            copy(out + part[2] + done, e.f, batch)
            for row in range(q.rows if with_slopes else 0):
                fill(e.dx + row * e.width, 1, e.width)
                evaluate_tangent(&e)
                fill(e.dx + row * e.width, 0, e.width)
                copy(data(self.slopes) + line + row * count + done, e.df, batch)
            done += batch
        close_evaluator(&e)
        return OK

    cdef int read(self, const double* y, const double* p, double* out, bint with_slopes) noexcept nogil:
        cdef ptrdiff_t k
        cdef int status = OK
        copy(data(self.sums), data(self.constants), length(self.sums))
        self.add_terms(y, p)
        for k in range(length(self.sums)):
            out[integers(self.owners)[k]] = data(self.sums)[k]
        for k in range(0 if self.parts is None else length(self.parts)):
            status = status or self.run_program(integers(self.parts) + 4 * k, out, with_slopes)
        return status

    cdef void differentiate(self, const double* dy, const double* dp, double* out) noexcept nogil:
        """In one direction, after `read`."""
        cdef const cnp.npy_intp* owners = integers(self.owners)
        cdef const double* slopes = data(self.slopes)
        cdef double* sums = data(self.sums)
        cdef ptrdiff_t k
        fill(sums, 0, length(self.sums))
        fill(out, 0, self.size)
        self.add_terms(dy, dp)
        for k in range(length(self.sums)):
            if sums[k] != 0:  # a root has no slope at a fixed 0
                out[owners[k]] += slopes[k] * sums[k]

    cdef void pull(self, const double* weights, double* on_terms, double* on_p) noexcept nogil:
        """The transpose of that: from weights on the values to those on each term of y, and added to p's."""
        cdef ptrdiff_t k, line
        cdef double weight
        for k in range(length(self.indices)):
            line = integers(self.lines)[k]
            weight = weights[integers(self.owners)[line]] * data(self.factors)[k]
            weight = weight * data(self.slopes)[line] if weight != 0 else 0
            if integers(self.indices)[k] < 0:
                on_p[-1 - integers(self.indices)[k]] += weight
            else:
                on_terms[k] = weight


cdef class Run:
    """An integrator that one thread uses again and again, for the values of some formulas at points p.

    The values are differentiated along each *seed*: by each number in `forward`, and last along a mixture of
    those that are `swept`, unless that is None. `blocks` gives each seed the sensitivity that carries it, from
    1, or 0 if it leaves the solve alone. function/_layout.py and _prepared.py describe the rest.
    """

    cdef Integrator* it
    cdef Call call
    cdef Options options
    cdef cnp.ndarray sources, targets, low, high, families, typical, times, atol, x, dx, y
    cdef cnp.ndarray forward, blocks, seeds
    cdef cnp.ndarray swept, owners, columns, term_times, term_rows  # for the reverse sweep
    cdef double t0, t1
    cdef ptrdiff_t free, inputs, shown
    cdef Ending ending
    cdef Reader derived, reader
    cdef readonly cnp.ndarray numbers  # the equations' values, their orders and the start, end to end
    cdef readonly cnp.ndarray by_inputs, by_orders, by_starts, units
    cdef readonly object refusal
    cdef readonly long long steps      # of the last call

    def __cinit__(self, layout, formulas, times, double t1, settings, forward, blocks, swept,
                  bint keeps_records):
        cdef CompiledSystem system = layout.problem.system
        cdef Options* o = &self.options
        cdef ptrdiff_t k, rows = system.equations.rows, count = max(blocks, default=0)
        self.call, self.t0, self.t1, self.times = Call(system), layout.t0, t1, doubles(times)
        self.sources, self.targets = layout.sources, layout.targets
        self.low, self.high = layout.low, layout.high
        self.typical, self.numbers = layout.typical, layout.numbers.copy()
        self.forward, self.blocks = np.array(forward, np.intp), np.array(blocks, np.intp)
        self.derived, self.reader = Reader(layout.derived), Reader(formulas)
        self.free, self.inputs = length(self.typical), cnp.PyArray_SIZE(system.values)
        self.shown = rows if keeps_records else system.equations.shown
        self.seeds = zeros(length(self.blocks) * self.free)
        for k in range(length(self.forward)):
            data(self.seeds)[k * self.free + integers(self.forward)[k]] = 1
        self.x, self.dx = zeros(length(self.low)), zeros(length(self.low))
        self.y = zeros((1 + count) * self.shown * length(self.times))
        self.by_inputs, self.units = zeros(count * self.inputs), zeros(count)
        self.by_orders, self.by_starts = zeros(count * rows), zeros(count * rows)
        o.rtol, atol, o.max_step, o.max_steps, o.opening = settings
        if atol is not None:
            self.atol = doubles(atol)
            o.atol = data(self.atol)
        o.span = o.horizon = t1 - self.t0
        o.keeps_records = o.shows_all = keeps_records
        o.directions.count, o.directions.units = count, data(self.units)
        o.directions.inputs, o.directions.orders = data(self.by_inputs), data(self.by_orders)
        o.directions.starts = data(self.by_starts)
        self.call.equations.values = data(self.numbers)
        self.call.equations.orders = data(self.numbers) + self.inputs
        self.it = create(&self.call.equations, o)
        if self.it == NULL:
            raise MemoryError
        if swept is not None:
            self.swept, self.families = doubles(swept), layout.families
            self.plan_sweep()

    def __dealloc__(self):
        destroy(self.it)

    cdef int plan_sweep(self) except -1:
        """The terms of the formulas must be in the sweep's order: the latest first, and those of p last."""
        cdef ptrdiff_t k, source, target, count = 0, width = self.call.equations.inputs
        cdef const cnp.npy_intp* indices = integers(self.reader.indices)
        columns = set()
        self.owners = np.full(length(self.numbers), -1, np.intc)
        for k in range(length(self.targets)):
            source, target = integers(self.sources)[k], integers(self.targets)[k]
            if source >= self.free or data(self.swept)[source]:
                (<int*>data(self.owners))[target] = source
                if target < self.inputs:
                    columns.add(target % width)
        self.columns = np.array(sorted(columns), np.intc)
        while count < length(self.reader.indices) and indices[count] >= 0:
            count += 1
        self.term_times, self.term_rows = zeros(count), np.empty(count, np.intc)
        for k in range(count):
            data(self.term_times)[k] = data(self.times)[indices[k] % length(self.times)]
            (<int*>data(self.term_rows))[k] = indices[k] // length(self.times)
        return 0

    cdef inline double* mixture(self) noexcept nogil:
        return data(self.seeds) + length(self.forward) * self.free

    cdef void mix(self, const double* p) noexcept nogil:
        """Each number changes by about the size of its family, and unevenly, so that no two cancel."""
        cdef const cnp.npy_intp* families = integers(self.families)
        cdef double* sizes = data(self.dx)
        cdef ptrdiff_t k
        fill(sizes, 0, self.free)
        for k in range(self.free):
            sizes[families[k]] = max(sizes[families[k]], fabs(p[k]))
        for k in range(self.free):
            self.mixture()[k] = (data(self.swept)[k] * (sizes[families[k]] or data(self.typical)[k])
                                 * (1.5 + sin(<double>k * k)))

    cdef int check_range(self, ptrdiff_t first, ptrdiff_t last) noexcept nogil:
        cdef ptrdiff_t k
        for k in range(first, last):
            if not data(self.low)[k] <= data(self.x)[k] <= data(self.high)[k]:
                self.ending.place, self.ending.bad_value = k, data(self.x)[k]
                return OUT_OF_RANGE
        return OK

    cdef int place_numbers(self, const double* p) noexcept nogil:
        cdef double* x = data(self.x)
        cdef ptrdiff_t k
        copy(x, p, self.free)
        cdef int status = (self.check_range(0, self.free)
                           or self.derived.read(NULL, p, x + self.free, length(self.blocks) > 0)
                           or self.check_range(self.free, length(self.x)))
        for k in range(length(self.targets)):
            data(self.numbers)[integers(self.targets)[k]] = x[integers(self.sources)[k]]
        return status

    cdef int place_direction(self, ptrdiff_t number) noexcept nogil:
        cdef const double* seed = data(self.seeds) + number * self.free
        cdef ptrdiff_t block = integers(self.blocks)[number] - 1
        cdef ptrdiff_t k, at, rows = self.call.equations.rows, width = self.call.equations.inputs
        cdef double* dx = data(self.dx)
        cdef double change, size = 1  # of the mixture
        if number < length(self.forward):
            k = integers(self.forward)[number]
            size = data(self.typical)[k]
            size = hypot(data(self.x)[k], LEAST_SIZE * size) if data(self.x)[k] else size
        data(self.units)[block] = 1 / max(size, 1e-100)
        copy(dx, seed, self.free)
        self.derived.differentiate(NULL, seed, dx + self.free)
        for k in range(length(self.targets)):
            at, change = integers(self.targets)[k], dx[integers(self.sources)[k]]
            if change == 0:
                continue
            if not isfinite(change):
                self.ending.place, self.ending.bad_value = integers(self.sources)[k], NAN
                return OUT_OF_RANGE
            if at < self.inputs:
                data(self.by_inputs)[(at // width * length(self.units) + block) * width + at % width] += change
            elif at < self.inputs + rows:
                data(self.by_orders)[block * rows + at - self.inputs] += change
            else:
                data(self.by_starts)[block * rows + at - self.inputs - rows] += change
        return OK

    cdef int call_hook(self, hook) noexcept with gil:
        try:
            refusal = hook(self, self.x[:self.free])
        except BaseException as error:
            self.call.error = error
            return CALLBACK_FAILED
        if refusal is None:
            return OK
        self.refusal = refusal
        return REFUSED

    cdef int integrate(self) noexcept nogil:
        cdef int row, status = reset(self.it, self.t0, self.call.equations.orders + self.call.equations.rows,
                                     Outputs(length(self.times), data(self.times), data(self.y)))
        aim(self.it, self.t1)
        status = status or advance(self.it, self.t1)
        cdef Progress p = progress(self.it)
        self.steps += p.steps
        if status != OK:
            self.ending = Ending(status, p.bad_guard, 0, 0, p.t, 0, p.bad_time, p.bad_value)
            for row in range(self.call.equations.shown):
                self.ending.size = max(self.ending.size, fabs(p.y[row]))
        return status

    cdef int read_series(self, const double* p, double* out) noexcept nogil:
        cdef ptrdiff_t k, block, size = self.reader.size, count = length(self.blocks)
        cdef int status = self.reader.read(data(self.y), p, out, count > 0)
        for k in range(count):
            block = integers(self.blocks)[k]
            self.reader.differentiate(data(self.y) + block * self.shown * length(self.times) if block else NULL,
                                      data(self.seeds) + k * self.free, out + (1 + k) * size)
        for k in range((1 + count) * size if status == OK else 0):
            if not isfinite(out[k]):
                self.ending.place = k % size
                return UNREADABLE
        return status

    cdef int solve_point(self, const double* p, double* out, before) noexcept nogil:
        cdef int status = self.place_numbers(p)
        cdef ptrdiff_t k
        if self.swept is not None:
            self.mix(p)
        fill(data(self.by_inputs), 0, length(self.by_inputs))
        fill(data(self.by_orders), 0, length(self.by_orders))
        fill(data(self.by_starts), 0, length(self.by_starts))
        for k in range(length(self.blocks)):
            if status == OK and integers(self.blocks)[k]:
                status = self.place_direction(k)
        if status == OK and before is not None:
            status = self.call_hook(before)
        status = status or self.integrate()
        return status or self.read_series(p, out)

    cdef void solve_points(self, const double* p, ptrdiff_t count, double* out, before) noexcept nogil:
        cdef ptrdiff_t k, size = (1 + length(self.blocks)) * self.reader.size
        cdef int status
        for k in range(count):
            status = self.solve_point(p + k * self.free, out + k * size, before)
            if status != OK:
                self.ending.status, self.ending.point = status, k
                fill(out + k * size, NAN, size)
            if status == INTERRUPTED or status == CALLBACK_FAILED:
                break

    cdef cnp.ndarray as_points(self, p):
        cdef cnp.ndarray points = doubles(p)
        if not 1 <= points.ndim <= 2 or cnp.PyArray_DIM(points, points.ndim - 1) != self.free:
            raise ValueError("the points do not fit the function")
        return points

    def solve(self, p, before):
        """By point: the values, then their derivatives along each seed; or NaN. And the last failure, or None.

        `before` is None, or is called with the run and a point. It may give a `refusal`.
        """
        cdef cnp.ndarray points = self.as_points(p)
        cdef cnp.npy_intp[3] shape = [length(points) if points.ndim == 2 else 1, 1 + length(self.blocks),
                                      self.reader.size]
        cdef cnp.ndarray out = cnp.PyArray_SimpleNew(1 + points.ndim, &shape[2 - points.ndim], cnp.NPY_DOUBLE)
        self.call.listen(&self.call.equations)
        self.ending.status, self.steps = OK, 0
        if self.call.system.needs_gil:
            self.solve_points(data(points), shape[0], data(out), before)
        else:
            with nogil:
                self.solve_points(data(points), shape[0], data(out), before)
        self.call.finish()
        return out, <object>self.ending if self.ending.status else None

    cdef bint run_back(self, int count, cnp.ndarray times, const double* weights, cnp.ndarray components,
                       double* gradients) except -1:
        """Add those by x, after a solve. False if the sweep fails. _core/adjoint.pxd has the arguments."""
        cdef Call call = Call(self.call.system)  # threads may sweep one solve at once
        cdef Equations* q = &call.equations
        cdef Progress p = progress(self.it)
        cdef cnp.ndarray by_starts = zeros(<ptrdiff_t>count * q.rows)
        cdef const int* owners = <const int*>data(self.owners)
        cdef ptrdiff_t k, row, size = length(self.x)
        cdef Backward request = Backward(
            self.t0, self.t1, self.options.rtol, p.records, p.steps,
            record_size((1 + length(self.units)) * q.rows), count, length(times), data(times), weights,
            <const int*>data(components), size, length(self.columns), <const int*>data(self.columns), owners,
            gradients, data(by_starts))
        cdef int status
        q.values, q.orders = self.call.equations.values, self.call.equations.orders
        if call.system.needs_gil:
            status = run_backward(q, &request)
        else:
            with nogil:
                status = run_backward(q, &request)
        call.finish()
        if status == NO_MEMORY:
            raise MemoryError
        owners += self.inputs + q.rows
        for k in range(count):
            for row in range(q.rows):
                if owners[row] >= 0:
                    gradients[k * size + owners[row]] += data(by_starts)[k * q.rows + row]
            self.derived.pull(gradients + k * size + self.free, NULL, gradients + k * size)
        return status == OK

    cdef bint agrees(self, const double* gradient, double along, double size) noexcept nogil:
        """Whether the gradient of a number of this size gives its derivative along the mixture."""
        cdef double allowed = BEND_AGREEMENT if progress(self.it).has_flipped else AGREEMENT
        cdef ptrdiff_t k
        for k in range(self.free):
            along -= gradient[k] * self.mixture()[k]
            size += fabs(gradient[k] * self.mixture()[k])
        return isfinite(size) and fabs(along) <= allowed * max(self.options.rtol, 1e-12) * size

    def pull(self, cnp.ndarray out not None, weights):
        """After one point's solve, which gave `out`: the gradient of the values' weighted sum, or None."""
        cdef cnp.ndarray w = doubles(weights), gradient = zeros(length(self.x))
        cdef cnp.ndarray on_terms = zeros(length(self.reader.indices))
        cdef ptrdiff_t k, size = self.reader.size
        cdef double total = 0
        if self.swept is None:
            return None
        if cnp.PyArray_SIZE(w) != size:
            raise ValueError("the weights do not fit the function")
        self.reader.pull(data(w), data(on_terms), data(gradient))
        if not self.run_back(1, self.term_times, data(on_terms), self.term_rows, data(gradient)):
            return None
        for k in range(size):
            total += fabs(data(out)[k] * data(w)[k])
        for k in range(length(self.forward)):
            data(gradient)[integers(self.forward)[k]] = simd.dot(data(out) + (1 + k) * size, data(w), size)
        if self.agrees(data(gradient), simd.dot(data(out) + length(self.blocks) * size, data(w), size), total):
            return gradient[:self.free]

    def sweep(self, times, weights, components, along, sizes):
        """Likewise for any numbers of these sizes, with these derivatives along the mixture: a row each."""
        cdef cnp.ndarray w = doubles(weights), gradients = np.zeros((len(sizes), length(self.x)))
        cdef ptrdiff_t k
        if not self.run_back(len(sizes), doubles(times), data(w), components.astype(np.intc), data(gradients)):
            return None
        for k in range(length(gradients)):
            if not self.agrees(data(gradients) + k * length(self.x), along[k], sizes[k]):
                return None
        return gradients[:, :self.free]

    def lay_out(self, p):
        """The `numbers` for one point."""
        self.place_numbers(data(self.as_points(p)))
        return self.numbers.copy()

    @property
    def records(self):
        cdef Progress p = progress(self.it)
        cdef cnp.npy_intp[2] shape = [p.steps * self.options.keeps_records,
                                      record_size((1 + length(self.units)) * self.shown)]
        cdef cnp.ndarray out = cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)
        memcpy(data(out), p.records, cnp.PyArray_NBYTES(out))
        return out
