"""Dates with a time of day, as people, spreadsheets and loggers write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = r"([-+])(\d\d?):?(\d\d)?"
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d\d?|[a-z]{3,9})[-/., ] ?(\d{4}|\d\d?)"
    r"(?:,?[ T_]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?)?"
    rf" ?(z|utc|gmt)? ?(?:{_OFFSET})?",
    re.IGNORECASE,
)


def posix_time(text: str, day_first: bool | None = None, zone: float = 0.0) -> float:
    """`zone` is the seconds east of UTC of a time that states none. Raises ValueError.

    A date such as 01/02/2024 is read only if `day_first` is given.
    """
    with suppress(ValueError):
        when = datetime.fromisoformat(text)
        return when.timestamp() if when.tzinfo else when.replace(tzinfo=UTC).timestamp() - zone
    if not (found := _DATE.fullmatch(" ".join(text.split()))):
        raise ValueError(text)
    first, mark, second, third, hours, minutes, seconds, half, is_utc, *offset = found.groups()
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or mark == ".":
        day, month, year = first, second, third
    elif day_first is None or (mark != "/" and len(third) < 4):  # 24-01-15 may have its year at either end
        raise ValueError(text)
    else:
        day, month, year = (first, second, third) if day_first else (second, first, third)
    hour, minute = int(hours or 0), int(minutes or 0)
    second_of_minute = float((seconds or "0").replace(",", "."))
    if hour * 60 + minute > 24 * 60 or minute > 59 or second_of_minute >= 61:
        raise ValueError(text)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    midnight = datetime(
        int(year) + 2000 * (len(year) < 4),
        MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month),
        int(day),
        tzinfo=UTC,
    )
    zone = _east(*offset) if offset[0] else 0.0 if is_utc else zone
    return midnight.timestamp() + 3600 * hour + 60 * minute + second_of_minute - zone


def possible_time(text: str, day_first: bool | None) -> float | None:
    try:
        return posix_time(text, day_first)
    except ValueError:
        return None


def is_date(text: str) -> bool:
    """With its day first or its month first. A bare number is none."""
    is_number = text.replace(".", "", 1).isdecimal()
    return not is_number and any(possible_time(text, order) is not None for order in (True, False))


def is_day_first(texts: Iterable[str]) -> bool | None:
    """By a day past the 12th, or else by which order keeps the dates closer. None if nothing shows."""
    days: dict[bool, set[float]] = {True: set(), False: set()}
    for text in texts:
        one, other = possible_time(text, True), possible_time(text, False)
        if (one is None) != (other is None):
            return other is None
        if one is not None and other is not None:
            days[True].add(one // 86400)
            days[False].add(other // 86400)
    if days[True] == days[False]:
        return True if len(days[True]) == 1 else None
    one, other = (max(days[order]) - min(days[order]) for order in (True, False))
    return None if one == other else one < other


def zone_in(heading: str) -> float:
    """Seconds east of UTC, from a heading such as `Date Time, GMT-05:00`."""
    found = re.search(rf"(?:utc|gmt) ?{_OFFSET}", heading, re.IGNORECASE)
    return _east(*found.groups()) if found else 0.0


def _east(sign: str, hours: str, minutes: str | None) -> float:
    return int(sign + "1") * (3600.0 * int(hours) + 60 * int(minutes or 0))
