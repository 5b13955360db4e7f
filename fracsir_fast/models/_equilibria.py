"""``model.r0``, ``model.reproduction_number`` and ``model.equilibria``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._types import FloatArray
from ..analysis._stability import ComplexArray
from ._field import require_constant_rates
from ._theory import Theory

if TYPE_CHECKING:
    from ._base import Model

Start = ArrayLike | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which a model rests, as returned by ``model.equilibria``.

    Attributes
    ----------
    name : str
        ``"disease-free"`` or ``"endemic"``; ``"equilibrium"`` in a model without ``infected``.
    state : ndarray
        The compartments, in order.
    eigenvalues : ndarray or None
        Of the Jacobian, by falling real part. None where there is no Jacobian: for `SqrtSIR` at I = 0,
        and for `MittagLefflerSIR`.
    stable : bool or None
        Whether nearby solutions return; in a closed population, to the equilibrium of their own total.
        None if the linearisation cannot tell, as at R0 = 1 or on a continuum of equilibria.
    critical_order : float or None
        The equilibrium is stable at orders below this, and unstable above. So 0 means never stable, and
        more than 1 always. None with mixed orders, a zero eigenvalue or another operator than Caputo's.
    note : str
        What else is needed to read the result, if anything.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> endemic = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9).equilibria()[1]
    >>> endemic.name, endemic.stable, round(endemic.critical_order, 4)
    ('endemic', True, 1.2062)
    """

    name: str
    state: FloatArray
    eigenvalues: ComplexArray | None
    stable: bool | None
    critical_order: float | None
    note: str


def theory_of(model: Model, purpose: str, y0: Start | None, gains: FloatArray | None = None) -> Theory:
    """The model's analysis, after checking that it has one."""
    require_constant_rates(model, purpose)
    return model._theory(model, None if y0 is None else model._read_state(y0), gains)


def with_reason(note: str, has_jacobian: bool, stable: bool | None) -> str:
    """A note, with why an answer is missing."""
    if not has_jacobian:
        note += " The model has no Jacobian here."
    elif stable is None:
        note += " The linearisation is neutral, and does not decide stability."
    return note.strip()


def r0(self: Model) -> float:
    """The basic reproduction number: the new cases that one case causes in a population without immunity.

    It is taken at the disease-free equilibrium, which is unstable if R0 > 1. For a `CompartmentModel`
    it is the spectral radius of the next-generation matrix. A closed population is taken to be as large
    as the parameter ``population``, ``N`` or ``size`` that divides its incidence.

    Raises
    ------
    ValueError
        If there is none: rates vary in time, the incidence has no derivative at I = 0, ``infected``
        is not given, or R0 depends on a population that only `reproduction_number` can be told.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> round(fs.SIR(0.6, 0.3, birth=0.025, death=0.03).r0, 6)
    1.515152
    """
    return theory_of(self, "r0", None).r0()


def reproduction_number(self: Model, y0: Start) -> float:
    """Compute `r0` for a closed population of a given size.

    Parameters
    ----------
    y0 : array_like or mapping
        A state. Its infected and recovered count as susceptible. It has no effect where births and
        deaths fix the population.

    Returns
    -------
    float

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> round(fs.SIR(beta=0.002, gamma=0.5).reproduction_number([762, 1, 0]), 6)
    3.052
    """
    return theory_of(self, "r0", y0).r0()


def equilibria(self: Model, y0: Start | None = None) -> list[Equilibrium]:
    """Find the non-negative equilibria and their local stability.

    The built-in models have closed forms. A `CompartmentModel` is searched by Newton's method from
    hundreds of starts, which cannot prove that it has found all. One point stands for a continuum
    of equilibria, and its ``note`` says so.

    Parameters
    ----------
    y0 : array_like or mapping, optional
        The start. A closed population needs it, as its equilibria depend on its size.

    Returns
    -------
    list of Equilibrium
        From the least infected to the most. It is empty if the model cannot come to rest, as with
        births and no deaths.

    Raises
    ------
    ValueError
        If rates vary in time, or ``y0`` is needed.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> for each in fs.SIS(beta=0.8, gamma=0.2, alpha=0.5).equilibria([8, 2]):
    ...     print(each.name, each.state, each.stable)
    disease-free [10.  0.] False
    endemic [2.5 7.5] True
    """
    theory = theory_of(self, "equilibria", y0)
    found = []
    for steady in theory.states():
        verdict = theory.judge(steady)
        note = with_reason(steady.note, verdict.eigenvalues is not None, verdict.stable)
        found.append(Equilibrium(steady.name, steady.state, *verdict, note))
    return found
