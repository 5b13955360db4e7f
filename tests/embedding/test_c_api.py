"""The capsule's table, called through ctypes with the types that the header declares."""

import ctypes
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import gamma, wofz

import fracsir_fast as fs
from fracsir_fast import _c_api

OK, BAD_ARGUMENT, BUSY, FAILED = range(4)
PLAIN = {"double": ctypes.c_double, "int": ctypes.c_int, "long long": ctypes.c_longlong, "void": None}


def c_type(declaration):
    if "PyObject" in declaration:
        return ctypes.py_object
    return ctypes.c_void_p if "*" in declaration else PLAIN[declaration.strip()]


@pytest.fixture(scope="module")
def api():
    fields = [("version", ctypes.c_int)]
    header = Path(fs.get_include(), "fracsir_fast.h").read_text()
    for result, name, arguments in re.findall(r"^ +([\w *]+)\(\*(\w+)\)\(([^)]*)\);", header, re.MULTILINE):
        kind = ctypes.PYFUNCTYPE if "PyObject" in arguments else ctypes.CFUNCTYPE
        fields.append(
            (name, kind(c_type(result), *(c_type(re.sub(r"\w+$", "", a)) for a in arguments.split(","))))
        )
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
    assert api.version == 1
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
    stepper = fs.SIR(0.6, "min(0.3, 5 - t)", alpha=0.8).stepper([0.9, 0.1, 0], dt)
    twin, handle, t, y = stepper.copy(), api.stepper_of(stepper), doubles(0), doubles(0, 0, 0)
    assert api.stepper_size(handle) == 3
    assert api.stepper_step(handle, count, doubles(0.1, 0, 0)) == OK
    assert api.stepper_set(handle, b"beta", 0.2) == OK
    assert api.stepper_move(handle, 0, 2, 0.25) == OK
    assert api.stepper_step(handle, 100, None) == FAILED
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
