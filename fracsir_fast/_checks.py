"""Turning arguments into floats and arrays, with errors that name the cause."""

import difflib
import math
import reprlib
import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._bindings.arguments import plain_span, plain_vector, scan
from ._types import FloatArray

MAX_OUTPUT_VALUES = 2**28  # 2 GiB

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 80
brief = _brief.repr


class Range(NamedTuple):
    """The values that a parameter may have by itself."""

    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False


POSITIVE = Range(0.0, excludes_low=True)
SCALES = Range(1e-100, 1e100)  # of a kernel: beyond them an age over the scale can overflow


def as_number(name: str, value: Any) -> float:
    """A finite real number."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if isinstance(value, bool) or not isinstance(value, int | float | Real | Decimal):
            raise TypeError(f"{name} must be a real number, not {brief(value)}")
        try:
            value = float(value)
        except OverflowError:
            value = math.inf
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return value


def as_integer(name: str, value: Any) -> int:
    """A Python or NumPy integer."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {brief(value)}")
    return int(value)


def as_count(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """A whole number within limits."""
    count = as_integer(name, value)
    if not least <= count <= most:
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be {allowed}, not {brief(count)}")
    return count


def as_names(names: Any, default: Iterable[str] = ()) -> list[str]:
    """A list of one name or of several. None stands for the ``default``."""
    if names is None:
        return list(default)
    if not isinstance(names, Iterable):
        raise TypeError(f"give a name or a list of names, not {brief(names)}")
    return [names] if isinstance(names, str) else list(names)


def as_seed(seed: Any) -> int:
    """A seed that can be saved."""
    return as_count("seed", seed, 0, 2**64 - 1)


def as_generator(seed: Any) -> np.random.Generator:
    """The generator for any seed that NumPy takes."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        wanted = "an integer that is not negative, a NumPy Generator or SeedSequence, or None"
        raise type(error)(f"seed must be {wanted}, not {brief(seed)}") from None


def as_level(level: Any) -> float:
    """The probability of an interval."""
    number = as_number("level", level)
    if not 0 < number < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
    return number


def as_positive(name: str, value: Any) -> float:
    """A finite number above 0."""
    number = as_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number}")
    return number


def as_within(name: str, value: Any, allowed: Range) -> float:
    """A finite number in a range."""
    number, (low, high, excludes_low) = as_number(name, value), allowed
    if number > high:
        raise ValueError(f"{name} must be at most {high:g}, not {number}")
    if number < low or (excludes_low and number == low):
        raise ValueError(f"{name} must be {'above' if excludes_low else 'at least'} {low:g}, not {number}")
    return number


def as_range(name: str, ends: Any, alternative: str = "") -> tuple[float, float]:
    """The finite ends of a range in which a number is varied."""
    if isinstance(ends, str | set | dict) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise TypeError(f"{name} needs a range (low, high){alternative}, not {brief(ends)}")
    low, high = (as_number(f"each end of the range of {name}", end) for end in ends)
    if not 0 < high - low < math.inf:
        raise ValueError(f"the range of {name} is empty: it must rise from low to high, not be ({low}, {high})")
    return low, high


def as_order(name: str, value: Any, highest: float = 1) -> float:
    """A number in (0, highest]."""
    order = as_number(name, value)
    if not 0 < order <= highest:
        raise ValueError(f"{name} must be in (0, {highest:g}], not {order}")
    return order


def as_orders(value: Any, count: int, highest: float = 1) -> float | tuple[float, ...]:
    """One order, or ``count`` of them."""
    if type(value) is float or isinstance(value, str) or not np.iterable(value):
        return as_order("alpha", value, highest)
    orders = as_vector("alpha", value).tolist()
    if len(orders) != count:
        raise ValueError(f"alpha must be one order or {count} of them, not {len(orders)}: {brief(value)}")
    return tuple(as_order(f"alpha[{k}]", order, highest) for k, order in enumerate(orders))


def as_floats(name: str, values: Any) -> FloatArray:
    """A new array of any shape, from real numbers only."""
    if type(values) is not np.ndarray:
        if isinstance(values, np.ndarray) and np.ma.is_masked(values):
            raise ValueError(f"{name} has masked values")
        if isinstance(values, range) and len(values) > MAX_OUTPUT_VALUES:
            raise ValueError(f"{name} has {len(values):,} values; the limit is {MAX_OUTPUT_VALUES:,}")
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"{name} must be an array of numbers, not {brief(values)}") from error
    if values.size > MAX_OUTPUT_VALUES:
        raise ValueError(f"{name} has {values.size:,} values; the limit is {MAX_OUTPUT_VALUES:,}")
    if values.dtype.kind == "O":
        return np.array([as_number(name, item) for item in values.flat]).reshape(values.shape)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {brief(values.tolist())}")
    return values.astype(np.float64, order="C")


def has_axes(values: Any, count: int) -> bool:
    """Whether an array, or lists of lists, have that many axes or more."""
    if count and isinstance(values, list | tuple):
        return bool(values) and has_axes(values[0], count - 1)
    return getattr(values, "ndim", np.iterable(values) and not isinstance(values, str)) >= count


def as_real_or_complex(name: str, values: Any) -> NDArray[Any]:
    """A new array of any shape, which is complex only if a value is."""
    try:
        return as_floats(name, values)
    except TypeError:
        if not np.iscomplexobj(values):
            raise
        return np.array(values, dtype=complex)


def as_vector(name: str, values: Any, *, least: float = -math.inf, ascending: bool = False) -> FloatArray:
    """A new one-dimensional array of finite numbers."""
    if (plain := plain_vector(values, least, ascending)) is not None:
        return plain
    array = as_floats(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    lowest, highest, in_order = scan(array)
    if not (lowest > -math.inf and highest < math.inf):
        at = np.argmin(np.isfinite(array))
        raise ValueError(f"{name} must be finite, but {name}[{at}] is {array[at]}")
    if lowest < least:
        bound = "must not be negative" if least == 0 else f"must be at least {least:g}"
        raise ValueError(f"{name} {bound}, but {name}[{np.argmin(array)}] is {lowest}")
    if ascending and not in_order:
        at = np.argmax(array[1:] < array[:-1])
        raise ValueError(f"{name} must be sorted, but {array[at + 1]} at index {at + 1} follows {array[at]}")
    return array


def as_span(t_span: Any) -> tuple[float, float]:
    """The start and the end of a time span."""
    if (plain := plain_span(t_span)) is not None:
        return plain
    try:
        first, last = t_span
    except TypeError:
        raise TypeError(f"t_span must be a pair (start, end), as in (0, 200), not {brief(t_span)}") from None
    except ValueError:
        raise ValueError(
            f"t_span must be a pair (start, end), not {brief(t_span)}; output times go in t_eval"
        ) from None
    t0, t1 = as_number("the start of t_span", first), as_number("the end of t_span", last)
    if not t0 < t1:
        raise ValueError(f"t_span must end after it starts, as memory runs forward only, not ({t0}, {t1})")
    if not 1e-200 <= t1 - t0 <= 1e200:
        raise ValueError(f"the length of t_span must be from 1e-200 to 1e200, not {t1 - t0}")
    return t0, t1


def within_span(name: str, times: FloatArray, t0: float, t1: float) -> FloatArray:
    """The times, after moving onto the span those that miss it by rounding alone."""
    earliest, latest, _ = scan(times)
    if earliest >= t0 and latest <= t1:
        return times
    rounding = 4 * math.ulp(max(abs(t0), abs(t1)))
    if not (earliest >= t0 - rounding and latest <= t1 + rounding):
        outside = latest if latest > t1 else earliest
        raise ValueError(f"{name} must lie within the span ({t0}, {t1}), but holds {outside}")
    return np.clip(times, t0, t1)


def table_in(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    """A copy of the part of a file that must be a table by name."""
    if not isinstance(document[key], dict):
        raise TypeError(f"{key} must be a table by name, not {brief(document[key])}")
    return dict(document[key])


def check_output_size(values: float, remedy: str) -> None:
    """Refuse a result too large to hold."""
    if values > MAX_OUTPUT_VALUES:
        raise ValueError(
            f"the result would hold {values:,.0f} values, and the limit is {MAX_OUTPUT_VALUES:,}: {remedy}"
        )


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not among the known ones, suggesting the nearest."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in reversed(choices)}
    nearest = difflib.get_close_matches(str(name).lower(), by_case, n=1)
    hint = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f"unknown {what} {brief(name)}.{hint} Known: {listed or 'none'}"


# ---- Observed values, some of which may be missing.


def has_times(data: Any) -> bool:
    """Whether observed data are a pair (times, values)."""
    return isinstance(data, tuple) and len(data) == 2 and np.iterable(data[0])


def _is_gap(value: Any) -> bool:
    if value is None or value is np.ma.masked or value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    return isinstance(value, float | np.floating | Decimal) and value != value


def with_gaps(name: str, data: Any) -> FloatArray:
    """Numbers, with NaN for each that is marked as missing in any of the usual ways."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    if isinstance(data, list | tuple) or (np.ndim(data) == 1 and np.asarray(data).dtype == object):
        gaps = [_is_gap(value) for value in data]
        values = as_floats(name, [0 if gap else value for gap, value in zip(gaps, data, strict=True)])
        values[np.flatnonzero(gaps)] = np.nan
        return values
    return as_floats(name, data)


def read_values(name: str, data: Any) -> FloatArray:
    """Observed values, with NaN for the gaps."""
    values = with_gaps(name, data)
    if (np.abs(values) > 1e100).any():
        raise ValueError(f"{name} must hold finite values below 1e100, with NaN for a gap")
    return values
