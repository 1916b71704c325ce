"""The cells of delimited text: numbers, timestamps, and headings with their units."""

import csv
import math
import re
from datetime import UTC, datetime

from stiffwatch_ingest.formats.recording import Column
from stiffwatch_ingest.units import ACCELERATION_UNITS, TIME_UNITS, known_unit, temperature_unit

SPACES = " "  # as a delimiter, any run of spaces and tabs
MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"))
DAY = 86400.0

NUMBER = re.compile(r"[-+−]?(\d+(\.\d*|,\d+)?|[.,]\d+)([eEdD][-+−]?\d+)?")
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")  # a thousand and more, or a decimal comma
_BRACKETED = r"[(\[{\uff08\uff3b](.+)[)\]}\uff09\uff3d]"  # Japanese and Chinese keyboards give wide ones
_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"
_STAMP = re.compile(
    rf"(?:({_DATE}),?[ T_]+)?(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AP]M)? ?(Z|UTC|GMT|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        # A unit stays with its name, and a time with its date.
        line = re.sub(r"(?<=[^\s)\]]) (?=[(\[])", "", " ".join(line.split()))
        line = re.sub(rf"(?<!\S)({_DATE}) (?=\d\d?:)", r"\1T", line)
        line = re.sub(r"(?i)(?<!\S)date time(?!\S)", "time", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    """A spreadsheet's errors begin with the same sign."""
    return line.startswith("#") and not re.match(r"#(N/A|#+[,;\t]|[A-Z/0]+[!?])", line, re.IGNORECASE)


def is_value(cell: str) -> bool:
    return len(cell) < 100 and bool(NUMBER.fullmatch(cell) or is_stamp(cell))


def is_stamp(cell: str) -> bool:
    return ":" in cell and bool(_STAMP.fullmatch(cell))


def number(cell: str, decimal_comma: bool | None) -> float:
    """With `decimal_comma` None, a comma is a decimal mark wherever it cannot be grouping thousands."""
    if cell.casefold() in MISSING:
        return math.nan
    if decimal_comma is None:
        decimal_comma = "," in cell and not GROUPED.fullmatch(cell)
    if not NUMBER.fullmatch(cell) or ("." if decimal_comma else ",") in cell:
        raise ValueError(cell)
    value = float(cell.translate(_PLAIN))
    if math.isinf(value):
        raise ValueError(cell)
    return value


_PLAIN = str.maketrans(",−dD", ".-ee")


def stamp(cell: str) -> float:
    """POSIX time if the year comes first. Else seconds since midnight: 01/02/2024 could be either date."""
    found = _STAMP.fullmatch(cell.strip())
    if not found:
        raise ValueError(cell)
    date, hours, minutes, seconds, half, zone = found.groups()
    hour = int(hours or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hours or 0)
    time = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))
    if not date or not re.fullmatch(r"\d{4}\D\d+\D\d+", date):
        return time
    year, month, day = map(int, re.split(r"\D", date))
    if zone and zone[0] in "+-":
        time -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    return datetime(year, month, day, tzinfo=UTC).timestamp() + time


def heading(cell: str, wanted: frozenset[str] = frozenset()) -> Column:
    """`roof (g)`, `roof [g]`, `roof / g` and `roof_g` are all `roof`, in g. `wanted` is in lower case."""
    text = re.sub(r"^'(?=[-+=@])", "", cell)[:200]
    found = re.fullmatch(rf"(.*?\S)[\s_]*{_BRACKETED}", text) or re.fullmatch(
        r"(.*?\S)(?: / |, | in )(.+)", text
    )
    if found and (unit := known_unit(found[2])):
        return Column(found[1], unit, (text,))
    # `pier (C)` may be a name.
    if (
        found
        and (unit := temperature_unit(found[2]))
        and (len(found[2]) > 1 or text.casefold() not in wanted)
    ):
        return Column(found[1], unit, (text,))
    # A bare ending is less sure, since `pier_g` may be a name.
    found = re.fullmatch(r"(.+)[_ ](\S+)", text) if text.casefold() not in wanted else None
    if found and (unit := known_unit(found[2])) in ACCELERATION_UNITS | TIME_UNITS:
        return Column(text, unit, (found[1],))
    return Column(text)
