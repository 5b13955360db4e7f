"""Rank uncertain inputs by their effect on R0, a peak or a curve: PRCC or Sobol indices."""

import argparse
import re
from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import as_count, as_span, brief
from ..plotting._figures import bars_size
from ..sensitivity._study import PRCC, SOBOL, GlobalSensitivity, global_sensitivity
from ..system._system import system_of
from ._flags import add_flag, add_repeated, add_shared, given, read_range, read_settings
from ._model_flags import add_model_flags, model_from_flags, require_start
from ._output import check_writable, new_figure, save_figure, write_csv


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    study = parser.add_argument_group("study", "A parameter that is varied needs no flag of its own.")
    add_repeated(
        study,
        "--vary NAME=LOW,HIGH",
        "an input and its range, or a scipy.stats distribution: 'beta=lognorm(0.2,scale=0.6)'; repeat it",
        required=True,
    )
    add_flag(
        study,
        "--of OUTPUT",
        "R0, 'peak(I)', 'peak_time(I)', 'final(I)', or I for a curve (default: R0, or with --t-end "
        "the peak of I)",
    )
    study.add_argument("--method", type=str.lower, choices=[PRCC, SOBOL], help="(default: prcc)")
    add_flag(study, "--samples N", "(default: 1024)", int)
    add_shared(study, "--seed --level")
    solver = parser.add_argument_group("solver", "R0 needs none of these.")
    add_shared(solver, "--t-end --t-start --points --rtol --atol")
    add_shared(parser.add_argument_group("output"), "--output --plot")


def run(arguments: argparse.Namespace) -> None:
    inputs, middles = {}, {}
    for name, text in read_settings(
        "--vary", arguments.vary, "NAME=LOW,HIGH or NAME=DISTRIBUTION(...)"
    ).items():
        if call := re.match(r"\s*([^\W\d].*?)\s*\((.*)", text):
            inputs[name] = _read_distribution(*call.groups())
            middles[name] = float(inputs[name].median())
        else:
            inputs[name] = read_range("--vary", name, text)
            middles[name] = sum(inputs[name]) / 2
    model, start = model_from_flags(arguments, middles)
    span = None if arguments.t_end is None else as_span((arguments.t_start, arguments.t_end))
    peak = "peak(sum(I))" if system_of(model).groups else "peak(I)"
    output = arguments.of or (peak if span else "R0")
    if output.upper() != "R0":
        if span is None:
            raise ValueError(f"{output} comes from a solution: give the end of its span with --t-end")
        require_start(model, start)
    points = as_count("--points", arguments.points, 2, 10**6)
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    figure = new_figure(arguments.plot, figsize=(6.4, 3.8))
    options = given(arguments, "method", "samples", "seed", "level", "rtol", "atol")
    t_eval = span and np.linspace(*span, points)
    study = global_sensitivity(model, span, start, inputs, output, t_eval=t_eval, **options)
    if arguments.output is not None:
        _write_table(arguments.output, study)
    if figure is not None:
        if study.t is None:
            figure.set_size_inches(bars_size(len(inputs), paired=study.method == SOBOL))
        study.plot(ax=figure.subplots())
        save_figure(figure, arguments.plot)
    if arguments.output != "-":
        print(study)


def _read_distribution(name: str, rest: str) -> Any:
    """A frozen distribution of scipy.stats, from its name and the text after the opening bracket."""
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"scipy.stats has no distribution {brief(name)}; it has norm, lognorm, gamma, triang, ..."
        )
    with suppress(TypeError, ValueError), np.errstate(all="ignore"):
        parts = [*filter(str.strip, rest.rstrip().removesuffix(")").split(","))]
        named = read_settings(name, (part for part in parts if "=" in part))
        numbers = (float(part) for part in parts if "=" not in part)
        distribution = family(*numbers, **{key: float(text) for key, text in named.items()})
        if np.isfinite(distribution.median()):
            return distribution
    words = [*filter(None, [family.shapes]), "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    raise ValueError(
        f"write {brief(f'{name}({rest}')} as {name}({', '.join(words)}), with numbers that it allows"
    )


def _write_table(path: str, study: GlobalSensitivity) -> None:
    """A row for each input, and for each time if the output is a curve."""
    rows = []
    for name in study.indices:
        columns = {} if study.t is None else {"t": study.t}
        for title, (values, intervals) in study._series().items():
            key, (low, high) = title.lower().replace(" ", "_"), intervals[name]
            columns |= {key: values[name], f"{key}_low": low, f"{key}_high": high}
        if study.p_values:
            columns["p_value"] = study.p_values[name]
        rows += [[name, *row] for row in np.column_stack([*columns.values()]).tolist()]
    write_csv(path, ["input", *columns], rows)
