"""Models of your own, declared as flows or as equations."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

from numpy.typing import ArrayLike

from .._checks import as_number, brief
from ..analysis._infections import declared_infections
from ..memory._derivative import Derivative
from ..system._declaration import derivative_argument
from ..system._declaring import Texts, declare
from ..system._groups import read_groups
from ..system._rates import Rate
from ..system._saving import savable
from ._model import Model

Orders = ArrayLike | Mapping[str, float]
Derivatives = Derivative | str | Sequence[Derivative | str] | Mapping[str, Derivative | str] | None


@savable
class CompartmentModel(Model):
    """A model of your own, which runs as fast as a built-in one.

    For each compartment X, ``D^alpha X`` is the sum of the flows into X less the flows out of it.
    `from_equations` takes a model as papers print it.

    Parameters
    ----------
    compartments : sequence of str
        Their names; at most 500.
    flows : mapping of str to str
        The rate of each flow. ``"S -> I"`` moves people, ``"-> S"`` adds them and ``"S ->"`` removes
        them. An inflow may be a net rate, of either sign.
        A rate is arithmetic on compartments, parameters, ``t``, ``pi``, ``e`` and ``alpha``, with
        exp, sin, min, floor, Gamma and other functions: at most 10,000 characters, 50 levels deep.
        ``^`` is a power, and ``where(10 < t < 20 and I > 5, a, b)`` a switch.
        It may use the past: ``after(law)`` is those whose stay in the flow's source ends, ``aged(X, law)``
        weights those in X by the time since they entered, and ``lagged(expression, law)`` is a delay. A law
        is a time, ``exponential(mean)``, ``gamma(mean, shape or sd)``, ``weibull(shape, scale)``,
        ``lognormal(mean, sd)`` or ``mittag_leffler(order, scale)``, as in ``after(gamma(mean=5, sd=2))``.
        ``I(t - tau)`` is a fixed lag too.
    parameters : mapping, optional
        Each is a number, an expression of ``t`` and other parameters, `Steps`, `Linear`, or a function of ``t``
        (which is slower). One that scales a flow out of a compartment must not be negative.
    definitions : mapping of str to str, optional
        Named expressions of the state, such as ``{"N": "S + I + R"}``. Flows, fits and other definitions may
        use them, and ``sol["N"]`` gives their values. They may hold ``aged`` and ``lagged``.
    groups : int or sequence, optional
        How many groups there are, such as ages or places, or their labels. Each has every compartment, up to
        2,000,000 equations in all. A parameter may then have a value for each group, or be a matrix, dense or
        sparse, for use in ``contacts @ I``. ``sum(I)`` adds over the groups, and the flow
        ``"S -> S": "S @ travel"`` moves people from group i to j at the rate ``travel[i, j]`` per head.
    alpha : float, sequence or mapping
        The order in (0, 1], or one per compartment. Mixed orders do not conserve the population.
    derivative : derivative, sequence or mapping, optional
        `Caputo` (the default), `CaputoFabrizio`, `AtanganaBaleanu`, `Tempered`, `GeneralDerivative`,
        `VariableOrder` or `Piecewise`, or one per compartment. Text such as ``"tempered(0.05)"`` will do.
    infected : sequence of str, optional
        The compartments that carry the infection, which ``r0`` needs.
    infections : sequence of str, optional
        The flows that ``r0`` counts as new infections, such as ``["S -> I"]``. By default they are those
        into ``infected`` from elsewhere, apart from shedding into a reservoir.
    initial_growth : float, str or mapping, optional
        For ``after`` and ``aged``: those present at the start have been entering at a rate that grew like
        ``exp(initial_growth*t)``, so 0 is a steady inflow. It may be an expression of parameters, or be
        given by compartment. ``"auto"`` gives the infected the model's own growth rate at the start, or 0
        if cases fall. By default everyone has just entered.
    past : mapping, optional
        What lags read before the start: by compartment, a number or an expression of ``t`` and parameters.
        A compartment left out has always had its initial value.
    equations : mapping of str to str, optional
        In place of ``flows``: see `from_equations`.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> sirs = fs.CompartmentModel(
    ...     compartments=["S", "I", "R"],
    ...     flows={"S -> I": "beta*S*I", "I -> R": "gamma*I", "R -> S": "R/immunity"},
    ...     parameters={"beta": 0.6, "gamma": 0.3, "immunity": 90},
    ...     alpha=0.9,
    ...     infected=["I"],
    ... )
    >>> sirs.solve((0, 365), [0.99, 0.01, 0]).y[:, -1].round(4)
    array([0.4992, 0.0187, 0.4821])
    """

    def __init__(
        self,
        compartments: Sequence[str] | None = None,
        flows: Mapping[str, str | float] | None = None,
        parameters: Mapping[str, Rate | ArrayLike | Any] | None = None,
        *,
        definitions: Mapping[str, str | float] | None = None,
        groups: int | Sequence[str | int] | None = None,
        alpha: Orders = 1,
        derivative: Derivatives = None,
        infected: Sequence[str] = (),
        infections: Sequence[str] | None = None,
        initial_growth: float | str | Mapping[str, float | str] | None = None,
        past: Mapping[str, str | float] | None = None,
        equations: Mapping[str, str | float] | None = None,
    ) -> None:
        if (flows is None) == (equations is None):
            raise TypeError("give either compartments and flows, or equations as in from_equations")
        if equations is None:
            texts = _as_texts("flows", "flow", flows)
        else:
            texts = _as_texts("equations", "equation", equations)
            left_sides = [name for name, _ in texts]
            compartments = left_sides if compartments is None else compartments
        names = _as_names("compartments", compartments)
        if flows is None and set(left_sides) != set(names):
            raise ValueError(
                f"there are equations for {brief(left_sides)}, but compartments is {brief([*names])}"
            )
        values = {} if parameters is None else _as_dict("parameters", parameters)
        if isinstance(infections, str):
            raise TypeError(f"infections must be a list of flows such as ['S -> I'], not {brief(infections)}")
        declaration = declare(
            names,
            texts,
            tuple(values),
            _as_names("infected", infected),
            None if infections is None else _as_names("infections", infections),
            None if initial_growth is None else _as_growth(initial_growth),
            () if definitions is None else _as_texts("definitions", "definition", definitions),
            None if groups is None else read_groups(groups),
            () if past is None else _as_texts("past", "the past of", past),
            "flows" if equations is None else "equations",
        )
        values["alpha"] = alpha
        self._bind(declaration, values, derivative)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str | float],
        parameters: Mapping[str, Rate | ArrayLike | Any] | None = None,
        **options: Any,
    ) -> Self:
        """Make a model from its equations, as a paper prints them.

        They are solved as they stand. A term that one equation loses and another gains, whole or in shares,
        is a flow between the two, and ``model.flows`` shows those found. R0 and totals use them.

        Parameters
        ----------
        equations : mapping of str to str
            For each compartment X, the right-hand side of ``D^alpha X``, in the language of a flow's rate.
            ``I(t - tau)`` is a lag, and ``I(t)`` is ``I``.
        parameters : mapping, optional
            As for `CompartmentModel`, but any may be negative.
        **options
            The keywords of `CompartmentModel`, such as ``alpha``, ``derivative``, ``infected`` and ``past``.

        Returns
        -------
        CompartmentModel

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.CompartmentModel.from_equations(
        ...     {"S": "mu - (beta*I + mu)*S", "I": "beta*S*I - (gamma + mu)*I"},
        ...     {"beta": 0.6, "gamma": 0.28, "mu": 0.02},
        ...     alpha=0.9,
        ...     infected=["I"],
        ... )
        >>> dict(model.flows)
        {'-> S': 'mu', 'S -> I': 'beta*I*S', 'S ->': 'mu*S', 'I ->': '(gamma + mu)*I'}
        >>> round(model.r0, 9)
        2.0
        """
        if equations is None:
            raise TypeError("equations must be a dict by name, not None")
        return cls(equations=equations, parameters=parameters, **options)

    @property
    def past(self) -> Any:
        """What lags read before the start, by compartment. A parameter called ``past`` takes its place."""
        texts = {name: one.text for name, one in (self.__system__.declaration.past or {}).items()}
        return self.__system__.values.get("past", MappingProxyType(texts))

    @property
    def derivative(self) -> Any:
        """The derivative, or a tuple with each compartment's. A parameter of that name takes its place."""
        system = self.__system__
        given = derivative_argument(system.declaration, system.values) or system.derivatives[0]
        return system.values.get("derivative", given)

    @property
    def definitions(self) -> Any:
        """Each definition's name and expression. A parameter called ``definitions`` takes its place."""
        texts = {name: one.text for name, one in self.__system__.declaration.definitions.items()}
        return self.__system__.values.get("definitions", MappingProxyType(texts))

    @property
    def groups(self) -> Any:
        """The labels of the groups, or None. A parameter called ``groups`` takes this attribute's place."""
        groups = self.__system__.groups
        return self.__system__.values.get("groups", groups and groups.labels)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that carry the infection."""
        return self.__system__.declaration.infected

    @property
    def infections(self) -> Any:
        """The names of the flows that ``r0`` counts as new infections, as a tuple.

        A parameter of the model that is itself called ``infections`` takes this attribute's place.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SEIR(beta=0.6, sigma=0.2, gamma=0.3).infections
        ('S -> E',)
        """
        return self.__system__.values.get("infections", declared_infections(self.__system__.declaration))


def _as_names(argument: str, names: Any) -> tuple[str, ...]:
    if type(names) not in (list, tuple):
        if isinstance(names, str | set | frozenset) or not hasattr(names, "__iter__"):
            raise TypeError(f"{argument} must be a list of names such as ['S', 'I'], not {brief(names)}")
        names = [str(name) if isinstance(name, str) else name for name in names]
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be a list of names, but holds {brief(name)}")
    return tuple(names)


def _as_dict(argument: str, values: Any) -> dict[str, Any]:
    if not hasattr(values, "keys"):
        raise TypeError(f"{argument} must be a dict by name, not {brief(values)}")
    return dict(values)


def _as_texts(argument: str, each: str, given: Any) -> Texts:
    """Expressions by name, some of which may be given as numbers."""
    texts = _as_dict(argument, given)
    for name, text in texts.items():
        if type(text) is not str:
            what = f"{each} {name!r}"
            if callable(text):
                advice = "write it in t" if argument == "past" else "Steps and functions go in parameters"
                raise TypeError(f"{what} must be an expression; {advice}")
            texts[name] = str(text) if isinstance(text, str) else repr(as_number(what, text))
    return tuple(texts.items())


def _as_growth(growth: Any) -> Any:
    def as_one(rate: Any) -> float | str:
        return str(rate) if isinstance(rate, str) else as_number("initial_growth", rate)

    return tuple((k, as_one(v)) for k, v in dict(growth).items()) if hasattr(growth, "keys") else as_one(growth)
