"""A right-hand side compiled by Numba, which solve_fde calls without the GIL."""

import ctypes

import numba
import numpy as np
from numba import types
from scipy import LowLevelCallable

import fracsir_fast as fs

DOUBLES = types.CPointer(types.float64)


@numba.cfunc(types.intc(types.float64, DOUBLES, DOUBLES, types.voidptr))
def saturating_sir(t, y, out, data):
    beta, gamma, crowding = numba.carray(data, 3, np.float64)
    incidence = beta * y[0] * y[1] / (1 + crowding * y[1])
    out[0], out[1], out[2] = -incidence, incidence - gamma * y[1], gamma * y[1]
    return 0


rates = np.array([0.6, 0.2, 5.0])  # the array must outlive the solves
fun = LowLevelCallable(saturating_sir.ctypes, ctypes.c_void_p(rates.ctypes.data))
t, peak = fs.solve_fde(fun, (0, 200), [0.99, 0.01, 0], alpha=0.9).peak(1)
print(f"Numba: peak {peak:.7f} at t = {t:.3f}")

flows = {"S -> I": "0.6*S*I/(1 + 5*I)", "I -> R": "0.2*I"}
t, peak = fs.CompartmentModel(["S", "I", "R"], flows, alpha=0.9).solve((0, 200), [0.99, 0.01, 0]).peak("I")
print(f"flows: peak {peak:.7f} at t = {t:.3f}")
