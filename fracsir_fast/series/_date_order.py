"""Choosing the one reading that holds for all the dates of a file."""

import re
from datetime import datetime

from ._dates import ANY_WEEK, CERTAIN, date_readings
from ._text import quoted
from ._vocabulary import MMWR, MONTH, WEEK, mentions

Readings = dict[str, dict[str, datetime]]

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
    open_readings = {text: found for text, found in readings.items() if found and CERTAIN not in found}
    order = None if date_format == ANY_WEEK else date_format
    if order is None and open_readings:
        order = settle(open_readings, places, name, notes)
        if order in _PERIOD_NOTES:
            notes.append(_PERIOD_NOTES[order])
    dates = {
        text: date for text, found in readings.items() if (date := found.get(CERTAIN) or found.get(order or ""))
    }
    short = [date.year for text, date in dates.items() if not re.search(r"\d{4}", text)]
    if short and (min(short) < 2000 or max(short) > 2040):
        notes.append(f"Two-digit years were read as {min(short)} to {max(short)}.")
    if order and "%" in order:
        names_month = re.search("%[mbB]", order) and not re.search("%[djaAuwcx]", order)
        return dates, "month" if names_month else None
    if order not in _PERIOD_NOTES or not open_readings or any(map(_DAY_OF_WEEK.search, open_readings)):
        return dates, None
    return dates, "month" if order == "month" else "week"


def settle(readings: Readings, places: dict[str, str], name: str, notes: list[str]) -> str:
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


def _common_orders(readings: Readings, places: dict[str, str]) -> list[str]:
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


def _place_short_year(readings: Readings, orders: list[str]) -> list[str]:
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
