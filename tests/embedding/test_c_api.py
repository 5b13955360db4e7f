"""The capsule's table, called through ctypes with the types that the header declares."""

import ctypes
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.special import gamma, wofz

import fracsir_fast as fs
from fracsir_fast import _c_api

OK, BAD_ARGUMENT, BUSY, FAILED, NULL_POINTER, UNKNOWN_NAME, BAD_INDEX, BAD_VALUE = range(8)
BAD_TIME, NOT_ALLOWED, TOO_FEW, BAD_FILE = range(8, 12)
LOSS = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.POINTER(ctypes.c_double)] * 3)
PLAIN = {"double": ctypes.c_double, "int": ctypes.c_int, "long long": ctypes.c_longlong, "void": None}


def c_type(declaration):
    if "PyObject" in declaration:
        return ctypes.py_object
    if "fracsir_loss" in declaration:
        return LOSS
    return ctypes.c_void_p if "*" in declaration else PLAIN[declaration.strip()]


@pytest.fixture(scope="module")
def api():
    fields = [("version", ctypes.c_int)]
    header = Path(fs.get_include(), "fracsir_fast.h").read_text()
    for result, name, arguments in re.findall(r"^ +([\w *]+)\(\*(\w+)\)\(([^)]*)\);", header, re.MULTILINE):
        kind = ctypes.PYFUNCTYPE if "PyObject" in arguments else ctypes.CFUNCTYPE
        given = [c_type(re.sub(r"\w+$", "", a)) for a in arguments.split(",") if a != "void"]
        fields.append((name, kind(ctypes.c_char_p if "char" in result else c_type(result), *given)))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    table = type("Table", (ctypes.Structure,), {"_fields_": fields})
    return table.from_address(pointer(_c_api.table, b"fracsir_fast._c_api.table"))


def doubles(*values):
    return (ctypes.c_double * len(values))(*values)


def test_the_mittag_leffler_function(api):
    out = doubles(0, 0)
    api.mittag_leffler_complex(doubles(-1, 2), 0.5, 1, 1, out)
    assert api.version == 2
    assert complex(*out) == pytest.approx(wofz(2 + 1j), rel=1e-13, abs=0)
    assert api.mittag_leffler_real(-4, 2, 1, 1) == pytest.approx(np.cos(2), rel=1e-13, abs=0)
    assert np.isnan(api.mittag_leffler_real(1, -1, 1, 1))


@pytest.mark.parametrize("order", [0.3, 0.9, 1])
def test_the_history_differentiates_a_line_exactly(api, order):
    history, past = api.history_new(2, order, 0.01, doubles(1, 5)), doubles(0, 0)
    for step in range(1, 2000):
        assert api.history_commit(history, doubles(1 + 0.01 * step, 5)) == OK
    assert api.history_commit(history, doubles(np.nan, 5)) == BAD_ARGUMENT
    api.history_sum(history, past)
    derivative = (np.array([21, 5]) - past) / api.history_gain(history)
    api.history_free(history)
    assert derivative == pytest.approx([20 ** (1 - order) / gamma(2 - order), 0], abs=1e-11)


@pytest.mark.parametrize("arguments", [(0, 0.5, 1), (1, 0, 1), (1, 1.5, 1), (1, 0.5, 0), (1, 0.5, np.nan)])
def test_a_bad_history_is_null(api, arguments):
    assert api.history_new(*arguments, doubles(1)) is None


def test_the_nsfd_update(api):
    y = doubles(10, 1, 0)
    assert api.nsfd_update(y, y, 1, 1, -0.05, 0.03, 1, 0.04, True) == BAD_ARGUMENT
    assert api.nsfd_update(y, y, 1, 1, 0.05, 0.03, 1, 0.04, True) == OK
    assert list(y) == pytest.approx([10.42986877343, 1.087109450006, 0.03196962842815], rel=1e-12, abs=0)


@pytest.mark.parametrize(("dt", "count"), [(0.1, 10), (None, 2)])
def test_the_stepper(api, dt, count):
    stepper = fs.SIR(0.6, "min(0.3, 80 - t)", alpha=0.8).stepper([0.9, 0.1, 0], dt)
    twin, handle, t, y = stepper.copy(), api.stepper_of(stepper), doubles(0), doubles(0, 0, 0)
    assert api.stepper_size(handle) == 3
    assert api.stepper_step(handle, count, doubles(0.1, 0, 0)) == OK
    assert api.stepper_set(handle, b"beta", 0.2) == OK
    assert api.stepper_move(handle, 0, 2, 0.25) == OK
    assert api.stepper_step(handle, 1000, None) == FAILED
    refused = [
        *(
            api.stepper_set(handle, *change)
            for change in [(b"beta", -1), (b"alpha", 0.5), (b"gamma", 1), (None, 1)]
        ),
        *(api.stepper_move(handle, *move) for move in [(0, 3, 0.1), (-1, 0, 0.1), (0, 1, 9), (0, 1, np.nan)]),
        api.stepper_step(handle, -1, None),
        api.stepper_step(handle, 1, doubles(np.inf, 0, 0)),
        api.stepper_step(None, 1, None),
    ]
    assert set(refused) == {BAD_ARGUMENT}
    assert api.stepper_step(handle, count, None) == api.stepper_read(handle, t, y) == OK
    twin.step(count, {"S": 0.1})
    twin.set(beta=0.2)
    twin.move("S", "R", 0.25)
    twin.step(count)
    assert (t[0], list(y), stepper.model) == (twin.t, twin.y.tolist(), twin.model)
    with pytest.raises(TypeError, match="not SIR"):
        api.stepper_of(stepper.model)


def test_a_stepper_with_stays(api):
    flows = {"S -> I": "beta*S*I", "I -> R": "after(gamma(mean=stay, shape=2))"}
    stepper = fs.CompartmentModel(list("SIR"), flows, {"beta": 0.6, "stay": 5}).stepper([0.9, 0.1, 0], 0.1)
    twin, handle = stepper.copy(), api.stepper_of(stepper)
    assert api.stepper_step(handle, 10, doubles(0, 0.1, 0)) == api.stepper_set(handle, b"beta", 0.2) == OK
    assert api.stepper_set(handle, b"stay", 4) == BAD_ARGUMENT
    assert api.stepper_step(handle, 100, doubles(0, -1, 0)) == FAILED
    assert api.stepper_move(handle, 0, 1, 0.25) == api.stepper_step(handle, 500, None) == OK
    twin.step(10, {"I": 0.1})
    twin.set(beta=0.2)
    twin.move("S", "I", 0.25)
    twin.step(500)
    assert stepper.y.tolist() == twin.y.tolist()


def test_a_stepper_in_use_is_busy(api):
    statuses = []

    def beta(t):
        statuses.append(api.stepper_read(handle, None, None))
        return 0.6

    stepper = fs.SIR(beta, 0.3).stepper([0.9, 0.1, 0], 0.1)
    handle = api.stepper_of(stepper)
    assert api.stepper_step(handle, 2, None) == OK
    assert statuses == [BUSY, BUSY]


FLOWS = {"S -> I": "beta*S*I", "I -> R": "gamma*I"}
TOWNS = fs.CompartmentModel(list("SIR"), FLOWS, {"beta": [0.5, 0.6, 0.7], "gamma": 0.2}, groups=3, alpha=0.8)


@pytest.fixture
def model(api, tmp_path):
    TOWNS.to_toml(tmp_path / "towns.toml", y0={"S": 0.9, "I": 0.1})
    yield (handle := api.model_load(bytes(tmp_path / "towns.toml")))
    api.model_free(handle)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_life_of_a_stepper(api, model, dt, tmp_path):
    start, path, y = np.repeat([0.8, 0.2, 0], 3), bytes(tmp_path / "run"), doubles(*[0] * 3)
    if dt:
        first = api.stepper_new_even(model, doubles(*start), 1, dt, b"pece", 10, 1e-6)
        twin = TOWNS.stepper(start, dt, "pece", t0=1, horizon=10, tolerance=1e-6)
    else:
        first, twin = api.stepper_new(model, None, 1, 1e-9), TOWNS.stepper([0.9, 0.1, 0], t0=1, rtol=1e-9)
    assert (api.model_size(model), api.stepper_groups(first)) == (9, 3)
    assert api.stepper_advance(first, 1 + 0.1 * 7, None) == OK
    assert api.stepper_set_groups(first, b"beta", 1, 1, doubles(0.1)) == OK
    assert api.stepper_reset(first, 2, doubles(1, 2, 3)) == OK
    second = api.stepper_copy(first)
    assert api.stepper_save(second, path) == OK
    third, place = api.stepper_load(path), (ctypes.c_int * 2)()
    for handle in first, second, None, api.stepper_of(twin):
        api.stepper_free(handle)
    assert api.stepper_advance(third, 5, None) == OK
    assert api.stepper_find(third, b"I", place, ctypes.byref(place, 4)) == OK
    assert api.stepper_read_rows(third, *place, y) == OK
    api.stepper_free(third)
    twin.advance_to(1 + 0.1 * 7)
    twin.set(beta=[0.5, 0.1, 0.7])
    twin.reset(2, [1, 2, 3])
    twin.advance_to(5)
    assert list(y) == twin["I"].tolist()


def test_each_mistake_has_its_code_and_its_text(api, model, tmp_path):
    stepper = TOWNS.stepper([0.9, 0.1, 0], 0.1, horizon=5)
    handle, before, one, place = api.stepper_of(stepper), stepper.y, doubles(1, 1, 1), (ctypes.c_int * 1)()
    (tmp_path / "bad").write_text("flows = [")
    for name, arguments, result, code, text in [
        ("stepper_set", (handle, b"bet", 1), BAD_ARGUMENT, UNKNOWN_NAME, "no parameter bet"),
        ("stepper_set", (handle, b"alpha", 1), BAD_ARGUMENT, NOT_ALLOWED, "alpha cannot change"),
        ("stepper_set", (handle, b"gamma", np.nan), BAD_ARGUMENT, BAD_VALUE, "gamma must be finite"),
        ("stepper_set", (handle, None, 1), BAD_ARGUMENT, NULL_POINTER, "NULL"),
        ("stepper_move", (handle, 0, 9, 0.1), BAD_ARGUMENT, BAD_INDEX, "row 9 is not from 0 to 8"),
        ("stepper_move", (handle, 0, 3, 1), BAD_ARGUMENT, TOO_FEW, "the source holds 0.9"),
        ("stepper_step", (handle, 99, None), FAILED, BAD_TIME, "horizon"),
        ("stepper_advance", (handle, -1, None), BAD_TIME, BAD_TIME, "the stepper is at 0"),
        ("stepper_advance", (handle, np.nan, None), BAD_TIME, BAD_TIME, "not a time to come"),
        ("stepper_advance", (handle, 0.15, None), BAD_TIME, BAD_TIME, "within a step"),
        ("stepper_advance", (handle, 1e300, None), BAD_TIME, BAD_TIME, "too far"),
        ("stepper_set_groups", (handle, b"gamma", 0, 1, one), NOT_ALLOWED, NOT_ALLOWED, "one number"),
        ("stepper_set_groups", (handle, b"beta", 2, 2, one), BAD_INDEX, BAD_INDEX, "group 3"),
        ("stepper_reset", (handle, -1, one), BAD_INDEX, BAD_INDEX, "group -1"),
        ("stepper_reset", (handle, 0, doubles(1, -1, 0)), BAD_VALUE, BAD_VALUE, "y0[1]"),
        ("stepper_find", (handle, b"I[3]", place, place), BAD_INDEX, BAD_INDEX, "from 0 to 2"),
        ("stepper_find", (handle, b"I[", place, place), UNKNOWN_NAME, UNKNOWN_NAME, "by its number"),
        ("stepper_save", (handle, bytes(tmp_path / "no" / "run")), BAD_FILE, BAD_FILE, "run"),
        ("stepper_load", (bytes(tmp_path / "bad"),), None, BAD_FILE, "not a saved stepper"),
        ("model_load", (bytes(tmp_path / "bad"),), None, BAD_FILE, "not valid TOML"),
        ("stepper_new", (None, None, 0, 0), None, NULL_POINTER, "NULL"),
        ("stepper_new_even", (model, None, 0, 0, None, 0, 0), None, BAD_VALUE, "dt must be positive"),
    ]:
        assert (getattr(api, name)(*arguments), api.last_error()) == (result, code), text
        assert text in api.last_error_text().decode()
    assert np.array_equal(stepper.y, before)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(api.last_error).result() == OK


def test_a_function_and_its_gradient(api, model):
    def squares(y, weights, _):
        for k in range(6):
            weights[k] = 2 * y[k]
        return 0

    def loss(gamma):
        return np.sum(TOWNS.replace(gamma=gamma).solve((0, 9), [0.9, 0.1, 0], [4, 9], rtol=1e-13)["I"] ** 2)

    free, series = ((ctypes.c_char_p * 2)(name, None) for name in (b"gamma", b"I"))
    function = api.function_new(model, None, 0, 1e-10, 2, doubles(4, 9), free, series)
    shape, y, gradient = (ctypes.c_int * 2)(), doubles(*[0] * 6), doubles(0)
    assert api.function_shape(function, shape, ctypes.byref(shape, 4)) == OK
    assert api.function_call(function, doubles(0.3), y) == OK
    assert api.function_gradient(function, doubles(0.3), LOSS(squares), None, gradient) == OK
    assert api.function_gradient(function, doubles(0.3), LOSS(lambda *_: 1), None, gradient) == FAILED
    assert api.function_call(function, doubles(np.nan), y) == FAILED
    assert b"gamma" in api.last_error_text()
    api.function_free(function)
    assert list(shape) == [1, 6]
    assert np.sum(np.square(y)) == pytest.approx(loss(0.3), rel=1e-8)
    assert gradient[0] == pytest.approx((loss(0.3 + 1e-5) - loss(0.3 - 1e-5)) / 2e-5, rel=1e-7)
