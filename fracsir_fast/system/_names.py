"""The names of single numbers, which sensitivities, sweeps, maps, fits and the command all use.

A number is named like "beta", "alpha", "alpha[I]" (one compartment's order), "beta[1]" (one value of
Steps or Linear), "y0[I]" (one initial value), "derivative.rate" (a number of the derivative) or
"derivative[I].rate" (one of a compartment's own). The last two are parameters like any other, whose names no
user can take.
With groups, "gamma[65+]" is one group's value, "I[65+]" its compartment and "y0[I[65+]]" the start of that.
"""

import re
from typing import Any, NamedTuple

from .._checks import brief

START = "y0"
_SUM = re.compile(r"sum\(\s*(\w+)\s*\)")
_ENTRY = re.compile(r"(derivative\S*\.order|(?!derivative\[\w+\]\.)\w+)\[\s*(\S.*?)\s*\]")


class Name(NamedTuple):
    """A parameter or "y0", and the label of one of its entries, if not the whole. `str` spells it."""

    parameter: str
    entry: str | None = None

    def __str__(self) -> str:
        return self.parameter if self.entry is None else f"{self.parameter}[{self.entry}]"


def derivative_number(number: str, compartment: str | None) -> str:
    """The parameter that holds a number of the derivative: of the model's one, or of a compartment's."""
    return f"{Name('derivative', compartment)}.{number}"


def split_name(name: Any) -> Name:
    """The parts of a name. `FlowSystem.address` tells whether a model has it."""
    if not isinstance(name, str):
        raise TypeError(f"a parameter is named by text such as 'beta', not {brief(name)}")
    match = _ENTRY.fullmatch(name)
    return Name(*match.groups()) if match else Name(name)


def summed(name: str) -> str | None:
    """What a name such as "sum(I)" adds up over the groups, if it is one."""
    match = _SUM.fullmatch(name)
    return match and match[1]
