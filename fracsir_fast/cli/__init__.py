"""The ``fracsir`` command. Each subcommand is a module with ``configure(parser)`` and ``run(arguments)``."""

import argparse
import errno
import os
import sys
import warnings
from collections.abc import Sequence

from .._version import __version__
from ..solvers._errors import SolverError
from . import _analyze, _bench, _control, _fit, _forecast, _reproduce, _sensitivity, _solve
from ._output import complain

_SUBCOMMANDS = {
    "solve": _solve,
    "analyze": _analyze,
    "sensitivity": _sensitivity,
    "fit": _fit,
    "forecast": _forecast,
    "control": _control,
    "reproduce": _reproduce,
    "bench": _bench,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; those of the process by default.

    Returns
    -------
    int
        The exit status: 0 for success, 1 if a computation failed, 2 for bad input, 130 if interrupted.

    Examples
    --------
    >>> from fracsir_fast.cli import main
    >>> main("solve sis --beta 0.7 --gamma 0.2 --y0 8,2 --t-end 10".split())
    SIS(beta=0.7, gamma=0.2, alpha=1.0)
    ...
    0
    """
    parser = argparse.ArgumentParser(prog="fracsir", description="Epidemic models with memory.")
    parser.add_argument("--version", action="version", version=f"fracsir-fast {__version__}")
    choices = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")
    for name, module in _SUBCOMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        module.configure(choices.add_parser(name, help=summary, description=summary, allow_abbrev=False))
    arguments = parser.parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            _SUBCOMMANDS[arguments.subcommand].run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        _drop_output()
    except KeyboardInterrupt:
        return 130
    except (ValueError, TypeError, OSError, ModuleNotFoundError) as error:
        if str(error).endswith(f"] {os.strerror(errno.ENOSPC)}"):  # every other writer names its file
            _drop_output()
            error = OSError(f"cannot write standard output: {os.strerror(errno.ENOSPC)}")
        complain("error", error)
        return 2
    except (SolverError, MemoryError) as error:
        complain("error", error)
        return 1
    return 0


def _drop_output() -> None:
    """Python would otherwise fail again at exit, on what is still in the buffer."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
