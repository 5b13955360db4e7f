"""Tidying a cell's text, matching names, and quoting both in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

# NFKC would do this too, but it also turns a count with a footnote, 12², into 122.
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2010\u2011\u2019", "---'", "\ufeff\u200b\u200e\u200f\u00ad"
)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def tidy(cell: str) -> str:
    """Drop what a reader of the file cannot see: padding, kinds of space, forms of one character."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _TERMINAL_COLOUR.sub("", cell)).translate(_PLAIN_FORMS)
    return " ".join(cell.split())


def fold(name: str) -> str:
    """Give the form in which names are compared: no case, accents, underscores or final stop."""
    letters = unicodedata.normalize("NFD", tidy(name).casefold().replace("_", " "))
    return " ".join(re.sub("[\u0300-\u036f]", "", letters).rstrip(".").split())


def words(name: str) -> list[str]:
    """Split a name such as ``dateRep`` or ``Time (days)`` into folded words."""
    return re.findall(r"[^\W\d]+", fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))


def matches(wanted: str, names: Iterable[str]) -> list[str]:
    """Find the names that ``wanted`` stands for; an exact spelling wins."""
    names = list(names)
    if wanted in names:
        return [wanted]
    folded = fold(wanted)
    return [name for name in names if fold(name) == folded] or [
        name for name in names if fold(name).replace(" ", "") == folded.replace(" ", "")
    ]


def quoted(text: str) -> str:
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listing(items: Iterable[str], most: int = 6) -> str:
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def choices(names: Sequence[str], wanted: str = "") -> str:
    """List names for a message; in a long list those nearest to ``wanted`` come first."""
    most = 24
    near = []
    if wanted and len(names) > most:
        near = [name for name in names[:5000] if fold(wanted) in fold(name)]
        near += difflib.get_close_matches(wanted, names[:5000])
    return listing(map(quoted, dict.fromkeys([*near, *names])), most)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
