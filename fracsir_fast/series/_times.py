"""Finding a table's times and putting them on one axis of floats."""

import datetime as dt
import math
import re
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._dates import (
    ANY_WEEK,
    CERTAIN,
    EPOCH,
    date_readings,
    is_date,
    lacks_year,
    no_year,
    read_dates,
    season_start,
    with_years,
    years_of_weeks,
)
from ._layout import Table
from ._numbers import is_number, number_readings
from ._options import Moment
from ._table_file import column_letter, is_yearless_day
from ._text import DATE, DAY, MONTH, TIME, TIME_LABEL, WEEK, YEAR, choices, fold, mentions, names_only, quoted

DAY_SECONDS = 86400
_LAST_OF_PERIOD = (12, 28, 29, 30, 31, 52, 53, 365, 366)


class Times(NamedTuple):
    """Each time as written and as a float: seconds since 1970 for dates, NaN if it cannot be read."""

    texts: pd.Series  # by line or, where dates run across the header, by column name
    values: pd.Series
    dated: bool
    columns: tuple[str, ...]
    unit: str | None = None  # "week" or "month", if the times name one


def read_times(table: Table) -> Times:
    options, notes = table.options, table.notes
    if table.date_columns:
        if options.time:
            raise ValueError(f"the dates run across line {table.header_line}, so time has no column to name")
        texts = pd.Series(table.date_columns, dtype=object)
        places = {
            table.date_columns[name]: f"line {table.header_line}, column {column_letter(place)}"
            for place, name in enumerate(table.cells.columns)
            if name in table.date_columns
        }
        columns: tuple[str, ...] = ()
    else:
        columns = tuple(table.find(name, "time") for name in options.time) or _time_columns(table)
        texts = _time_texts(table, columns)
        places = {text: f"line {line}" for line, text in texts.drop_duplicates().items()}
    title = " ".join(columns)
    # Adding ``year`` rewrote the dates in ISO form, so date_format now only chooses ISO or MMWR weeks.
    stated = options.date_format if options.year is None or "week" in (options.date_format or "") else None
    date_format = stated or _format_of_numbers(places, title, notes)
    if date_format == "number":
        if len(columns) > 1:
            raise ValueError(f"the columns {choices(columns)} do not make dates; time must name the year first")
        bare = {text: TIME_LABEL.sub("", text) for text in places}
        mark = table.decimal_mark({bare[text]: place for text, place in places.items()})
        numbers = {text: number_readings(bare[text]).get(mark, math.nan) for text in places}
        if names_only(title, WEEK | MONTH | YEAR):
            notes.append(f"The times are the numbers in {quoted(title)}, not days.")
        if names_only(title, DAY | WEEK | MONTH):
            _refuse_restart(numbers, places)
        return Times(texts, texts.map(numbers).astype(float), False, columns)
    dates, unit = read_dates(places, title, date_format, notes)
    seconds = {text: (date - EPOCH).total_seconds() for text, date in dates.items()}
    return Times(texts, texts.map(seconds).astype(float), True, columns, unit)


def _time_texts(table: Table, columns: tuple[str, ...]) -> pd.Series:
    """The time of each line as one text, with any year that it lacks."""
    options, notes = table.options, table.notes
    texts, *rest = map(table.column, columns)
    if rest:  # a column with a blank is often saved as floats
        texts, *rest = (part.str.replace(r"^(\d+)\.0+$", r"\1", regex=True) for part in (texts, *rest))
    if len(rest) == 1 and (names_only(columns[1], WEEK) or _holds_seasons(table, columns[0])):
        texts[:] = years_of_weeks(list(texts), list(rest[0]), notes)
    for part in rest:
        texts = (texts + " " + part).str.strip()
    if options.year is None:
        return texts
    # A repeated date belongs to another group if there are groups, and otherwise to the next year.
    labels = (name for name in table.names if name not in columns and not table.is_numeric(name))
    grouped = options.where or options.repeated or any(len(table.sample(name)) > 1 for name in labels)
    own = texts.drop_duplicates() if grouped else texts
    places = [(text, f"line {line}") for line, text in own.items()]
    whole = with_years(places, " ".join(columns), options.year, options.date_format, notes)
    if grouped:
        return texts.map(dict(zip(own, whole, strict=True)))
    texts[:] = whole
    return texts


def _holds_seasons(table: Table, name: str) -> bool:
    texts = table.sample(name)
    return sum(season_start(text) is not None for text in texts) >= max(1, len(texts) / 2)


def unreadable_time(table: Table, text: str, line: int, dated: bool) -> ValueError:
    place, date_format = f"line {line}", table.options.date_format
    if not text:
        return ValueError(f"{place} has values but no time; fill it in or delete the row")
    if not dated:
        return ValueError(f"the time {quoted(text)} ({place}) is not a number; correct it, or set time")
    if date_format:
        return ValueError(f"{quoted(text)} ({place}) is not a date in the date_format {date_format!r}")
    if lacks_year(text):
        return ValueError(
            f"the date {quoted(text)} ({place}) has no year; set year to that of the earliest date"
        )
    return ValueError(
        f"{quoted(text)} ({place}) is not a date; correct it, "
        "or set date_format to a pattern such as '%d/%m/%Y'"
    )


def moment_on_axis(option: str, moment: Moment, axis: Times) -> float:
    """The value of ``start``, ``end`` or ``origin`` on the file's axis of time."""
    if not axis.dated:
        if isinstance(moment, str | Real) and is_number(str(moment)) and "," not in str(moment):
            return number_readings(str(moment))["."]
        raise ValueError(f"the file's times are numbers, so {option} must be a number, not {moment!r}")
    text = np.datetime_as_string(moment, "s") if isinstance(moment, np.datetime64) else str(moment).strip()
    readings = date_readings(str(text), ANY_WEEK if axis.unit == "week" else None)
    from_sunday = axis.unit == "week" and (EPOCH + dt.timedelta(seconds=axis.values.min())).isoweekday() == 7
    is_week = "w" in text.lower() or text.isdecimal()
    date = readings.get(CERTAIN) or (
        readings.get("mmwr-week" if from_sunday else "iso-week") if is_week else None
    )
    if date is None:
        raise ValueError(
            f"the file's times are dates, so {option} must be one, as in '2020-03-31', not {moment!r}"
        )
    rest_of_week = 6 * DAY_SECONDS if option == "end" and CERTAIN not in readings else 0
    return (date - EPOCH).total_seconds() + rest_of_week


def as_dates(seconds: Any, by_day: bool = True) -> Any:
    """One time on the axis, or an array of them, as NumPy's dates."""
    return np.int64(seconds).astype("datetime64[s]").astype("datetime64[D]" if by_day else "datetime64[s]")


def _refuse_restart(numbers: dict[str, float], places: dict[str, str]) -> None:
    """Sorting weeks 51, 52, 1, 2 would put the end of a season before its start."""
    texts = [text for text, number in numbers.items() if not math.isnan(number)]
    for before, after in pairwise(texts):
        low, high = sorted((numbers[before], numbers[after]))
        has_between = low == 1 and high in _LAST_OF_PERIOD and any(1 < numbers[text] < high for text in texts)
        if has_between and all(numbers[text] <= high for text in texts):
            raise ValueError(
                f"the time jumps from {quoted(before)} to {quoted(after)} ({places[after]}), as if it "
                "started again; write whole dates, or set time to the columns that make one"
            )


def _time_columns(table: Table) -> tuple[str, ...]:
    """The column that holds the time, or those that make a date together, year first."""
    options = table.options

    def named(vocabulary: frozenset[str]) -> list[str]:
        return [name for name in table.names if names_only(name, vocabulary) and table.sample(name)]

    weeks = [name for name in named(WEEK) if not _holds_dates(table, name)]
    seasons = [name for name in table.names if weeks and _holds_seasons(table, name)]
    if dated := [name for name in table.names if name not in seasons and _holds_dates(table, name)]:
        return (_best_date_column(table, dated),)
    if len(seasons) == len(weeks) == 1 and named(YEAR) in ([], seasons):
        return seasons[0], weeks[0]
    for parts in ((YEAR, MONTH, DAY), (YEAR, WEEK), (YEAR, MONTH)):
        if all(len(named(part)) == 1 for part in parts):
            return tuple(named(part)[0] for part in parts)
    yearless = [name for name in table.names if _lacks_years(table, name)]
    if len(yearless) == 1 and (options.year or not named(TIME) or yearless[0] in named(TIME)):
        return (yearless[0],)
    labelled = [name for name in table.names if any(map(TIME_LABEL.match, table.sample(name)))]
    timed = [name for name in named(TIME) or labelled if name not in options.columns]
    timed = [name for name in timed if any(re.search(r"\d", text) for text in table.sample(name))]
    timed = [name for name in timed if fold(name) != "data"] or timed  # Italian for date, but English too
    if len(timed) == 1:
        return (timed[0],)
    first = next(filter(table.sample, table.names), table.names[0])
    if not timed and first not in options.columns and _counts_up(table, first):
        table.notes.append(
            f"The first column, {quoted(first)}, was taken as the time; set time if that is wrong."
        )
        return (first,)
    if len(across := list(filter(is_yearless_day, table.names))) > 2:
        raise ValueError(no_year(across[0]))
    cause = "several columns could hold the time" if timed else "no column holds dates or is named as a time"
    raise ValueError(f"{cause}; set time to one of {choices(timed or table.names)}")


def _holds_dates(table: Table, name: str) -> bool:
    texts, is_date = table.sample(name), table.options.is_date
    if not texts or sum(map(is_date, texts)) < len(texts) / 2:
        return False
    # Counts near twenty million look like 20200315.
    return mentions(name, TIME) or all(map(is_date, filter(str.isdecimal, texts)))


def _lacks_years(table: Table, name: str) -> bool:
    texts = table.sample(name)
    return sum(map(lacks_year if table.options.year else is_yearless_day, texts)) > len(texts) / 2


def _best_date_column(table: Table, names: list[str]) -> str:
    def is_daily(name: str) -> bool:
        return any(
            {CERTAIN, "day-first", "month-first"} & set(date_readings(text)) for text in table.sample(name)
        )

    best = names
    for test in (lambda name: len(table.sample(name)) > 1, is_daily, lambda name: fold(name) in DATE):
        best = list(filter(test, best)) or best
    if any(not table.column(name).equals(table.column(best[0])) for name in best[1:]):
        raise ValueError(f"several columns hold dates; set time to one of {choices(best)}")
    if len(names) > 1:
        table.notes.append(
            f"Of the dates in {choices(names)}, {quoted(best[0])} was used; set time to change that."
        )
    return best[0]


def _counts_up(table: Table, name: str) -> bool:
    """Tell whether a column rises as times do; a titled one must rise evenly, or it may be a total."""
    steps = np.diff([*_as_numbers(table.column(name).unique()).values()])
    if not table.header_line:
        return bool(np.all(steps > 0)) and table.is_numeric(name)
    return steps.size > 1 and steps[0] > 0 and np.allclose(steps, steps[0])


def _as_numbers(texts: Iterable[str]) -> dict[str, float]:
    """Those texts that are numbers, or such as "Day 3", under whichever decimal mark reads them."""
    readings = {text: number_readings(TIME_LABEL.sub("", text)) for text in texts}
    return {text: next(iter(found.values())) for text, found in readings.items() if found}


def _format_of_numbers(texts: Iterable[str], title: str, notes: list[str]) -> str | None:
    """Say what a column of plain numbers stands for; give None for a column of dates."""
    numbers = _as_numbers(texts)
    if len(numbers) <= sum(map(is_date, texts)) or sum(map(is_date, numbers)) > len(numbers) / 2:
        return None
    example, low, high = quoted(next(iter(numbers))), min(numbers.values()), max(numbers.values())
    if all(re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|[1-4]\d|5[0-3])(?:\.0+)?", text) for text in numbers):
        if mentions(title, WEEK):
            return ANY_WEEK
        if mentions(title, MONTH):
            return "month"
        raise ValueError(
            f"times such as {example} could be weeks, months or plain numbers; "
            "set date_format to 'iso-week', 'mmwr-week', 'month' or 'number'"
        )
    if mentions(title, DATE) and low > 20_000 and high < 80_000:  # the years 1954 to 2119
        notes.append(f"Times such as {example} were read as a spreadsheet's days since 1900.")
        return "spreadsheet"
    if (low > 5e8 and high < 4e9) or (low > 5e11 and high < 4e12):  # 1985 to 2096, in seconds or milliseconds
        notes.append(f"Times such as {example} were read as Unix times, in UTC.")
        return "unix"
    if mentions(title, DATE) and all(re.fullmatch(r"\d\d?\.\d\d?\.?", text) for text in numbers):
        raise ValueError(f"dates such as {example} have no year; set year, or set date_format to 'number'")
    return "number"
