"""How much traffic and wind there is, by the hour and the day. Local time is UTC."""

import numpy as np

from stiffwatch.simulation.weather import DAY, HOUR, Waves

HOURS = 0, 3, 5, 8, 11, 14, 17, 20, 24
TRAFFIC = 0.25, 0.12, 0.25, 1.0, 0.7, 0.7, 1.0, 0.55, 0.25  # at those hours of a working day
WEEKEND = 0.6  # of that
WIND = 0.2  # its median, beside the traffic of a rush hour
WORKING_HOURS = 7, 18


def traffic_at(utc: float) -> float:
    """The motion that it causes, over that of a rush hour."""
    return float(np.interp(utc % DAY / HOUR, HOURS, TRAFFIC)) * (WEEKEND if _is_weekend(utc) else 1.0)


def log_wind(rng: np.random.Generator) -> Waves:
    """The logarithm of the wind's strength over `WIND`: storms and calms, and a breeze in the afternoon."""
    return Waves.random(rng, 0.8, DAY) + Waves.cycle(0.3, DAY, 3 * HOUR)


def is_working_time(utc: float) -> bool:
    return WORKING_HOURS[0] <= utc % DAY / HOUR < WORKING_HOURS[1] and not _is_weekend(utc)


def _is_weekend(utc: float) -> bool:
    return utc // DAY % 7 in (2, 3)  # 1970 began on a Thursday
