"""From what a thermometer records to °C, and to one reading a minute."""

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Thermometer
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.units import RAW_UNITS, TEMPERATURE_UNITS, known_unit, temperature_unit

# In °C. Beyond them lie the codes that loggers write for no reading: -999, -99, -99 °F, 85 and 99.9.
COLDEST, HOTTEST = -70.0, 80.0
INTERVAL = 60.0  # s: faster readings are averaged to one in each


def to_celsius(thermometer: Thermometer, values: Floats, unit: str | None = None) -> Floats:
    """For values that their file or stream says are in `unit`. Those in degrees take no sensitivity."""
    degrees, other = (temperature_unit(unit), known_unit(unit)) if unit else (None, None)
    if (degrees and degrees != thermometer.unit) or (other and other not in RAW_UNITS):
        raise InputError(
            f"its values are in {degrees or other}, but channel {thermometer.name!r} of the structure file "
            f'has unit = "{thermometer.unit}". Make the two agree.'
        )
    if other and not thermometer.sensitivity:
        raise InputError(
            f"its values are in {other}. In the structure file, give channel {thermometer.name!r} a "
            f"`sensitivity` ({'counts' if other == 'counts' else 'volts'} for 1 {thermometer.unit}), and an "
            "`offset` if it needs one."
        )
    freezing, degree = TEMPERATURE_UNITS[thermometer.unit]
    with np.errstate(over="ignore", invalid="ignore"):
        if thermometer.sensitivity and not degrees:
            values = values * RAW_UNITS.get(other or "", 1.0) / thermometer.sensitivity + thermometer.offset
        return (values - freezing) * degree


def is_possible(celsius: Floats) -> NDArray[np.bool_]:
    return (celsius >= COLDEST) & (celsius <= HOTTEST)


def minute_sums(utc: Floats, celsius: Floats, *earlier: Floats) -> Floats:
    """A row for each minute since 1970: its number, the count, and the sums of the seconds and of the °C.

    `earlier` are such rows, which are added in.
    """
    minute, into = np.divmod(utc, INTERVAL)
    rows = np.concatenate([*earlier, np.column_stack([minute, np.ones(len(utc)), into, celsius])])
    minutes, places = np.unique(rows[:, 0], return_inverse=True)
    return np.column_stack([minutes, *(np.bincount(places, column, len(minutes)) for column in rows.T[1:])])


def minute_means(sums: Floats) -> tuple[Floats, Floats]:
    """The mean time and the mean °C of each minute. Rounding keeps them short on the wire."""
    minute, count, into, celsius = sums.T
    return minute * INTERVAL + np.round(into / count, 3), np.round(celsius / count, 4)
