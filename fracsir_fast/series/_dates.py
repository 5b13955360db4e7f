"""The ways in which one cell can be read as a date."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

from ._numbers import without_footnote
from ._text import fold

NAMED_FORMATS = (
    *("day-first", "month-first", "year-first", "iso-week", "mmwr-week", "month"),
    *("spreadsheet", "unix", "number"),
)
EPOCH = datetime(1970, 1, 1)
CERTAIN = "certain"  # the key of a reading that no format changes
ANY_WEEK = "week"  # the format of 202012 under a title that says week, which is still ISO or MMWR

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|[a-z]{1,3}t|utc)? ?(?:[+-]\d\d(?::?\d\d)?)?(?: \([a-z ]+\))?(?= \d{4}$|$)"
)
_WEEKDAY = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^(?:mo|di|mi|do|fr|sa|so)\.?,? | ?\(\w{1,3}\)$"
)
# R puts an X before a column name that starts with a digit.
_THREE_NUMBERS = re.compile(r"x?(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]|((?:19|20)\d\d)([01]\d)([0-3]\d)")
_WEEK = r"(?:w|wk|kw|cw|ew|se?|week)[- .]?(?P<week>\d\d?)"
_WEEKS = (
    re.compile(rf"(?P<year>\d{{4}})[-/ ]?{_WEEK}(?:-?(?P<day>[1-7]))?"),
    re.compile(rf"{_WEEK}[-/, ]+(?P<year>\d{{4}})"),
)
_YEAR_AND_PERIOD = (
    re.compile(r"(?P<year>1[6-9]\d\d|20\d\d)(?:[-/ ]|(?P<monthly>-?m))(?P<period>\d\d?)"),
    re.compile(r"(?P<period>\d\d?)[-/](?P<year>1[6-9]\d\d|20\d\d)"),
)


def is_date(text: str, date_format: str | None = None) -> bool:
    return bool(date_readings(text, date_format if "%" in (date_format or "") else None))


@lru_cache(maxsize=4096)
def date_readings(text: str, date_format: str | None = None) -> dict[str, datetime]:
    """Map each named format under which ``text`` is a date to that date.

    ``date_format`` adds the readings that are never taken unasked, such as a plain number as a date.
    """
    if not 4 <= len(text) <= 80:
        return {}
    text = without_footnote(text)
    if date_format and "%" in date_format:
        return _valid({CERTAIN: lambda: datetime.strptime(text, date_format).replace(tzinfo=None)})
    if date_format == "spreadsheet":
        return _valid({CERTAIN: lambda: _after(datetime(1899, 12, 30), float(text) * 86400)})
    if date_format == "unix":
        return _valid({CERTAIN: lambda: _after(EPOCH, float(text) / (1000 if abs(float(text)) > 1e11 else 1))})
    if date_format in (ANY_WEEK, "iso-week", "mmwr-week", "month") and re.fullmatch(r"\d{6}(?:\.0+)?", text):
        text = f"{text[:4]}{'m' if date_format == 'month' else 'w'}{text[4:6]}"
    text = _WEEKDAY.sub("", fold(text))
    clock = _CLOCK.search(text)
    if clock is None:
        return _day_readings(text)
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    minute, second = int(clock[2]), int(clock[3] or 0)
    if hour > 24 or minute > 59 or second > 60:
        return {}
    # 24:00 closes the day that it is written with.
    since_midnight = timedelta(seconds=min(3600 * hour + 60 * minute + second, 86399))
    days = _day_readings(text[: clock.start()] + text[clock.end() :])
    return {name: day + since_midnight for name, day in days.items()}


def lacks_year(text: str) -> bool:
    return not (text.isdecimal() or is_date(text)) and any(is_date(f"{text}{joint}2000") for joint in " /")


def _day_readings(text: str) -> dict[str, datetime]:
    if found := _THREE_NUMBERS.fullmatch(text):
        first, _, middle, last = found.groups()
        if len(first) == 4:
            return _valid({CERTAIN: lambda: _day(first, middle, last)})
        return _valid(
            {
                "day-first": lambda: _day(last, middle, first),
                "month-first": lambda: _day(last, first, middle),
                "year-first": lambda: _day(first, middle, last),
            }
        )
    if found := _YEAR_FIRST.fullmatch(text):
        parts = [part for part in found.groups() if part]
        return _valid({CERTAIN: lambda: _day(*parts)})
    for pattern in _WEEKS:
        if found := pattern.fullmatch(text):
            return _week_readings(
                int(found["year"]), int(found["week"]), int(found.groupdict().get("day") or 1)
            )
    for pattern in _YEAR_AND_PERIOD:
        if found := pattern.fullmatch(text):
            year, period = int(found["year"]), int(found["period"])
            month = {"month": datetime(year, period, 1)} if 1 <= period <= 12 else {}
            return month if found.groupdict().get("monthly") else month | _week_readings(year, period, 1)
    return _named_month_readings(text)


def _named_month_readings(text: str) -> dict[str, datetime]:
    if not re.fullmatch(r"[a-z\d ,./'-]+", text):
        return {}
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|del?)\b", " ", text)
    names, numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    month = _month_number(names[0]) if len(names) == 1 else None
    if month is None or len(numbers) > 2:
        return {}
    if len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _valid({CERTAIN: lambda: _day(year, month, day)})
    if numbers and len(numbers[0]) == 4:
        return _valid({"month": lambda: _day(numbers[0], month, 1)})
    return {}


def _month_number(name: str) -> int | None:
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return months[0] if len(name) >= 3 and len(months) == 1 else None


def _week_readings(year: int, week: int, day: int) -> dict[str, datetime]:
    def mmwr() -> datetime:
        # Weeks start on Sunday and belong to the year of their Wednesday.
        fourth = datetime(year, 1, 4)
        sunday = fourth + timedelta(days=7 * (week - 1) - fourth.isoweekday() % 7)
        if (sunday + timedelta(days=3)).year != year:
            raise ValueError
        return sunday + timedelta(days=day - 1)

    return _valid({"iso-week": lambda: datetime.fromisocalendar(year, week, day), "mmwr-week": mmwr})


def _day(year: str, month: str | int, day: str | int) -> datetime:
    if len(year) == 2:
        return datetime(int(year) + (2000 if int(year) < 69 else 1900), int(month), int(day))  # as in POSIX
    if not 1000 <= int(year) < 3000:
        raise ValueError
    return datetime(int(year), int(month), int(day))


def _after(epoch: datetime, seconds: float) -> datetime:
    return epoch + timedelta(seconds=round(seconds))


def _valid(readers: dict[str, Callable[[], datetime]]) -> dict[str, datetime]:
    readings = {}
    for name, read in readers.items():
        with suppress(ValueError, OverflowError, re.error):
            readings[name] = read()
    return readings
