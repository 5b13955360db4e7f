"""Cells as text: tidying them, matching names, recognising titles, and quoting them in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import SupportsInt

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


def listing(items: Iterable[object], most: int = 6) -> str:
    texts = [*map(str, items)]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def choices(names: Iterable[str], wanted: str = "") -> str:
    """List names for a message; in a long list those nearest to ``wanted`` come first."""
    names, most = list(names), 24
    if wanted and len(names) > most:
        searched = names[:5000]
        near = [name for name in searched if fold(wanted) in fold(name)]
        names = near + difflib.get_close_matches(wanted, searched) + names
    return listing(map(quoted, dict.fromkeys(names)), most)


def check_choice(option: str, value: object, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        raise ValueError(f"{option} must be one of {choices(allowed)}, not {value!r}")


def counted(number: SupportsInt, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


# Words that tell what a column or a row is, folded as by ``fold``


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _set("date dates datum data fecha datetime timestamp дата 日期 日付")
DAY = _set("day days tag tage jour jours dia dias giorno giorni dag")
WEEK = _set(
    "week weeks wk kw woche kalenderwoche meldewoche semaine semana settimana epiweek yearweek weekofyear woy "
    "weekno weeknum weeknumber isoweek mmwrweek epiweeks epiwk mmwrwk"
)
MMWR = _set("mmwr mmwrweek mmwrwk mmwryear epi epiweek epiweeks epiwk epiyear")
MONTH = _set("month months monat mois mes mese maand")
YEAR = _set("year years jahr meldejahr annee ano anno jaar yr isoyear epiyear mmwryear")
TIME = DATE | DAY | WEEK | MONTH | YEAR | _set("t time times zeit temps tiempo tempo tijd hour hours step")
PERIOD_START = _set("start starting starts begin beginning commencing from wochenbeginn debut inicio inizio")
PERIOD_END = _set("end ending ended ends weekending fin fine")
TIME_LABEL = re.compile(r"^(?:day|week) ?(?=-?\d+$)", re.I)  # as in "Day 3"

_PERSONAL = _set("age alter edad idade eta leeftijd id sex gender")
_WHOLES = _set("all alle world worldwide global overall nationwide both todos tous")
_FILLERS = _set("of the no nr number index in iso mmwr epi calendar elapsed d h")
_UNITS = _set("unit units n count counts number persons people text yyyy mm dd d per") | DAY
_TOTALS = _set(
    "total totals totale totaal totaux subtotal sum summe suma gesamt insgesamt average mean итого 合计 合計"
)


def names_only(name: str, vocabulary: frozenset[str]) -> bool:
    """Tell ``Week no.`` and ``time (days)`` from ``cases per week``."""
    found = set(words(re.sub(r"[(\[].*| since .*", "", name))) - _FILLERS
    if re.search(r"(?:week|day|month) of (?:the )?year", " ".join(words(name))):
        found.discard("year")
    return bool(found) and found <= vocabulary and not re.search(r"\d", name.partition("(")[0])


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name))


def is_unit(text: str) -> bool:
    return text.startswith(("(", "[")) or set(words(text)) <= _UNITS


def describes_a_person(name: str) -> bool:
    return mentions(name, _PERSONAL) and names_only(
        name, _PERSONAL | YEAR | _set("case patient person record at")
    )


def names_a_whole(label: str) -> bool:
    """Tell "Total", "World" and "All ages" from "All others"."""
    return is_total(label) or (
        mentions(label, _WHOLES)
        and names_only(label, _WHOLES | _set("ages age groups sexes regions countries"))
    )


def is_total(text: str) -> bool:
    return mentions(text, _TOTALS)
