"""What the reproduction of a paper consists of."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .. import plotting
from .._types import FloatArray

PANEL_INCHES = (3.9, 3.0)
_MARGIN_INCHES = (0.8, 0.2, 0.55, 0.3)  # of a panel: left, right, below, above
_BAND_INCHES = 0.3  # for the title, and for the legend


class Claim(NamedTuple):
    """Something printed, beside what we find."""

    subject: str
    printed: str
    ours: str
    verdict: str


class Sheet(NamedTuple):
    """One picture, which holds the paper's figures ``first`` to ``last``."""

    first: int
    last: int
    title: str
    draw: Callable[[Any], None]  # on a matplotlib figure

    @property
    def name(self) -> str:
        return f"fig{self.first:02}" + (f"-{self.last:02}" if self.last > self.first else "")


class Paper(NamedTuple):
    """A paper's figures and claims, and the inputs that it leaves to us."""

    authors: str
    chosen: Sequence[str]
    sheets: Sequence[Sheet]
    claims: Callable[[], Iterator[Claim]]


def compared(subject: str, printed: str, ours: str, agrees: bool) -> Claim:
    return Claim(subject, printed, ours, "agrees" if agrees else "differs")


def number(subject: str, printed: str, ours: float) -> Claim:
    """A printed number agrees if it is ours, rounded to its digits."""
    last_place = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return compared(subject, printed, f"{ours:.7g}", abs(float(printed) - ours) <= last_place / 2)


def formula(subject: str, printed: float, ours: float) -> Claim:
    """The value of a printed formula."""
    return compared(subject, f"{printed:.7g}", f"{ours:.7g}", abs(printed - ours) <= 1e-7 * abs(ours))


def statement(subject: str, printed: object, ours: object) -> Claim:
    """A claim in words."""
    theirs, own = (("no", "yes")[value] if isinstance(value, bool) else str(value) for value in (printed, ours))
    return compared(subject, theirs, own, theirs == own)


def panels(figure: Any, rows: int, columns: int, first: int | None = None) -> list[Any]:
    """Size a figure and fill it with axes, which are titled if each is a figure of the paper."""
    (left, right, below, above), (across, up) = _MARGIN_INCHES, PANEL_INCHES
    width, height = columns * across, rows * up + 2 * _BAND_INCHES
    figure.set_size_inches(width, height)
    figure.set_layout_engine(None)  # an automatic layout takes longer than all the rest
    axes = []
    for row, column in np.ndindex(rows, columns):
        x, y = column * across + left, (rows - 1 - row) * up + below + _BAND_INCHES
        box = x / width, y / height, (across - left - right) / width, (up - below - above) / height
        axes.append(figure.add_axes(box))
        if first:
            axes[-1].set_title(f"Fig. {first + len(axes) - 1}", loc="left")
    return axes


def with_total(states: FloatArray) -> FloatArray:
    """The compartments, and then their sum N."""
    return np.concatenate([states, [states.sum(axis=0)]])


def order_panels(axes: Sequence[Any], names: str, t: Any, runs: Any, orders: Any, **options: Any) -> None:
    """A panel for each compartment, with a curve for each of the ``runs``."""
    for row, name in enumerate(names):
        plotting.order_series(t, [run[row] for run in runs], orders, name=name, ax=axes[row], **options)
    one_legend(axes)


def one_legend(axes: Sequence[Any]) -> None:
    """Move the legend that all panels share to below them."""
    handles, labels = axes[0].get_legend_handles_labels()
    for ax in axes:
        if ax.get_legend():
            ax.get_legend().remove()
    axes[0].figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
