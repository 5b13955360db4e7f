"""Words that tell what a column or a row is, folded as by ``fold``."""

import re

from ._text import words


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
