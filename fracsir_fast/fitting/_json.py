"""The saved form of a fit. docs/formats.md describes it."""

import json
import math
import os
from typing import Any

import numpy as np

from .._checks import as_number, brief, table_in, with_gaps
from .._files import atomic_writer, decode, for_json, read_within
from ..system._rates import Table
from ..system._saving import LATEST_VERSION, describe, rebuild
from ._objective import Objective, Optimum
from ._observed import Series
from ._setup import Setup, read_setup

FORMAT = "fracsir-fast fit"
FORMAT_VERSION = LATEST_VERSION  # a file has the lowest version that can hold its model
_SINCE_REPORTING = 3  # the version with delays, weekdays, smoothing, withheld verdicts and skipped intervals
MAX_BYTES = 200 * 2**20


def write(setup: Setup, results: dict[str, Any], path: str | os.PathLike[str] | None) -> str:
    """The text, also written to ``path`` if there is one."""
    kind, keywords, version = describe(setup.system.declaration, setup.system.values)
    withholds = results["intervals"] is None or "reason" in (results["memory"] or ())
    if setup.week or setup.smooth or setup.delays or withholds:
        version = max(version, _SINCE_REPORTING)
    arguments = {"model": {"class": kind, **keywords}, **_arguments(setup)}
    document = {"format": FORMAT, "format_version": version, **results, "arguments": arguments}
    text = json.dumps(for_json(document, _plain), indent=1, allow_nan=False) + "\n"
    if path is not None:
        with atomic_writer(path) as stream:
            stream.write(text.encode())
    return text


def _arguments(setup: Setup) -> dict[str, Any]:
    start, free = setup.start, setup.without_week().unknowns
    y0 = dict(zip(setup.system.names, start.state, strict=True))
    return {
        "y0": y0 | {name: text for name, (text, _) in start.formulas.items()},
        "t0": setup.t0,
        "free": [unknown.name for unknown in free],
        "bounds": {unknown.name: (unknown.low, unknown.high) for unknown in free},
        "reporting": dict(setup.fractions),
        **{
            name: getattr(setup, name) for name in ("loss", "starts", "seed", "rtol", "breakpoints", "max_step")
        },
        **({"weekday": setup.week.given} if setup.week else {}),
        **({"smooth": dict(setup.smooth)} if setup.smooth else {}),
        "observed": {one.name: _series(one, setup.t0) for one in setup.series},
    }


def _series(series: Series, t0: float) -> dict[str, Any]:
    columns = {"values": series.values} | ({} if (series.weights == 1).all() else {"weights": series.weights})
    if not series.quantity.follows_times:
        return {"t": series.t, **columns}
    times = np.union1d(series.t, series.previous[series.previous > t0])  # a gap starts the next interval
    for name, column in columns.items():
        columns[name] = np.full(len(times), np.nan)
        columns[name][times.searchsorted(series.t)] = column
    return {"t": times, **columns}


def _plain(value: Any) -> Any:
    """What strict JSON can hold: null stands for a gap or an infinite limit."""
    if isinstance(value, Table):
        return dict(vars(value))
    if callable(value):
        return {"function": getattr(value, "__name__", type(value).__name__)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read(source: str | os.PathLike[str]) -> tuple[Objective, list[Optimum]]:
    """The arguments of `FitResult`, from a text or a file."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be JSON text or the path of a file, not {brief(source)}")
    is_text = isinstance(source, str) and source.lstrip().startswith("{")
    label = "the text" if is_text else source
    try:
        return _restore(json.loads(str(source) if is_text else decode(read_within(source, MAX_BYTES))[0]))
    except KeyError as error:
        raise ValueError(f"{label} is not a whole saved fit: it has no {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{label} cannot be read as a saved fit: {error}") from None


def _restore(document: Any) -> tuple[Objective, list[Optimum]]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"its format is not {FORMAT!r}")
    version = document["format_version"]
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise ValueError(f"format_version is {brief(version)}, and this release reads up to {FORMAT_VERSION}")
    arguments = table_in(document, "arguments")
    keywords, named = table_in(arguments, "model"), table_in(arguments, "observed")
    series = {name: table_in(named, name) for name in named}
    del arguments["model"], arguments["observed"]
    # Null is an infinite bound here, where `fit` would take None for the usual one.
    for name, (low, high) in table_in(arguments, "bounds").items():
        arguments["bounds"][name] = -math.inf if low is None else low, math.inf if high is None else high
    model = rebuild(keywords.pop("class"), keywords)
    observed = {name: (one["t"], one["values"]) for name, one in series.items()}
    weights = {name: with_gaps("weights", one["weights"]) for name, one in series.items() if "weights" in one}
    objective = Objective(read_setup(model, None, observed, weights=weights or None, **arguments))
    ends = []
    for key in ("parameters", "rival") if document["rival"] else ("parameters",):
        numbers = table_in(document, key)
        x = np.array([as_number(name, numbers[name]) for name in objective.setup.names])
        objective.setup.model_at(x)  # it checks them
        with np.errstate(all="ignore"):
            ends.append(objective.optimum_at(x, objective.predict(x), bool(document["converged"])))
    return objective, ends
