"""A system's numbers, laid out for compiled code."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.system import CompiledSystem, Kernel
from .._types import FloatArray, Mask
from ._groups import is_matrix
from ._lowering import START_TIME
from ._names import START
from ._program import SEVERAL, Compiled, compile_model
from ._rates import Table, knots_of
from ._system import FlowSystem
from ._tables import entries_read, inputs_by_segment

_MOST_TABLE_VALUES = 2**26
NO_BREAKS = np.empty(0)


class Location(NamedTuple):
    """Where one number sits in a CompiledSystem and its start."""

    inputs: Mask  # (segments, inputs)
    orders: Mask  # (rows,)
    starts: Mask  # (rows,)


def row_orders(system: FlowSystem, compiled: Compiled) -> list[float]:
    """The order of each of a program's rows."""
    orders = [1.0 if row.order is None else system.values[row.order] for row in compiled.rows]
    if system.declaration.symbols:
        for k, row in enumerate(compiled.rows):
            if row.memory.kernel == Kernel.SYMBOL:
                orders[k] = system.declaration.derivatives[row.entry].kind.own_order
    if not system.shape:
        return orders
    return [o[row.entry] if isinstance(o, tuple) else o for o, row in zip(orders, compiled.rows, strict=True)]


def build_system(
    system: FlowSystem, compiled: Compiled, breaks: FloatArray = NO_BREAKS, t0: float = 0
) -> CompiledSystem:
    """The model's equations, with breaks at its tables and at ``breaks``. Its past ends at ``t0``."""
    given, symbols = system.values, system.declaration.symbols
    orders: ArrayLike = row_orders(system, compiled)
    values = [float(t0) if name == START_TIME else given.get(name, 0.0) for name in compiled.inputs]
    values += compiled.constants
    if system.groups:
        orders = np.repeat(orders, system.group_count)
        values = [0.0 if isinstance(value, tuple) or is_matrix(value) else value for value in values]
    elif not system.shape and not len(breaks):
        return CompiledSystem.from_program(compiled.program, orders, values, breaks, (), symbols)
    tables = {name: given[name] for name, _ in system.shape if isinstance(given[name], Table)}
    for one in tables.values():
        breaks = np.union1d(breaks, knots_of(one))
    columns = len(values) + len(compiled.by_group) * compiled.group_count
    if (len(breaks) + 1) * columns > _MOST_TABLE_VALUES:
        raise ValueError(f"{len(breaks):,} jumps are too many for a model with {columns:,} numbers")
    table = np.zeros((len(breaks) + 1, columns))
    for name in compiled.by_group:
        table[:, compiled.columns(name)] = given[name]
    for column, value in enumerate(values):
        if isinstance(value, float):
            table[:, column] = value
    for name, one in tables.items():
        for part, numbers in inputs_by_segment(name, one, breaks).items():
            table[:, compiled.inputs.index(part)] = numbers
    return CompiledSystem.from_program(
        compiled.program, orders, table, breaks, tuple(values[: compiled.varying]), symbols
    )


def locate(system: FlowSystem, compiled: Compiled, equations: CompiledSystem, name: str) -> Location:
    """Every place that a named number takes in the compiled equations."""
    parameter, index = system.address(name)
    segments, rows = len(equations.breaks) + 1, equations.rows
    inputs = np.zeros((segments, equations.values.size // segments), dtype=bool)
    orders = np.array([row.order == parameter and index in (None, row.entry) for row in compiled.rows])
    orders = orders.repeat(compiled.group_count)
    starts = np.arange(rows) == (index if parameter == START else -1)
    value = system.values.get(parameter)
    if parameter == "alpha" and index is not None and isinstance(value, float):
        # Compiling for several orders refuses a model whose rates use the one order.
        compile_model(system.declaration, (*system.shape, ("alpha", SEVERAL)), ())
    elif parameter in compiled.by_group:
        inputs[:, compiled.columns(parameter)][:, slice(None) if index is None else index] = True
    elif index is not None and isinstance(value, float):
        raise ValueError(f"{name}: {parameter} is one number in this model; give it a value for each group")
    elif isinstance(value, Table):
        for part, entries in entries_read(parameter, value, equations.breaks).items():
            inputs[slice(None) if index is None else entries == index, compiled.inputs.index(part)] = True
    elif parameter in compiled.inputs[compiled.varying :]:
        inputs[:, compiled.inputs.index(parameter)] = True
    return Location(inputs, orders, starts)
