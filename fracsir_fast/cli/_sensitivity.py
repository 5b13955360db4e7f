"""Rank uncertain inputs by their effect on R0, a peak or a curve: PRCC or Sobol indices."""

import argparse
import ast
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import as_count, as_number, as_span, brief
from ..plotting._figures import bars_size
from ..sensitivity._study import PRCC, SOBOL, GlobalSensitivity, global_sensitivity
from ..system._system import system_of
from ._arguments import (
    add_model_arguments,
    add_shared,
    model_from_flags,
    read_range,
    read_settings,
    require_start,
)
from ._output import check_writable, new_figure, save_figure, write_csv

_MAX_CHARACTERS = 1000  # of a distribution


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    study = parser.add_argument_group("study", "A parameter that is varied needs no flag of its own.")
    study.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=LOW,HIGH",
        help="an input and its range, or a scipy.stats distribution: 'beta=lognorm(0.2,scale=0.6)'; repeat it",
    )
    study.add_argument(
        "--of",
        metavar="OUTPUT",
        help="R0, 'peak(I)', 'peak_time(I)', 'final(I)', or I for a curve (default: R0, or with --t-end "
        "the peak of I)",
    )
    study.add_argument("--method", default=PRCC, type=str.lower, choices=[PRCC, SOBOL], help="(default: prcc)")
    study.add_argument("--samples", type=int, default=1024, metavar="N", help="(default: 1024)")
    add_shared(study, "--seed --level")
    solver = parser.add_argument_group("solver", "R0 needs none of these.")
    add_shared(solver, "--t-end", required=False)
    add_shared(solver, "--t-start --points --rtol --atol")
    add_shared(parser.add_argument_group("output"), "--output --plot")


def run(arguments: argparse.Namespace) -> None:
    inputs: dict[str, Any] = {
        name: _read_distribution(text.strip()) if re.match(r"\s*[^\W\d].*\(", text) else read_range(name, text)
        for name, text in read_settings(
            "--vary", arguments.vary, "NAME=LOW,HIGH or NAME=DISTRIBUTION(...)"
        ).items()
    }
    middles = {name: law.median() if hasattr(law, "ppf") else sum(law) / 2 for name, law in inputs.items()}
    model, start = model_from_flags(arguments, {name: float(middle) for name, middle in middles.items()})
    span = None if arguments.t_end is None else as_span((arguments.t_start, arguments.t_end))
    output = arguments.of or (
        "R0" if span is None else "peak(sum(I))" if system_of(model).groups else "peak(I)"
    )
    if output.upper() != "R0":
        if span is None:
            raise ValueError(f"{output} comes from a solution: give the end of its span with --t-end")
        require_start(model, start)
    points = as_count("--points", arguments.points, 2, 10**6)
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    figure = new_figure(arguments.plot, figsize=(6.4, 3.8))
    study = global_sensitivity(
        model,
        span,
        start,
        inputs,
        output,
        t_eval=span and np.linspace(*span, points),
        **{name: getattr(arguments, name) for name in ("method", "samples", "seed", "level", "rtol", "atol")},
    )
    if arguments.output is not None:
        write_csv(arguments.output, *_table(study))
    if figure is not None:
        if study.t is None:
            figure.set_size_inches(bars_size(len(inputs), paired=study.method == SOBOL))
        study.plot(ax=figure.subplots())
        save_figure(figure, arguments.plot)
    if arguments.output != "-":
        print(study)


def _read_distribution(text: str) -> Any:
    from scipy import stats

    family = getattr(stats, name := text.partition("(")[0].strip(), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"scipy.stats has no distribution {brief(name)}; it has norm, lognorm, gamma, triang, ..."
        )
    try:
        call = ast.parse(text[:_MAX_CHARACTERS], mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            named = {str(word.arg): as_number(name, ast.literal_eval(word.value)) for word in call.keywords}
            law = family(*(as_number(name, ast.literal_eval(node)) for node in call.args), **named)
            if np.isfinite(law.median()):
                return law
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        pass
    words = [*filter(None, [family.shapes]), "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    raise ValueError(f"write {brief(text)} as {name}({', '.join(words)}), with numbers that it allows")


def _table(study: GlobalSensitivity) -> tuple[list[str], Iterator[list[Any]]]:
    def columns(name: str) -> dict[str, Any]:
        found = {} if study.t is None else {"t": study.t}
        for title, (values, intervals) in study._series().items():
            key = title.lower().replace(" ", "_")
            found |= {key: values[name], f"{key}_low": intervals[name][0], f"{key}_high": intervals[name][1]}
        return found | ({"p_value": study.p_values[name]} if study.p_values else {})

    rows = (
        [name, *row] for name in study.indices for row in np.column_stack([*columns(name).values()]).tolist()
    )
    return ["input", *columns(next(iter(study.indices)))], rows
