"""Groups, such as ages or places: their labels, values given by group, and movement between them."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_count, as_floats, as_number, as_vector, brief, unknown_name
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._trees import Tree, add, factors_of, multiply, names_in, terms_of
from ._names import Name, split_name

MAX_EQUATIONS = 2_000_000
_NUMBER = re.compile("0|[1-9][0-9]{0,8}")


@pickled_as("Groups")
class Groups:
    """Labels, which are looked up by their text."""

    def __init__(self, labels: range | tuple[str | int, ...]) -> None:
        self.labels = labels

    def __len__(self) -> int:
        return len(self.labels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and self.labels == other.labels

    def __hash__(self) -> int:
        return hash((len(self), self.labels[0], self.labels[-1]))

    def __getstate__(self) -> dict[str, Any]:
        return {"labels": self.labels}

    @property
    def argument(self) -> int | tuple[str | int, ...]:
        """What the model's constructor takes."""
        return len(self) if isinstance(self.labels, range) else self.labels

    @functools.cached_property
    def texts(self) -> tuple[str, ...]:
        return tuple(map(str, self.labels))

    @functools.cached_property
    def places(self) -> dict[str, int]:
        return dict(zip(self.texts, range(len(self)), strict=True))

    def place(self, label: Any, where: str) -> int:
        """The number of a group."""
        if isinstance(self.labels, range) and _NUMBER.fullmatch(str(label)) and int(label) < len(self):
            return int(label)  # without a table of all the labels
        if (place := self.places.get(str(label).strip())) is None:
            raise ValueError(f"{where}: {unknown_name('group', label, self.texts[:1000])}")
        return place

    def align(self, name: str, labels: Any, complete: bool = True) -> list[int]:
        """The place of each label, none of which may repeat."""
        try:
            places = [self.place(label, name) for label in labels]
        except ValueError as error:
            raise ValueError(f"{error}. Labels must match; to go by position, give a NumPy array") from None
        counts = np.bincount(places, minlength=len(self))
        if counts.max() > 1:
            raise ValueError(f"{name} has the group {self.texts[counts.argmax()]!r} twice")
        if complete and not counts.all():
            raise ValueError(f"{name} has no value for the group {self.texts[counts.argmin()]!r}")
        return places

    def choose(self, given: Any, name: str = "groups") -> list[int]:
        """The places of one label, of several, or of those that a mask has true."""
        if not is_by_group(given):
            given = [given]
        elif (mask := np.asarray(given)).dtype == bool:
            if mask.shape != (len(self),):
                raise ValueError(
                    f"a mask must have an entry for each of {len(self):,} groups, not {mask.size:,}"
                )
            return np.flatnonzero(mask).tolist()
        places = [self.place(label, name) for label in given]
        if len(set(places)) < len(places):
            raise ValueError(f"{name} has the group {self.labels[np.bincount(places).argmax()]!r} twice")
        return places

    def vector(self, name: str, given: Any, *, complete: bool = True) -> FloatArray:
        """A number for each group: from one for all, a sequence, or a mapping or a Series by label."""
        if hasattr(given, "keys"):
            labels, numbers = list(given.keys()), [number for _, number in given.items()]
            vector = np.zeros(len(self))
            vector[self.align(name, labels, complete)] = as_vector(name, numbers)
            return vector
        if not is_by_group(given):
            return np.full(len(self), as_number(name, given))
        if len(vector := as_vector(name, given)) != len(self):
            raise ValueError(f"{name} must have a value for each of {len(self):,} groups, not {len(vector):,}")
        return vector

    def matrix(self, name: str, given: Any) -> Any:
        """A checked copy, which is an array or a sparse one by rows. A DataFrame goes by its labels."""
        matrix: Any
        if is_sparse := hasattr(given, "tocsr"):
            from scipy.sparse import csr_array

            matrix = csr_array(given, copy=True)
            matrix.data = as_floats(name, matrix.data)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        else:
            matrix = as_floats(name, given)
        if hasattr(given, "columns"):
            rows, columns = self.align(f"the rows of {name}", given.index), self.align(name, given.columns)
            matrix[np.ix_(rows, columns)] = matrix.copy()
        if matrix.shape != (len(self), len(self)):
            raise ValueError(
                f"{name} must have a row and a column for each of {len(self):,} groups, not {matrix.shape}"
            )
        numbers = matrix.data if is_sparse else matrix
        if not np.isfinite(numbers).all():
            raise ValueError(f"{name} must be finite, but holds {numbers[~np.isfinite(numbers)][0]}")
        numbers.flags.writeable = False
        return matrix

    def parameter(self, name: str, given: Any) -> Any:
        """A matrix, or a tuple with a number for each group."""
        if type(given) in (list, tuple):
            if not set(map(type, given)) <= {float, int} and any(
                isinstance(v, str) or callable(v) for v in given
            ):
                raise TypeError(
                    f"{name} must hold numbers. For a rate that differs by group and in time, write an "
                    "expression such as 'where(t < 30, a, b)', in which a and b have a value for each group"
                )
            given = as_floats(name, given)
        if getattr(given, "ndim", 1) > 1:
            return self.matrix(name, given)
        return tuple(self.vector(name, given).tolist())


def read_groups(given: Any) -> Groups:
    """From a count or from labels."""
    if isinstance(given, int | np.integer):
        return Groups(range(as_count("groups", given, 1, MAX_EQUATIONS)))
    if isinstance(given, str | set | frozenset) or not hasattr(given, "__len__"):
        raise TypeError(
            f"groups must be a count or a list of labels such as ['young', 'old'], not {brief(given)}"
        )
    as_count("the number of groups", len(given), 1, MAX_EQUATIONS)
    groups = Groups(tuple(int(one) if isinstance(one, int | np.integer) else str(one).strip() for one in given))
    if len(groups.places) < len(groups):
        twice = next(text for k, text in enumerate(groups.texts) if groups.places[text] != k)
        raise ValueError(f"groups has the label {twice!r} twice")
    if "" in groups.places:
        raise ValueError("groups has an empty label")
    return groups


def is_by_group(value: Any) -> bool:
    """Whether a parameter is given as more than one rate."""
    return hasattr(value, "tocsr") or (
        np.iterable(value) and not isinstance(value, str) and not callable(value)
    )


def is_matrix(value: Any) -> bool:
    """Whether a checked parameter is one."""
    return getattr(value, "ndim", 0) == 2


def spell_matrix(matrix: Any) -> Any:
    """A matrix as files hold it: its rows, or if it is sparse the places and the values of its entries."""
    if isinstance(matrix, np.ndarray):
        return matrix.tolist()
    entries = matrix.tocoo()
    return {"rows": entries.row.tolist(), "columns": entries.col.tolist(), "values": entries.data.tolist()}


def read_sparse(name: str, table: dict[str, Any], count: int) -> Any:
    """The sparse matrix that `spell_matrix` gave a table for."""
    from scipy.sparse import coo_array

    rows, columns, values = (
        as_vector(f"the {key} of {name}", table[key]) for key in ("rows", "columns", "values")
    )
    places = np.concatenate([rows, columns])
    if not len(rows) == len(columns) == len(values) or not np.isin(places, np.arange(count)).all():
        raise ValueError(f"each value of {name} needs a row and a column, counted from 0 to {count - 1}")
    return coo_array((values, (rows.astype(np.intp), columns.astype(np.intp))), (count, count))


def comparable(value: Any) -> Any:
    """A checked parameter, in a form that can be hashed and compared."""
    if not is_matrix(value):
        return value
    parts = (value,) if isinstance(value, np.ndarray) else (value.data, value.indices, value.indptr)
    return tuple(np.asarray(part, dtype=float).tobytes() for part in parts)


@pickled_as("GroupedNames")
class GroupedNames(Sequence[str]):
    """The names of rows such as "I[65+]", with all the groups of one whole before those of the next."""

    def __init__(self, wholes: tuple[str, ...], groups: Groups) -> None:
        self.wholes, self.groups = wholes, groups

    def __len__(self) -> int:
        return len(self.wholes) * len(self.groups)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return tuple(map(self.__getitem__, range(len(self))[row]))
        whole, group = divmod(range(len(self))[row], len(self.groups))
        return str(Name(self.wholes[whole], str(self.groups.labels[group])))

    def __iter__(self) -> Iterator[str]:
        return (f"{whole}[{label}]" for whole in self.wholes for label in self.groups.labels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GroupedNames | tuple) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return (
            repr(tuple(self))
            if len(self) <= 100
            else f"<{', '.join(self.wholes)} in {len(self.groups):,} groups>"
        )

    def __contains__(self, name: object) -> bool:
        whole, label = split_name(name) if isinstance(name, str) else (None, None)
        return whole in self.wholes and label in self.groups.places

    def index(self, name: Any, *_: int) -> int:
        whole, label = split_name(name)
        if whole not in self.wholes:
            raise ValueError(unknown_name("compartment", whole, self.wholes))
        if label is None:
            raise ValueError(f"{whole} has several groups; name one, as in '{whole}[{self.groups.labels[0]}]'")
        return self.block(whole).start + self.groups.place(label, name)

    def block(self, whole: str) -> slice:
        """The rows of all the groups."""
        if whole not in self.wholes:
            raise KeyError(unknown_name("compartment", whole, self.wholes))
        first = self.wholes.index(whole) * len(self.groups)
        return slice(first, first + len(self.groups))

    def read(self, name: str, given: Any, least: float = -np.inf) -> FloatArray:
        """A number for each row. By name, what is left out is 0."""
        numbers = self._numbers(name, given)
        if numbers.min() < least:
            raise ValueError(f"{name}[{self[numbers.argmin()]}] must not be negative, but is {numbers.min()}")
        return numbers

    def _numbers(self, name: str, given: Any) -> FloatArray:
        numbers = np.zeros(len(self))
        if not hasattr(given, "keys"):
            if not is_by_group(given) or len(given) != len(self.wholes):
                if len(numbers := as_vector(name, given)) == len(self):
                    return numbers
                raise ValueError(
                    f"{name} must have shape ({len(self.wholes)}, {len(self.groups)}), by compartment and "
                    f"group, or name the compartments, as in {{'{self.wholes[0]}': one_for_each_group}}"
                )
            given = dict(zip(self.wholes, given, strict=True))
        for key in sorted(given.keys(), key=lambda key: key not in self.wholes):  # a group's own value wins
            if key in self.wholes:
                numbers[self.block(key)] = self.groups.vector(f"{name}[{key}]", given[key], complete=False)
                continue
            try:
                numbers[self.index(str(key))] = as_number(key, given[key])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return numbers


# ---- Flows from a compartment to itself, which move people between groups.


class Route(NamedTuple):
    """A term of such a flow: ``factor*(movers @ matrix)``, or with the matrix first."""

    sign: int
    factor: Tree
    movers: Tree
    matrix: str
    from_rows: bool  # whether a row of the matrix is where people leave from


def routes_of(rate: Tree, compartment: str) -> Iterator[Route]:
    """The terms of a rate at which people arrive in each group."""
    for sign, term in terms_of(rate):
        factors = factors_of(term)
        found = [
            (k, factor[side], factor[3 - side], side == 1)
            for k, (power, factor) in enumerate(factors)
            if power == 1 and isinstance(factor, tuple) and factor[0] == "@"
            for side in (1, 2)
            if compartment in names_in(factor[side]) and isinstance(factor[3 - side], str)
        ]
        if len(found) != 1:
            raise ValueError(
                f"it moves people between groups, so write it as '{compartment} @ rates' or as "
                f"'k*({compartment} @ rates)', where rates[i, j] is the rate per head from group i to group j"
            )
        k, movers, matrix, from_rows = found[0]
        yield Route(sign, multiply(factors[:k] + factors[k + 1 :]), movers, matrix, from_rows)


def departures(rate: Tree, compartment: str) -> Tree:
    """The rate at which people leave each group. Over all groups, it has the same sum as the arrivals."""
    return add(
        (sign, multiply([(1, movers), (1, ("@", matrix, factor) if from_rows else ("@", factor, matrix))]))
        for sign, factor, movers, matrix, from_rows in routes_of(rate, compartment)
    )
