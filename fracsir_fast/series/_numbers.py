"""Reading numbers whose decimal mark may be a point or a comma."""

import re
from collections.abc import Iterable
from functools import lru_cache

from ._text import quoted

_BLANKS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "n/d", "nr", "missing"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?"}
)
_LARGEST = 1e300  # anything more counts as an overflow, which a sum or a difference of cells would be
_FOOTNOTE_MARK = re.compile(r"(?<=\d) ?(?:[*†‡]+|(?:\[\w{1,3}\])+)$")
_EXPONENT_FORM = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)[eE][+-]?\d+")


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if other == "," else ""
    return re.compile(rf"[+-]?(?:(?:{lakhs}{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def without_footnote(text: str) -> str:
    return _FOOTNOTE_MARK.sub("", text)


@lru_cache(maxsize=4096)
def number_readings(text: str) -> dict[str, float]:
    """Map each decimal mark under which ``text`` is a finite number to that number."""
    text = without_footnote(text)
    if text.isdecimal() or _EXPONENT_FORM.fullmatch(text):
        readings = dict.fromkeys(".,", float(text.replace(",", ".")))
    else:
        readings = {
            mark: float(re.sub(rf"[^\d{mark}+-]", "", text).replace(",", "."))
            for mark, spelling in _SPELLINGS.items()
            if spelling.fullmatch(text)
        }
    return {mark: value for mark, value in readings.items() if abs(value) < _LARGEST}


def is_number(text: str) -> bool:
    return bool(number_readings(text))


def decimal_mark(cells: dict[str, str], elsewhere: Iterable[str], separator: str, notes: list[str]) -> str:
    """Settle a column's decimal mark. ``cells`` maps each of its texts to the place where it first stands.

    The texts ``elsewhere`` in the file are read only if the column leaves the mark open.
    """
    proofs: dict[str, str] = {}
    doubtful = None
    whole = []
    for text in cells:
        readings = number_readings(text)
        if len(readings) == 1:
            proofs.setdefault(next(iter(readings)), text)
        elif readings and readings["."] != readings[","]:
            doubtful = doubtful or text
        elif readings and text.isdecimal():
            whole.append(readings["."])
    if len(proofs) == 2:
        point, comma = proofs["."], proofs[","]
        raise ValueError(
            f"{quoted(point)} ({cells[point]}) and {quoted(comma)} ({cells[comma]}) need different decimal "
            "marks; correct one of them"
        )
    if proofs or doubtful is None:
        return next(iter(proofs), ".")

    readings = number_readings(doubtful)
    marks = {mark for text in elsewhere if len(found := number_readings(text)) == 1 for mark in found}
    mark = marks.pop() if len(marks) == 1 else _customary_mark(doubtful, whole, separator)
    if mark is None:
        raise ValueError(
            f"{quoted(doubtful)} ({cells[doubtful]}) could be {readings['.']:g} or {readings[',']:g}; "
            "set decimal to '.' for the first or ',' for the second"
        )
    notes.append(
        f"{quoted(doubtful)} ({cells[doubtful]}) was read as {readings[mark]:g}, and others like it in the "
        "same way; set decimal if that is wrong."
    )
    return mark


def _customary_mark(doubtful: str, whole: list[float], separator: str) -> str | None:
    """Decide 1,234 or 1.234 where the separator and the column's plain numbers leave one likely reading."""
    if separator == ";":
        return None
    if "," in doubtful:
        grouped_from_a_thousand = 0 < max(whole, default=0) < 1000
        return "." if grouped_from_a_thousand or separator == "," else None
    return "." if separator in (",", " ") and not any(whole) else None
