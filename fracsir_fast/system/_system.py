"""A declaration with its values: checking them, changing them, and laying them out for compiled code."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.arguments import plain_numbers
from .._bindings.system import CompiledSystem, Kernel
from .._checks import as_order, as_orders, as_vector, brief, unknown_name
from .._pickling import pickled_as
from .._types import FloatArray, Mask
from ..expressions._trees import names_in
from ..memory._derivative import Derivative
from ._declaration import Declaration, Values, derivatives_of, read_derivatives, with_derivatives
from ._groups import GroupedNames, Groups, is_by_group, is_matrix
from ._lowering import START_TIME
from ._names import START, Name, split_name
from ._program import (
    BY_GROUP,
    CALLABLE,
    LINEAR,
    MATRIX,
    SEVERAL,
    STEPS,
    Compiled,
    Shape,
    compile_model,
    compile_with,
    formulas_behind,
)
from ._rates import Linear, Steps, Table, as_rate, check_sign, entries_read, inputs_by_segment, knots_of
from ._saving import MODELS, keywords_of
from ._stays import ORDER_ONE_ONLY, Lagged, as_columns, check, value_of

State = ArrayLike | Mapping[str, Any]
OWN_ORDERS = "a VariableOrder has its own order, and a GeneralDerivative has its orders in its symbol"


@pickled_as("FlowSystem", 2)  # 2 may hold equations and past
@dataclass(slots=True, eq=False)
class FlowSystem:
    """All that the solvers and the analysis know of a model. `bind` makes one, and it never changes."""

    declaration: Declaration
    values: dict[str, Any]  # checked: the parameters, then the orders
    shape: Shape
    compiled: Compiled
    # Worked out when first needed, and handed on by `with_numbers`:
    _equations: CompiledSystem | None = field(default=None, init=False)
    _columns: dict[str, int] | None = field(default=None, init=False)

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.declaration.compartments

    @property
    def groups(self) -> Groups | None:
        return self.declaration.groups

    @property
    def group_count(self) -> int:
        """How many rows of the state each compartment has."""
        return self.compiled.group_count

    @property
    def names(self) -> Sequence[str]:
        """The rows of the state: the compartments, or each group of each."""
        return self.compiled.names

    def rows_of(self, compartment: str) -> slice:
        """Where a compartment is in the state."""
        first = self.compartments.index(compartment) * self.group_count
        return slice(first, first + self.group_count)

    @property
    def orders(self) -> FloatArray:
        """The order of each row of the state."""
        return np.full(len(self.compartments), self.values["alpha"]).repeat(self.group_count)

    @property
    def derivatives(self) -> tuple[Derivative, ...]:
        """The derivative of each row of the state."""
        each = derivatives_of(self.declaration, self.values)
        return sum(((one,) * self.group_count for one in each), ()) if self.groups else each

    def read_state(self, y0: Any) -> FloatArray:
        """A checked initial state."""
        state = self.by_compartment("y0", y0, least=0)
        if self.declaration.divides_by_total and not state.any():
            raise ValueError("y0 must not be all zero, as the incidence is divided by the population")
        return state

    def by_compartment(self, name: str, values: Any, least: float = -math.inf) -> FloatArray:
        """A number for each compartment, given in order or by name."""
        names = self.compiled.names
        if isinstance(names, GroupedNames):
            return names.read(name, values, least)
        if hasattr(values, "keys"):
            values = in_order(name, values, names, missing=0)
        state = as_vector(name, values, least=least)
        if len(state) != len(names):
            raise ValueError(f"{name} must have {len(names)} values, for {brief(names)}, not {len(state)}")
        return state

    def plain_numbers(self, purpose: str, *names: str) -> list[float]:
        """The values of parameters that ``purpose`` needs to be plain numbers."""
        for name in names:
            if not isinstance(self.values[name], float):
                raise ValueError(f"{purpose} needs {name} to be a number, not {brief(self.values[name])}")
        return [self.values[name] for name in names]

    def entries(self, parameter: str) -> Sequence[str]:
        """The labels of the entries that a parameter, or "y0", can be addressed by."""
        if isinstance(value := self.values.get(parameter), Table):
            return [str(k) for k in range(len(value.values))]
        if parameter == START:
            return self.names
        if parameter == "alpha":
            return self.compartments if self.declaration.order_per_compartment else ()
        is_number = isinstance(value, float | tuple) and parameter.isidentifier()
        return self.groups.texts if self.groups and is_number else ()

    def address(self, name: Any) -> tuple[str, int | None]:
        """The parameter or "y0" that a name stands for, and which of its entries, if not the whole."""
        parameter, entry = split_name(name)
        if parameter not in self.values and (parameter != START or entry is None):
            starts = [str(Name(START, compartment)) for compartment in self.names[:1000]]
            raise ValueError(unknown_name("parameter", name, [*self.values, *starts]))
        if parameter == "alpha" and self.declaration.derivatives and not _takes_order(self.declaration, entry):
            raise ValueError(f"{name} has no effect: {OWN_ORDERS}")
        if entry is None:
            return parameter, None
        if not (entries := self.entries(parameter)):
            raise ValueError(f"{name!r}: {parameter} has no entries in this model")
        if entry not in entries:
            raise ValueError(
                unknown_name("parameter", name, [str(Name(parameter, known)) for known in entries[:1000]])
            )
        return parameter, entries.index(entry)

    def number_at(self, name: str, start: FloatArray) -> float:
        """The value of a named number, given the initial state."""
        parameter, index = self.address(name)
        value = start if parameter == START else self.values[parameter]
        if isinstance(value, float):
            return value
        if is_matrix(value):
            raise ValueError(f"{name} is a matrix, and not a number: scale it by a parameter in the flow")
        if index is not None:
            return float((value.values if isinstance(value, Table) else value)[index])
        if isinstance(value, tuple) and len(set(value)) == 1:
            return value[0]
        if isinstance(value, Table | tuple):
            example = Name(name, self.entries(name)[0])
            raise ValueError(f"{name} has several values in this model; name one, as in '{example}'")
        raise ValueError(f"{name} is {brief(value)} in this model, and not a number")

    def changed(self, changes: Values) -> dict[str, Any]:
        """The values with some of them, or some of their entries, changed. They are yet to be checked."""
        values = {**self.values, **changes}
        for name in changes.keys() - self.values.keys():
            parameter, index = self.address(name)
            if parameter == START or index is None:
                raise ValueError(f"{name} is an initial value: give it to solve, not to the model")
            old = values[parameter]
            if isinstance(old, Table):
                entries = list(old.values)
            else:
                entries = list(old) if np.iterable(old) else [old] * len(self.entries(parameter))
            entries[index : index + 1] = [values.pop(name)]
            values[parameter] = type(old)(knots_of(old), entries) if isinstance(old, Table) else tuple(entries)
        return values

    def replace(self, /, **changes: Any) -> "FlowSystem":
        """A copy with some values changed."""
        return self.with_numbers(changes) or bind(self.declaration, self.changed(changes))

    def with_numbers(self, changes: dict[str, Any]) -> "FlowSystem | None":
        """`replace` without compiling or binding again; None unless positive numbers only replace numbers."""
        if self._columns is None:
            self._columns = _plain_columns(self)
        numbers = plain_numbers(changes, self._columns)
        if numbers is None or numbers.get("alpha", 1) > 1:
            return None
        system = FlowSystem(self.declaration, self.values | numbers, self.shape, self.compiled)
        if self.compiled.conditions:
            _check_conditions(system)
        system._columns = self._columns
        if "alpha" not in numbers and (equations := self._equations or self.equations()) is not None:
            system._equations = equations.with_inputs(numbers, self._columns)
        return system

    def equations(self) -> CompiledSystem | None:
        """As `build_system` gives them, unless they depend on the start."""
        if self._equations is None and not (self.declaration.growth or START_TIME in self.compiled.inputs):
            self._equations = build_system(self, self.compiled)
        return self._equations

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, (self.declaration.name, keywords_of(self.declaration, self.values))

    @classmethod
    def __restore__(cls, name: str, keywords: dict[str, Any]) -> "FlowSystem":
        return system_of(MODELS[name](**keywords))


def bind(declaration: Declaration, values: dict[str, Any], derivative: Any = None) -> FlowSystem:
    """Check and convert the values, in place, and join them to their declaration."""
    names = declaration.compartments
    if derivative is not None:
        derivative = in_order("derivative", derivative, names) if hasattr(derivative, "keys") else derivative
        if given := read_derivatives(derivative, len(names)):
            declaration = with_derivatives(declaration, given, values)
    elif declaration.derivatives and declaration.derivative_numbers:
        derivatives_of(declaration, values)  # it checks their numbers
    shape: list[tuple[str, int | str]] = []
    if declaration.order_per_compartment:
        alpha = values["alpha"]
        alpha = in_order("alpha", alpha, names) if hasattr(alpha, "keys") else alpha
        values["alpha"] = as_orders(alpha, len(names))
    else:
        values.update({name: as_order(name, values[name]) for name in declaration.order_names})
    if declaration.check is not None:
        declaration.check(values)
    for name, value in values.items():
        if type(value) in (float, int) and 0 < value < 1e300:  # the usual case, kept quick
            values[name] = float(value)
        elif name in declaration.order_names:
            if isinstance(value, tuple):
                shape.append((name, SEVERAL))
        elif declaration.groups and is_by_group(value):
            value = values[name] = declaration.groups.parameter(name, value)
            shape.append((name, MATRIX if is_matrix(value) else BY_GROUP))
            if name in declaration.non_negative and is_matrix(value):
                _check_matrix_sign(name, value, declaration.groups)
            elif name in declaration.non_negative:
                check_sign(name, min(value), positive=name in declaration.positive)
        else:
            value = values[name] = as_rate(name, value)
            if name in declaration.non_negative:
                check_sign(name, value, positive=name in declaration.positive)
            if not isinstance(value, float):
                kind = STEPS if isinstance(value, Steps) else LINEAR if isinstance(value, Linear) else CALLABLE
                shape.append((name, value if isinstance(value, str) else kind))
    compiled = compile_with(declaration, tuple(shape), (), values)
    if declaration.stays and values["alpha"] != 1 and np.min(values["alpha"]) < 1:
        raise ValueError(f"alpha is {values['alpha']}, but {ORDER_ONE_ONLY}")
    if declaration.derivatives and not _takes_order(declaration) and np.min(values["alpha"]) < 1:
        raise ValueError(f"alpha is {values['alpha']}, but {OWN_ORDERS}: leave alpha at 1")
    system = FlowSystem(declaration, values, tuple(shape), compiled)
    _check_conditions(system)
    return system


def _check_matrix_sign(name: str, matrix: Any, groups: Groups) -> None:
    if (least := float(matrix.min())) < 0:
        row, column = (groups.labels[k] for k in divmod(matrix.argmin(), len(groups)))
        advice = (
            ". For diffusion, give no Laplacian but the rates between neighbours, with 0 on the diagonal, in a "
            "movement flow such as 'S -> S': 'S @ rates'. The departures follow: see Reaction-diffusion in the "
            "manual"
        )
        raise ValueError(
            f"{name}, in row {row!r} and column {column!r}, must not be negative, but is {least}"
            + advice * bool(matrix.diagonal().min() < 0)
        )


def _check_conditions(system: FlowSystem) -> None:
    for condition, formulas in system.compiled.conditions:
        if system.declaration.groups is None:
            check(condition, value_of(condition, formulas, system.values))
            continue
        by_group = value_of(condition, formulas, as_columns(system.values))
        for extreme in (np.min, np.max):
            check(condition, float(extreme(by_group)))


def _plain_columns(system: FlowSystem) -> dict[str, int]:
    """The column among the inputs of each parameter that needs no check but that it is positive.

    A single Caputo order, which is no input, has -1.
    """
    declaration = system.declaration
    if declaration.check is not None:
        return {}
    fixed = {*declaration.order_names, *declaration.derivative_numbers}
    columns = {name: column for column, name in enumerate(system.compiled.inputs) if name not in fixed}
    if declaration.order_per_compartment and not (declaration.stays or declaration.derivatives):
        columns["alpha"] = -1
    return {name: column for name, column in columns.items() if type(system.values.get(name)) is float}


def _takes_order(declaration: Declaration, compartment: str | None = None) -> bool:
    """Whether alpha acts on a compartment, or on any."""
    if compartment in declaration.compartments:
        return declaration.rows[declaration.compartments.index(compartment)].order is not None
    return any(row.order for row in declaration.rows)


def system_of(model: Any) -> FlowSystem:
    """The system behind a model. It is a special attribute, as any plain name may be a parameter's."""
    system = getattr(model, "__system__", None)
    if not isinstance(system, FlowSystem):
        raise TypeError(f"model must be a model such as fracsir_fast.SIR(0.6, 0.3), not {brief(model)}")
    return system


def in_order(name: str, values: Any, compartments: Sequence[str], missing: float | None = None) -> Any:
    """A mapping, or a pandas Series labelled by name, as a list in the order of the compartments."""
    keys = list(values.keys())
    if not isinstance(values, Mapping) and not any(isinstance(key, str) for key in keys):
        return values
    for key in keys:
        if key not in compartments:
            raise ValueError(f"{name}: {unknown_name('compartment', key, compartments)}")
    if missing is None and len(keys) < len(compartments):
        raise ValueError(f"{name} has no value for {next(c for c in compartments if c not in keys)}")
    return [values.get(compartment, missing) for compartment in compartments]


# ---- What may change in a run that is under way, whose memory is already built.


def shaping_parameters(system: FlowSystem) -> list[str]:
    """The parameters that fix the memory: of laws, lags, shares, the initial growth and the past."""
    declaration = system.declaration
    trees = [tree for term in declaration.terms.values() for tree in term.law.arguments]
    trees += [one.share for stay in declaration.stays.values() for one in stay.exits]
    trees += [tree for tree in declaration.growth.values() if tree is not None]
    if declaration.past:  # see Past._distributed
        trees += [one.tree for one in declaration.past.values()]
        trees += [
            one.expression for one in declaration.terms.values() if isinstance(one, Lagged) and one.law.name
        ]
    trees += formulas_behind(system.shape, [name for tree in trees for name in names_in(tree)]).values()
    return list(dict.fromkeys(name for tree in trees for name in names_in(tree) if name in system.values))


def check_change(old: FlowSystem, new: FlowSystem, remedy: str) -> None:
    """Refuse new values that would need another memory."""
    for name in new.declaration.order_names:
        if np.any(np.not_equal(new.values[name], old.values[name])):
            raise ValueError(f"{name} cannot change, as the memory is of that order: {remedy}")
    if new.derivatives != old.derivatives and new.declaration.order_per_compartment:
        raise ValueError(f"the derivative cannot change, as the memory is of that kind: {remedy}")
    if [row.name for row in new.compiled.rows] != [row.name for row in old.compiled.rows]:
        raise ValueError(
            f"a rate within a lag cannot change to or from an expression of t, given a past: {remedy}"
        )
    for name in shaping_parameters(old):
        if new.values[name] != old.values[name]:
            raise ValueError(
                f"{name} cannot change, as the memory is built for its stays, shares and lags: {remedy}"
            )


# ---- A system's numbers, laid out for compiled code.

_MAX_TABLE_VALUES = 2**26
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
    if not system.shape:  # no order has several entries
        return orders
    return [o[row.entry] if isinstance(o, tuple) else o for o, row in zip(orders, compiled.rows, strict=True)]


def build_system(
    system: FlowSystem, compiled: Compiled, breaks: FloatArray = NO_BREAKS, t0: float = 0
) -> CompiledSystem:
    """The model's equations, with breaks at its tables and at ``breaks``. Its past ends at ``t0``."""
    given, symbols = system.values, system.declaration.symbols
    orders: ArrayLike = row_orders(system, compiled)
    values: list[Any] = [float(t0) if name == START_TIME else given.get(name, 0.0) for name in compiled.inputs]
    values += compiled.constants
    if system.groups:
        orders = np.repeat(orders, system.group_count)
    elif not system.shape and not len(breaks):
        return CompiledSystem.from_program(compiled.program, orders, values, breaks, (), symbols)
    tables = {name: given[name] for name, _ in system.shape if isinstance(given[name], Table)}
    for one in tables.values():
        breaks = np.union1d(breaks, knots_of(one))
    columns = len(values) + len(compiled.by_group) * compiled.group_count
    if (len(breaks) + 1) * columns > _MAX_TABLE_VALUES:
        raise ValueError(f"{len(breaks):,} jumps are too many for a model with {columns:,} numbers")
    table = np.zeros((len(breaks) + 1, columns))
    for name in compiled.by_group:
        table[:, compiled.columns(name)] = given[name]
    for column, value in enumerate(values):  # tables follow, and matrices are in the program
        if isinstance(value, float):
            table[:, column] = value
    for name, one in tables.items():
        for part, numbers in inputs_by_segment(name, one, breaks).items():
            table[:, compiled.inputs.index(part)] = numbers
    functions = tuple(values[: compiled.varying])
    return CompiledSystem.from_program(compiled.program, orders, table, breaks, functions, symbols)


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
