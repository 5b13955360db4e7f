"""Reading dates: the readings of one cell, the reading that fits a whole column, and missing years."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from .._types import FloatArray
from ._numbers import without_footnote
from ._text import MMWR, MONTH, WEEK, fold, mentions, names_only, quoted

NAMED_FORMATS = (
    *("day-first", "month-first", "year-first", "iso-week", "mmwr-week", "month"),
    *("spreadsheet", "unix", "number"),
)
Readings = dict[str, datetime]  # of one text, by the format under which it is that date

EPOCH = datetime(1970, 1, 1)
CERTAIN = "certain"  # the key of a date that can be read in only one way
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
    re.compile(r"(?P<year>1[6-9]\d\d|20\d\d)(?:[-/ ]|-?m)(?P<period>\d\d?)"),
    re.compile(r"(?P<period>\d\d?)[-/](?P<year>1[6-9]\d\d|20\d\d)"),
)


def is_date(text: str, date_format: str | None = None) -> bool:
    return bool(date_readings(text, date_format if "%" in (date_format or "") else None))


@lru_cache(maxsize=4096)
def date_readings(text: str, date_format: str | None = None) -> Readings:
    """Map each named format under which ``text`` is a date to that date.

    ``date_format`` adds the readings that are never taken unasked, such as a plain number as a date.
    """
    if not 4 <= len(text) <= 80:
        return {}
    text = without_footnote(text)
    try:
        if date_format and "%" in date_format:
            return {CERTAIN: datetime.strptime(text, date_format).replace(tzinfo=None)}
        if date_format == "spreadsheet":
            return {CERTAIN: datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86400))}
        if date_format == "unix":
            per_second = 1000 if abs(float(text)) > 1e11 else 1
            return {CERTAIN: EPOCH + timedelta(seconds=round(float(text) / per_second))}
    except (ValueError, OverflowError, re.error):
        return {}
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


def _day_readings(text: str) -> Readings:
    if found := _THREE_NUMBERS.fullmatch(text):
        first, _, middle, last = found.groups()
        if len(first) == 4:
            return _day(first, middle, last)
        return (
            _day(last, middle, first, "day-first")
            | _day(last, first, middle, "month-first")
            | _day(first, middle, last, "year-first")
        )
    if found := _YEAR_FIRST.fullmatch(text):
        return _day(*filter(None, found.groups()))
    for pattern in _WEEKS:
        if found := pattern.fullmatch(text):
            return _week_readings(**found.groupdict("1"))
    for pattern in _YEAR_AND_PERIOD:
        if found := pattern.fullmatch(text):
            year, period = found["year"], found["period"]
            month = _day(year, period, 1, "month")
            return month if "m" in text else month | _week_readings(year, period)
    return _named_month_readings(text)


def _named_month_readings(text: str) -> Readings:
    if not re.fullmatch(r"[a-z\d ,./'-]+", text):
        return {}
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|del?)\b", " ", text)
    names, numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    if len(names) != 1 or len(names[0]) < 3:
        return {}
    months = [month for month, spellings in enumerate(_MONTH_NAMES, 1) if f" {names[0]}" in f" {spellings}"]
    if len(months) == 1 and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _day(year, months[0], day)
    if len(months) == len(numbers) == 1 and len(numbers[0]) == 4:
        return _day(numbers[0], months[0], 1, "month")
    return {}


def _week_readings(year: str, week: str, day: str = "1") -> Readings:
    readings = {}
    with suppress(ValueError, OverflowError):
        readings["iso-week"] = datetime.fromisocalendar(int(year), int(week), int(day))
    with suppress(ValueError, OverflowError):
        # MMWR weeks start on Sunday and belong to the year of their Wednesday.
        fourth = datetime(int(year), 1, 4)
        sunday = fourth + timedelta(7 * (int(week) - 1) - fourth.isoweekday() % 7)
        if (sunday + timedelta(3)).year == fourth.year:
            readings["mmwr-week"] = sunday + timedelta(int(day) - 1)
    return readings


def _day(year: str, month: str | int, day: str | int, date_format: str = CERTAIN) -> Readings:
    """The one reading that these numbers give, or none if there is no such day."""
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 69 else 1900  # as in POSIX
    with suppress(ValueError, OverflowError):
        if 1000 <= full_year < 3000:
            return {date_format: datetime(full_year, int(month), int(day))}
    return {}


# One reading for all the dates of a file

_DAY_OF_WEEK = re.compile(r"w\d\d-?[1-7]$", re.I)  # as in 2020-W12-3
_PERIOD_NOTES = {
    "iso-week": "Weeks were read as ISO weeks, dated by their Mondays; "
    "for weeks from Sunday, set date_format to 'mmwr-week'.",
    "mmwr-week": "Weeks were read as MMWR weeks, dated by their Sundays.",
    "month": "Months are dated by their first days.",
}


def read_dates(
    places: dict[str, str], name: str, date_format: str | None, notes: list[str]
) -> tuple[dict[str, datetime], str | None]:
    """Read the texts that ``places`` locates in the column ``name``; those that are no date are left out.

    With them comes "week" or "month", if that is what they name.
    """
    readings = {text: date_readings(text, date_format) for text in places}
    stated = None if date_format == ANY_WEEK else date_format
    dates, order = _settle(readings, places, name, stated, notes)
    if order in _PERIOD_NOTES and not stated:
        notes.append(_PERIOD_NOTES[order])
    short = [date.year for text, date in dates.items() if not re.search(r"\d{4}", text)]
    if short and (min(short) < 2000 or max(short) > 2040):
        notes.append(f"Two-digit years were read as {min(short)} to {max(short)}.")
    if "%" in order:
        names_month = re.search("%[mbB]", order) and not re.search("%[djaAuwcx]", order)
        return dates, "month" if names_month else None
    ambiguous = _ambiguous(readings)
    if order not in _PERIOD_NOTES or not ambiguous or any(map(_DAY_OF_WEEK.search, ambiguous)):
        return dates, None
    return dates, "month" if order == "month" else "week"


def _ambiguous(readings: dict[str, Readings]) -> dict[str, Readings]:
    return {text: found for text, found in readings.items() if found and CERTAIN not in found}


def _settle(
    readings: dict[str, Readings], places: dict[str, str], name: str, order: str | None, notes: list[str]
) -> tuple[dict[str, datetime], str]:
    """The date of each text that has one, and the format that was stated as ``order``, or else chosen."""
    if not order:
        ambiguous = _ambiguous(readings)
        order = _choose_format(ambiguous, places, name, notes) if ambiguous else CERTAIN
    return {
        text: date for text, found in readings.items() if (date := found.get(CERTAIN, found.get(order)))
    }, order


def _choose_format(readings: dict[str, Readings], places: dict[str, str], name: str, notes: list[str]) -> str:
    """The one format that fits all these ambiguous dates, or an error that names the choices."""
    orders = _common_orders(readings, places)
    example = next(iter(readings))
    if "iso-week" in orders and "mmwr-week" in orders:
        orders.remove("iso-week" if mentions(name, MMWR) else "mmwr-week")
    if "month" in orders and len(orders) > 1:
        if mentions(name, WEEK):
            orders.remove("month")
        elif mentions(name, MONTH) or len({found["month"].year for found in readings.values()}) > 1:
            return "month"
    if "year-first" in orders and len(orders) > 1:
        orders = _place_short_year(readings, orders)
        if len(orders) == 1:
            notes.append(f"Dates such as {quoted(example)} were read {orders[0]}; set date_format if not.")
    doubtful = next(
        (text for text, found in readings.items() if len({found[order] for order in orders}) > 1), None
    )
    if doubtful is None:
        return orders[0]
    if orders == ["day-first", "month-first"] and all(re.match(r"\d+\. ?\d+\.", text) for text in readings):
        notes.append(f"Dates such as {quoted(doubtful)} were read day first; set date_format if that is wrong.")
        return "day-first"
    meanings = " or ".join(f"{readings[doubtful][order]:%Y-%m-%d}" for order in orders)
    raise ValueError(
        f"{quoted(doubtful)} ({places[doubtful]}) could be {meanings}, "
        f"and no other date settles it; set date_format to {' or '.join(map(repr, orders))}"
    )


def _common_orders(readings: dict[str, Readings], places: dict[str, str]) -> list[str]:
    witness = next(iter(readings))
    orders = list(readings[witness])
    for text, found in readings.items():
        left = [order for order in orders if order in found]
        if not left:
            raise ValueError(
                f"{quoted(witness)} ({places[witness]}) is {orders[0]}, "
                f"but {quoted(text)} ({places[text]}) is "
                f"{next(iter(found))}; correct one of them"
            )
        if left[0] != orders[0]:
            witness = text
        orders = left
    return orders


def _place_short_year(readings: dict[str, Readings], orders: list[str]) -> list[str]:
    """Drop what is unlikely for dates such as 13/03/20, where the year could be at either end."""
    dates = {order: [found[order] for found in readings.values()] for order in orders}
    others = [order for order in orders if order != "year-first"]
    in_sequence = [order for order in orders if sorted(dates[order]) in (dates[order], dates[order][::-1])]
    if in_sequence == ["year-first"]:
        return in_sequence
    if in_sequence and "year-first" not in in_sequence:
        return others
    # Taking the day for the year spreads a month over decades.
    spans = {order: max(dates[order]) - min(dates[order]) for order in orders}
    return others if spans["year-first"] > 5 * min(spans[order] for order in others) else orders


# Years that the file leaves out, writes as a season, or changes in mid-week

_LEAP_YEAR = 2000
_SEASON = re.compile(r"(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})")
_WEEK_NUMBER = re.compile(r"(w|wk|kw|cw|week)?[- .]?(\d\d?)")


def no_year(text: str) -> str:
    return (
        f"dates such as {quoted(text)} have no year; set year to that of the earliest date, "
        "or for a month and a year set date_format"
    )


def with_years(
    places: Sequence[tuple[str, str]], title: str, year: int, date_format: str | None, notes: list[str]
) -> list[str]:
    """Add a year to each text of ``places``, which are (text, location) pairs. The earliest gets ``year``."""
    where = dict(places)
    weeks = {text: found for text in where if (found := _WEEK_NUMBER.fullmatch(fold(text)))}
    if weeks and (names_only(title, WEEK) or all(found[1] for found in weeks.values())):
        parts = {text: (int(found[2]) / 53, f"-W{int(found[2]):02}") for text, found in weeks.items()}
    elif weeks and names_only(title, MONTH):
        parts = {text: (int(found[2]) / 12, f"m{found[2]}") for text, found in weeks.items()}
    else:
        parts = _days_or_months(where, title, year, date_format, notes)
    known = [text for text, _ in places if text in parts]
    if not known:
        raise ValueError(
            f"year is {year}, but times such as {quoted(places[0][0])} are not dates that lack one"
        )
    turns = _years_passed(np.array([parts[text][0] for text in known]))
    years = iter(year + turns)
    if turns.any():
        notes.append(f"The dates were taken to run on from {year} into {year + turns.max()}.")
    return [f"{next(years)}{parts[text][1]}" if text in parts else text for text, _ in places]


def _years_passed(shares: FloatArray) -> np.ndarray:
    """For dates given as shares of a year, how many New Years lie between the earliest and each."""
    if (np.diff(shares) >= 0).all():
        return np.zeros(len(shares), int)
    for direction in (1, -1):
        steps = np.diff(shares[::direction])
        onward = steps[steps != 0] % 1
        if len(onward) and np.median(onward) < 0.1 and onward.max() < 0.75:
            return np.append(0, np.cumsum(steps < 0))[::direction]
    # Unsorted dates are taken to span one year at most, from the end of a gap of 4 months or else January.
    ordered = np.unique(shares)
    gaps = np.diff(ordered, prepend=ordered[-1] - 1)
    first = ordered[gaps.argmax()] if gaps.max() > 1 / 3 else 0
    return (shares < first).astype(int)


def _days_or_months(
    places: dict[str, str], title: str, year: int, date_format: str | None, notes: list[str]
) -> dict[str, tuple[float, str]]:
    """For each date, how far through the year it is and its spelling after the year."""
    readings = {text: _yearless_readings(text, date_format) for text in places}
    try:
        dates, order = _settle(readings, places, title, date_format, notes)
    except ValueError as error:
        raise ValueError(str(error).replace(f" {_LEAP_YEAR}-", f" {year}-")) from None
    spelling = "m%m" if order == "month" else "-%m-%d"
    return {text: (date.timetuple().tm_yday / 366, date.strftime(spelling)) for text, date in dates.items()}


def _yearless_readings(text: str, date_format: str | None) -> Readings:
    """The readings in a leap year, where 29 February is a date."""
    if date_format and "%" in date_format:
        return date_readings(f"{text} {_LEAP_YEAR}", f"{date_format} %Y")
    if text.isdecimal() or is_date(text):
        return {}
    spellings = (f"{text}{joint}{_LEAP_YEAR}" for joint in " /.-")
    return next(filter(None, map(date_readings, spellings)), {})


def season_start(text: str) -> int | None:
    """The first year of a season such as 2018/19."""
    found = _SEASON.fullmatch(text)
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else None


def years_of_weeks(years: list[str], weeks: list[str], notes: list[str]) -> list[str]:
    """The year that each week belongs to, from a column of seasons or of calendar years."""
    rows = [(year, int(week) if week.isdecimal() else 0) for year, week in zip(years, weeks, strict=True)]
    starts = {year: season_start(year) for year in set(years)}
    if any(starts.values()):
        first = _first_week([row for row in dict.fromkeys(rows) if starts[row[0]] and row[1]])
        notes.append(
            f"In each season, the weeks from {first} on are in its first year and the rest in its second."
        )
        return [str(start + (week < first)) if (start := starts[year]) else year for year, week in rows]
    runs = [(row, len(list(same))) for row, same in groupby(rows)]
    keys = [(int(year) if year.isdecimal() else 0, week) for (year, week), _ in runs]
    shifts = np.add(_new_year_shifts(keys), _new_year_shifts(keys[::-1])[::-1]).clip(-1, 1)
    notes += [
        f"Week {week} of {year} spans New Year, and by its place is week {week} of {year + shift}."
        for (year, week), shift in zip(keys, shifts, strict=True)
        if shift
    ]
    by_row = np.repeat(shifts, [length for _, length in runs])
    return [str(int(year) + shift) if shift else year for year, shift in zip(years, by_row, strict=True)]


def _new_year_shifts(keys: list[tuple[int, int]]) -> list[int]:
    """What to add to the year of each (year, week), where a week across New Year has the other year."""
    shifts = []
    for before, (year, week), after in zip([None, *keys], keys, [*keys[1:], None], strict=False):
        follows = before == (year - 1, week - 1)
        opens = after == (year, 1) and (follows or before in (None, (year - 1, week)))
        late = week >= 52 and (opens or (follows and after is None))
        early = week == 1 and before in ((year, 52), (year, 53)) and after in ((year + 1, 1), (year + 1, 2))
        shifts.append(early - late)
    return shifts


def _first_week(rows: list[tuple[str, int]]) -> int:
    """The week that opens a season, as shown by one that runs through New Year."""
    firsts = []
    for season in dict(rows):
        weeks = [week for own, week in rows if own == season]
        if len(weeks) > 2 and np.median(np.diff(weeks)) < 0:
            weeks.reverse()
        if sum(after < before for before, after in pairwise(weeks)) == 1 and weeks[0] > weeks[-1]:
            firsts.append((weeks[0], weeks[-1]))
    if firsts and (first := min(start for start, _ in firsts)) > (last := max(end for _, end in firsts)):
        # The file may begin in mid-season, so other seasons may open before the first week seen.
        between = [week for _, week in rows if last < week < first]
        if not any(20 < week < 40 for week in between):
            return min([first, *(week for week in between if week >= 40)])
    elif not any(20 < week < 40 for _, week in rows):
        return min((week for _, week in rows if week >= 40), default=40)
    raise ValueError("the order of the rows does not show in which week a season starts; add a column of years")
