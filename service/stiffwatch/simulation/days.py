"""Days of a structure in service: records at set times and hourly weather, as files or as a feed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from stiffwatch.simulation.ambient import WINDOW_SECONDS, AmbientSpecimen
from stiffwatch.simulation.weather import DAY, HOUR
from stiffwatch_ingest.block import Floats, TimedBlock
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.outputs import csv_line, replacing
from stiffwatch_ingest.records.files import write_dated_record
from stiffwatch_ingest.units import TEMPERATURE_UNITS

START = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
RECORDS_PER_DAY = 4
DAYS_BEFORE = 3  # of weather before the first record, since its effect lags
WEATHER_FILE, TRUTH_FILE = "weather.csv", "truth.csv"


@dataclass(frozen=True)
class Schedule:
    """Records at even steps, the first at `start`."""

    days: int
    records_per_day: int = RECORDS_PER_DAY
    seconds: float = WINDOW_SECONDS  # of each
    start: float = START  # seconds since 1970

    def record_times(self) -> Floats:
        """In whole seconds, as the files' names are."""
        days = np.arange(self.days * self.records_per_day, dtype=float) / self.records_per_day
        return np.asarray(np.round(self.start + days * DAY), float)

    def reading_times(self) -> Floats:
        first, last = max(self.start - DAYS_BEFORE * DAY, 0), self.start + self.days * DAY
        return np.arange(math.ceil(first / HOUR) * HOUR, last + 1, HOUR, dtype=np.float64)


def play_days(specimen: AmbientSpecimen, schedule: Schedule) -> Iterator[TimedBlock]:
    """Each record as a run under its date, with the readings up to its end that no earlier one had."""
    times, sent = schedule.reading_times(), 0
    names = specimen.structure.sensors.thermometer_names
    for utc in schedule.record_times().tolist():
        due = times[sent : np.searchsorted(times, utc + schedule.seconds)]
        readings = [
            (name, time, celsius)
            for time, row in zip(due.tolist(), specimen.readings(due).tolist(), strict=True)
            for name, celsius in zip(names, row, strict=True)
        ]
        sent += len(due)
        yield TimedBlock(specimen.window(utc, schedule.seconds), True, utc=utc, readings=readings)


def write_days(specimen: AmbientSpecimen, schedule: Schedule, folder: Path) -> Iterator[Path]:
    """Gives each record's path once it is written. The weather and the truth are written first."""
    sensors = specimen.structure.sensors
    records = {folder / _date(utc, "%Y-%m-%dT%H%M%SZ.npz"): utc for utc in schedule.record_times().tolist()}
    if stale := sorted(set(folder.glob("????-??-??T??????Z.npz")) - records.keys()):
        raise InputError(
            f"{stale[0]}: this record of other days would mix with the new ones. Choose an empty folder."
        )
    if sensors.thermometers:
        _write_weather(specimen, schedule.reading_times(), folder / WEATHER_FILE)
    _write_truth(specimen, schedule.record_times(), folder / TRUTH_FILE)
    for path, utc in records.items():
        write_dated_record(path, sensors, specimen.window(utc, schedule.seconds), utc)
        yield path


def _write_weather(specimen: AmbientSpecimen, times: Floats, path: Path) -> None:
    thermometers = specimen.structure.sensors.thermometers
    freezing, degree = np.array([TEMPERATURE_UNITS[each.unit] for each in thermometers]).T
    with replacing(path) as file:
        file.write(csv_line(["time", *(f"{each.source_name} ({each.unit})" for each in thermometers)]))
        for utc, row in zip(times, specimen.readings(times) / degree + freezing, strict=True):
            file.write(",".join([_date(utc), *(f"{value:.2f}" for value in row)]) + "\n")


def _write_truth(specimen: AmbientSpecimen, times: Floats, path: Path) -> None:
    with replacing(path) as file:
        file.write(csv_line(["utc", "f1_hz", "overall", *specimen.structure.element_names]))
        for utc in times:
            row = (
                specimen.modes(utc).frequencies_hz[0],
                specimen.true_overall(utc),
                *specimen.true_ratios(utc),
            )
            file.write(",".join([_date(utc), *(f"{value:.5f}" for value in row)]) + "\n")


def _date(utc: float, form: str = "%Y-%m-%dT%H:%M:%SZ") -> str:
    return datetime.fromtimestamp(utc, UTC).strftime(form)
