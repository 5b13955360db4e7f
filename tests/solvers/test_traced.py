"""solve_fde with trace=True, against plain calls and closed forms."""

import functools
import inspect
import itertools
import math
import pickle
import sys

import numpy as np
import pytest
from numpy import zeros
from scipy import interpolate, sparse, special

import fracsir_fast as fs
from fracsir_fast.expressions.tracing import _tape

START = [0.9, -0.4, 0.3]
TIMES = np.linspace(0, 2, 9)
MATRIX = np.array([[-1, 0.5, 0], [0.2, -0.7, 0.1], [0, -0.4, -0.3]])
SPARSE = sparse.csr_array(MATRIX)
OLD_SPARSE = sparse.csr_matrix(MATRIX)
KNOTS, VALUES = np.array([0, 0.5, 1.2, 3]), np.array([1, 3, 0.5, 2])
BUFFER = np.zeros(3)


def solve(fun, y0=START, alpha=0.8, **options):
    return fs.solve_fde(fun, (0, 2), y0, alpha, t_eval=TIMES, **options)


def assert_as_plain(fun, within=1e-7, **options):
    np.testing.assert_allclose(
        solve(fun, trace=True, **options).y, solve(fun, **options).y, rtol=0, atol=within
    )


def filled(make):
    def fun(t, y):
        dy = make(y)
        dy[0] = y[1]
        dy[1:] = -y[:2] * np.cos(t)
        dy[2] -= y[2]
        dy *= 0.5
        return dy

    return fun


def clamped_in_place(t, y):
    y[y < 0] = 0
    y += 1
    return -y


def with_a_matrix_of_the_state(t, y):
    matrix = np.zeros((3, 3))
    matrix[0, 1], matrix[1, 0] = y[2], -t
    return (matrix - np.eye(3)) @ np.asarray(y, dtype=float)


def with_shared_variables():
    rate = 0

    def update(t):
        nonlocal rate
        rate = 1 + t

    def fun(t, y):
        update(t)
        return np.array([-rate * y[0], 0, rate], float)

    return fun


class Callable:
    def __call__(self, t, y):
        dy = np.zeros(3)
        dy[:] = -y
        return dy


WRITTEN = {
    "list": lambda t, y: [y[1], -y[0], 1],
    "tuple of unpacked": lambda t, y: (lambda a, b, c: (b * c, -a, t))(*y),
    "column": lambda t, y: np.array([[y[1]], [-y[0]], [t]]),
    "ufunc of an array": lambda t, y: np.exp(-np.array([y[1], y[0], t])),
    "constants among symbols": lambda t, y: np.cos(np.array([y[1], 2.0, t])),
    "maximum of an array": lambda t, y: np.maximum(np.array([y[1], -y[0], t]), 0.1),
    "ufuncs of lists": lambda t, y: np.exp([-t, y[0], 0]) * np.max([t, 0.5]) - np.maximum([y[0], t, 0], y),
    "typed array": lambda t, y: np.array([y[1], -y[0], t], dtype=float),
    "zeros": filled(lambda y: np.zeros(3)),
    "imported zeros": filled(lambda y: zeros(len(y))),
    "empty": filled(lambda y: np.empty(y.shape)),
    "full": filled(lambda y: np.full(3, 2.0)),
    "zeros_like": filled(np.zeros_like),
    "typed zeros_like": filled(lambda y: np.zeros_like(y, dtype=float)),
    "empty_like": filled(np.empty_like),
    "copy": filled(lambda y: y.astype(float)),
    "mask": clamped_in_place,
    "matrix of the state": with_a_matrix_of_the_state,
    "shared variables": with_shared_variables(),
    "instance": Callable(),
    "method": Callable().__call__,
    "partial": functools.partial(Callable.__call__, None),
    "products": lambda t, y: MATRIX @ y + y @ MATRIX + MATRIX.dot(y) + np.dot(MATRIX, y) - y.dot(y) * y,
    "sparse": lambda t, y: SPARSE @ y + y @ SPARSE + (2 * SPARSE.T).dot(y) + OLD_SPARSE * y,
    "mass matrix": lambda t, y: np.linalg.solve(MATRIX, y),
    "sums": lambda t, y: y.mean() - y * np.sum(y**2) + sum(y) / 9 - np.cumsum(y) + np.prod(y),
    "norms": lambda t, y: -y * np.linalg.norm(y) - y.max() + np.min(y) / 3,
    "joins": lambda t, y: np.concatenate([[t], np.diff(y)]) - np.roll(y, 1) + np.hstack([y[1:], 0]) - y[::-1],
    "more joins": lambda t, y: np.stack([t, y[0], 1]) - np.append(y[[2, 0]], 1) + np.r_[0, y[1:]] - y,
    "outer": lambda t, y: np.sin(y[None, :] - y[:, None]).sum(axis=1) - np.outer(y, y) @ y,
    "others": lambda t, y: np.cross(y, [1, 2, 3]) + np.polyval([1, -2, 0], t) - np.einsum("ij,j", MATRIX, y**2),
    "stencil": lambda t, y: np.convolve(y, [1, -2, 1], "same") + np.pad(y, 1)[2:],
    "where": lambda t, y: np.where((t > 0.5) & ~(y[0] >= 5) | (t <= 0.1), -y, 0.3),
    "truths as numbers": lambda t, y: -y * (t > 1) + (t < 0.5) * (y > -9) + np.sum(y > -9) / 9,
    "select": lambda t, y: np.select([t < 0.5, t < 1], [y, -y], 0.1) * np.where(np.any(y > 9), 0, 1),
    "clips": lambda t, y: -np.clip(y, -0.1, 0.5) - y.clip(0) + np.clip(t, None, 1) - np.minimum(y, np.inf),
    "powers": lambda t, y: -(y**3) + 2**-t + (2 + y) ** -1.5 + (1 + t) ** y / 9 - abs(y) ** 0 + np.sqrt(t),
    "broken line": lambda t, y: (
        -y * (VALUES[0] + np.diff(VALUES) @ np.clip((t - KNOTS[:-1]) / np.diff(KNOTS), 0, 1))
    ),
    "table": lambda t, y: -y * (VALUES[0] + np.diff(VALUES) @ (t >= KNOTS[1:])),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_what_people_write(name):
    assert_as_plain(WRITTEN[name], 1e-12, method="pece", dt=2 / 37)


@pytest.mark.parametrize(
    "ufunc",
    [
        *(np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p, np.sqrt, np.cbrt, np.square),
        *(np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.arctanh, np.sign, np.fabs, np.reciprocal),
        *(np.deg2rad, np.degrees, special.expit, np.hypot, np.logaddexp, np.heaviside, np.fmax, np.float_power),
    ],
    ids=lambda ufunc: ufunc.__name__,
)
def test_ufuncs_keep_their_relative_accuracy(ufunc):
    x = np.array([1e-20, 1e-9, 0.3, 0.9, -1e-12, -0.6, 30, -30])
    with np.errstate(all="ignore"):
        x = x[np.isfinite(ufunc(*[x, 0.7][: ufunc.nin]))]

    def fun(t, y):
        return np.concatenate([np.zeros(len(x)), ufunc(*[y[: len(x)], 0.7][: ufunc.nin])])

    sol = fs.solve_fde(fun, (0, 1), [*x, *0 * x], 1, method="glm", dt=1, trace=True)
    np.testing.assert_allclose(sol.y[len(x) :, -1], ufunc(*[x, 0.7][: ufunc.nin]), rtol=2e-15)


def oscillator(t, y, k=1.0):
    return [y[1], -k * y[0] - 0.1 * y[1] ** 3, np.cos(t) - y[2]]


@pytest.mark.parametrize(
    "options",
    [
        {"args": (3,)},
        {"alpha": [1, 0.5, 0.7], "breakpoints": [0.5, 1]},
        {"alpha": [1.3, 2.6, 0.4], "dy0": [[1, 2, 0], [0, -1, 0]]},
        {"alpha": 1.2, "dy0": [1, 0, -1], "method": "l1", "dt": 0.05},
        *({"method": method, "dt": 0.05} for method in ("glm", "l1", "grunwald", "pece")),
        {"derivative": fs.CaputoFabrizio(), "method": "product", "dt": 0.05},
        {"derivative": [fs.AtanganaBaleanu(), fs.Tempered(0.5), fs.Caputo()]},
        {"derivative": fs.GeneralDerivative(lambda s: s**0.9 + s**0.4), "alpha": None},
        {"jac_sparsity": np.ones((3, 3))},
    ],
)
@pytest.mark.parametrize(
    "how", [{"trace": True}, {"vectorized": True}, {"trace": True, "vectorized": True}], ids=str
)
def test_every_kind_of_equation(options, how):
    np.testing.assert_allclose(solve(oscillator, **options, **how).y, solve(oscillator, **options).y, atol=1e-7)


@pytest.mark.parametrize("past", [None, [1, 2, 3], lambda t: np.array([np.cos(t), t, 1])])
@pytest.mark.parametrize(
    "how", [{"trace": True}, {"vectorized": True}, {"trace": True, "vectorized": True}], ids=str
)
def test_lags(past, how):
    for lags, fun in (
        (0.7, lambda t, y, lagged, k: -k * lagged * y[0]),
        ([0.6, 0, 1.5], lambda t, y, lagged, k: lagged[:, 1] - k * lagged[:, 0] + lagged[0, 2]),
    ):
        options = {"lags": lags, "past": past, "args": (0.5,), "rtol": 1e-6, "alpha": 1}
        np.testing.assert_allclose(solve(fun, **options, **how).y, solve(fun, **options).y, atol=1e-5)


def test_relaxation_is_mittag_leffler_without_calling_python():
    calls = []
    sol = solve(lambda t, y: calls.append(t) or -y, [1], rtol=1e-12, trace=True)
    np.testing.assert_allclose(sol.y[0], fs.mittag_leffler(-(TIMES**0.8), 0.8), rtol=1e-11)
    assert len(calls) < 40 < sol.nfev
    assert not sol._total_of.problem.system.needs_gil


def test_switches_and_narrow_pulses_are_found():
    def fun(t, y):
        return [np.where(y[0] < 1, 1, 3), np.exp(-(((t - 1.2345) / 1e-6) ** 2)), (t > 0.31) & (t < 0.310001)]

    end = solve(fun, [0, 0, 0], 1, trace=True).y[:, -1]
    np.testing.assert_allclose(end, [4, 1e-6 * math.sqrt(math.pi), 1e-6], rtol=1e-7)


@pytest.mark.parametrize("form", ["slices", "sparse", "dense"])
def test_a_stiff_grid_needs_no_pattern(form):
    n = 200
    matrix = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
    funs = {"slices": lambda t, y, _: np.diff(np.pad(y, 1), 2) * (n + 1) ** 2}
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    args = (matrix.toarray() if form == "dense" else matrix,)
    sol = solve(funs.get(form, lambda t, y, a: a @ y), mode, args=args, trace=True)
    rate = (2 * (n + 1) * np.sin(np.pi / 2 / (n + 1))) ** 2
    np.testing.assert_allclose(sol.y, np.outer(mode, fs.mittag_leffler(-rate * TIMES**0.8, 0.8)), rtol=1e-7)
    assert sol.steps < 40


def test_a_matrix_times_a_vector_of_mixed_kinds():
    matrix = np.random.default_rng(0).normal(size=(9, 12)) / 9

    def fun(t, y):
        vector = np.concatenate([np.tanh(y[:6]), [1, t, np.sin(t)], t * y[6:]])
        return matrix @ vector + (np.stack([y, -(y**2)]) @ matrix).sum(axis=0)[:9]

    assert_as_plain(fun, y0=np.linspace(-1, 1, 9))


def test_closures_are_read_at_every_solve():
    rate = [1.0]

    def fun(t, y):
        return -rate[0] * y

    for rate[0] in (1.0, 2.0):
        assert solve(fun, [1], 1, trace=True).y[0, -1] == pytest.approx(math.exp(-2 * rate[0]), rel=1e-7)


def test_events_actions_and_pickles():
    def halved(t, y):
        return y[0] - 0.5

    halved.action, halved.direction = (lambda run: setattr(run, "y", [1])), -1
    sol = solve(lambda t, y: -y, [1], 1, events=halved, trace=True)
    np.testing.assert_allclose(sol.t_events[0], [math.log(2), math.log(4)], rtol=1e-7)
    for one in (sol, fs.solve_fde(lambda t, y: -y, (0, 2), [1], 0.8, method="glm", dt=2e-5, trace=True)):
        assert pickle.loads(pickle.dumps(one))(1.0) == one(1.0)


def branches(t, y):
    if y[0] > 0:  # here
        return -y
    return y


def swallows(t, y):
    try:
        rate = 2 if t > 1.999 else 1  # here
    except BaseException:
        rate = 1
    return -rate * y


def fills_a_buffer(t, y):
    BUFFER[0] = y[1]  # here
    return BUFFER


def through_a_helper(t, y):
    def rate():
        return math.exp(-t)  # here

    return -rate() * y


REFUSED = [
    (branches, "np.where"),
    (swallows, "np.where"),
    (fills_a_buffer, "zeros_like"),
    (through_a_helper, "np.exp for math.exp"),
    (lambda t, y: y * float(t), "Leave it out"),
    (lambda t, y: y * max(t, 1), "np.maximum"),
    (lambda t, y: y * (0 < t < 1), r"\(0 < t\) & \(t < 5\)"),
    (lambda t, y: y * (t and 1), "np.where"),
    (lambda t, y: y * np.interp(t, KNOTS, VALUES), "broken line"),
    (lambda t, y: y * interpolate.CubicSpline(KNOTS, VALUES)(t), "broken line"),
    (lambda t, y: np.where(y == 0, 1, y), "single points"),
    (lambda t, y: y * (t != 1), "single points"),
    (lambda t, y: y * (t in {1.0}), "a key"),
    (lambda t, y: y * VALUES[int(t)], "an index"),
    (lambda t, y: y * round(t), "cannot become integers"),
    (lambda t, y: y * y[y > 0].sum(), "pick elements"),
    (lambda t, y: np.sort(y), "np.where"),
    (lambda t, y: y * ((t > 1) + (t > 0.5)), r"a \| b"),
    (lambda t, y: special.j0(y), "j0 has no compiled form"),
    (lambda t, y: np.fft.ifft(np.fft.fft(y)).real, "fft has no compiled form"),
    (lambda t, y: (y * 1j).imag, "real numbers"),
]


@pytest.mark.parametrize(("fun", "advice"), REFUSED)
def test_refusals_name_the_line_and_what_to_write(fun, advice):
    lines, first = inspect.getsourcelines(fun)
    line = first + next((k for k, text in enumerate(lines) if "# here" in text), 0)
    with pytest.raises(TypeError, match=f"test_traced.py, line {line}: .*{advice}"):
        solve(fun, trace=True)


def test_hidden_state_and_types_are_seen():
    count, stream, first, peaks, calls = itertools.count(), np.random.default_rng(0), {}, [0], []
    for fun in (
        lambda t, y: -y * next(count),
        lambda t, y: -y + 1e-6 * stream.normal(),
        lambda t, y: -y * (2 if isinstance(t, float) and t > 1 else 1),
        lambda t, y: [1, 1, 1] if y.dtype == object or y[0] < 2 else [2, 2, 2],  # seen only along the solution
        lambda t, y: first.setdefault(type(t), -y),
        lambda t, y: peaks.append(np.maximum(peaks[-1], y[0])) or -y * peaks[-1],
        lambda t, y: calls.append(-y) or calls[min(len(calls) - 1, 1)],
    ):
        with pytest.raises(TypeError, match=r"line \d+, cannot be traced, as its trace differs"):
            solve(fun, trace=True)


def test_an_action_that_changes_what_the_function_reads_is_seen():
    rates = [1.0]

    def twice(t, y):
        return (t - 0.5) * (t - 0.6)

    twice.action = lambda run: rates.append(3 - rates[-1])
    with pytest.raises(TypeError, match="what an event changes"):
        solve(lambda t, y: -rates[-1] * y, events=twice, trace=True)


def test_a_symbol_of_another_solve_is_refused():
    kept = []
    solve(lambda t, y: kept.append(t) or -y, trace=True)
    (symbol,) = (t for t in kept if not isinstance(t, float))
    with pytest.raises(TypeError, match="kept from an earlier call"):
        solve(lambda t, y: -y * (symbol + 1), trace=True)


def test_bad_arguments(monkeypatch):
    with pytest.raises(TypeError, match="two real ones, or use vectorized"):
        solve(lambda t, y: y, [1j], trace=True)
    with pytest.raises(TypeError, match="trace must be True or False"):
        solve(oscillator, trace="no")
    with pytest.raises(ValueError, match=r"fun must return shape \(3,\)"):
        solve(lambda t, y: y[:2], trace=True)
    with pytest.raises(IndexError):
        solve(lambda t, y: y[5], trace=True)
    with pytest.raises(TypeError, match="never assigned"):
        solve(lambda t, y: np.empty_like(y), trace=True)
    monkeypatch.setattr(_tape, "MAX_OPERATIONS", 12)
    with pytest.raises(TypeError, match="over 12 operations"):
        solve(oscillator, trace=True)
    assert sys.modules[__name__].np is np


def random_function(seed):
    """A bounded function of three states, which takes one point or many."""
    rng = np.random.default_rng(seed)
    unary = [np.sin, np.cos, np.tanh, abs, np.negative, special.expit, lambda a: np.log1p(a * a)]
    unary += [lambda a: np.exp(-(a**2)), lambda a: np.clip(a, -0.5, 0.7), lambda a: (1 + a * a) ** 0.3]
    binary = [
        np.add,
        np.subtract,
        np.minimum,
        np.maximum,
        lambda a, b: a / (1 + b**2),
        lambda a, b: a * np.cos(b),
    ]
    binary += [lambda a, b: np.where(a > b, a - b, 0.5 * (a - b))]
    steps = [
        (rng.choice(binary if rng.random() < 0.6 else unary), rng.integers(5 + k, size=2)) for k in range(14)
    ]
    number, switch, mixing = rng.normal(), rng.uniform(0, 2), rng.normal(size=(3, 6)) / 2

    def fun(t, y):
        values = [*y, np.where(t < switch, t, -1), number + 0 * t]
        for step, operands in steps:
            values.append(step(*(values[k] for k in operands[: 2 if step in binary else 1])))
        return np.tanh(mixing @ np.stack(values[-6:])) - y

    return fun


@pytest.mark.parametrize("seed", range(40))
def test_random_functions(seed):
    assert_as_plain(random_function(seed), 1e-12, method="pece", dt=0.125)
