"""Why a function cannot be traced: the user's line, and what to write there."""

import linecache
import re
import sys
import traceback
from collections.abc import Iterable
from types import FrameType
from typing import Any

LIBRARIES = ("numpy", "scipy", "fracsir_fast")

# Each has patterns of the user's line with their advice, and last the advice for any other line.
Advice = tuple[tuple[str, str], ...]
_INTERPOLATION = (
    r"interp|[Ss]pline",
    "interpolation looks t or y up in a table. Write a broken line as "
    "v[0] + np.diff(v) @ np.clip((t - times[:-1]) / np.diff(times), 0, 1), or use vectorized=True",
)
_LINE_ONLY = "Write it with arithmetic and np.exp, log, sqrt, sin, cos, tan, tanh, abs, minimum, maximum, where"
AS_TRUTH: Advice = (
    (
        r"(?<![\w.])(max|min|sorted)\(",
        "max() and min() branch on their values. Write np.maximum(a, b) or np.minimum(a, b), or np.max(y)",
    ),
    _INTERPOLATION,
    (
        "",
        "this needs the truth of something that depends on t or y, and would keep one branch for the whole "
        "solve. Write np.where(condition, a, b); join conditions by & and |, as in (0 < t) & (t < 5)",
    ),
)
AS_NUMBER: Advice = (
    _INTERPOLATION,
    (r"\bc?math\.", "the math module takes plain numbers only. Write np.exp for math.exp, and so on"),
    (r"\bfloat(64|32)?\(", "float() needs a plain number. Leave it out"),
    (r"\bprint\(", "t and y have no values to print. Leave that out"),
    (
        r"\]\s*[-+*/]?=(?!=)|[-+*/]=|\bout=",
        "an array of floats cannot hold what depends on t or y. Make the array inside the function, "
        "by np.zeros_like(y) or np.zeros_like(y, shape=...), or return a list",
    ),
    (
        "",
        "this needs t or y as a plain number. Write NumPy's functions for those of math, leave float() out, "
        "and make arrays that are assigned into by np.zeros_like(y); or use vectorized=True",
    ),
)
AS_INTEGER: Advice = (
    (
        "",
        "t and y cannot become integers, or serve as an index or a key. Write np.floor(t), "
        "or for a table, v[0] + np.diff(v) @ (t >= times[1:])",
    ),
)
AS_EQUAL: Advice = (
    ("", "== and != hold at single points, which a solver steps over. Write np.where(x > 0, a, b) or the like"),
)
AS_MASK: Advice = (
    ("", "a condition on t or y cannot pick elements. Write np.where(condition, a, b) for the whole array"),
)
SUM_OF_CONDITIONS: Advice = (
    ("", "Python adds two conditions as numbers, and NumPy as truths. Write a | b, or 1.0*a + 1.0*b"),
)
COMPLEX: Advice = (("", "a traced function computes with real numbers. Write both parts, or use vectorized"),)
KEPT: Advice = (("", "this uses a value kept from an earlier call. Compute it from t and y at every call"),)


def unknown(what: str) -> Advice:
    """For an operation that programs lack."""
    return _INTERPOLATION, ("", f"{what} has no compiled form. {_LINE_ONLY}, or use vectorized=True")


def package_of(names: dict[str, Any]) -> str:
    """That of a function's globals."""
    return str(names.get("__name__")).partition(".")[0]


class UntraceableError(TypeError):
    """A function that cannot be compiled from one call."""


def refusal(advice: Advice, cause: BaseException | None = None) -> UntraceableError:
    """The error for the user's innermost line: that which is running, or that which raised ``cause``."""
    frames: Iterable[tuple[FrameType, int]] = traceback.walk_stack(sys._getframe())
    if cause is not None:
        frames = [*reversed([*traceback.walk_tb(cause.__traceback__)]), *frames]
    place, text = "", ""
    for frame, line in frames:
        if package_of(frame.f_globals) not in LIBRARIES:
            text = linecache.getline(frame.f_code.co_filename, line).strip()
            place = f" at {frame.f_code.co_filename}, line {line}"
            break
    words = next(words for pattern, words in advice if re.search(pattern, text))
    return UntraceableError(f"fun cannot be traced{place}: {words}" + (f"\n    {text}" if text else ""))
