"""The options of `stiffwatch ingest simulate` for days of traffic and wind."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stiffwatch.cli.common import err, progress_bar, say
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch.simulation.ambient import AmbientSpecimen, Loss
    from stiffwatch.simulation.days import Schedule

DAY = 86400.0


def _option(*names: str, **keys: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Days of traffic and wind", **keys)


DaysOption = Annotated[
    int | None, _option(min=1, max=36_525, metavar="N", help="Play so many days, with no earthquake.")
]
RecordsPerDayOption = Annotated[
    int, _option(min=1, max=8640, metavar="N", help="Records in each day, at even steps.")
]
RecordSecondsOption = Annotated[
    float, _option(min=10, max=3600, metavar="SECONDS", help="Length of each record.")
]
StartOption = Annotated[str, _option(metavar="DATE", help="Date of the first record. No zone means UTC.")]
LossOption = Annotated[
    list[str] | None,
    _option(metavar="ELEMENT=RATIO@DAY", help="Leave it this share of its stiffness, after so many days."),
]
MachineOption = Annotated[float | None, _option(metavar="HZ", help="A machine hums in working hours.")]
ModelErrorOption = Annotated[bool, _option("--model-error", help="Let the structure differ from its file.")]


def parse_schedule(days: int, records_per_day: int, seconds: float, start: str) -> "Schedule":
    from stiffwatch.simulation.days import Schedule
    from stiffwatch_ingest.formats.dates import possible_time
    from stiffwatch_ingest.transport.wire import LATEST_UTC

    if seconds * records_per_day > DAY:
        raise InputError(
            f"--records-per-day {records_per_day}: so many records of {seconds:g} s do not fit in a day. "
            "Give fewer, or lower --record-seconds."
        )
    utc = possible_time(start, None)
    if utc is None or not 0 <= utc < LATEST_UTC - days * DAY:
        raise InputError(
            f"--start {start}: give a date from 1970 to 2180, such as 2024-01-31 or 2024-01-31T13:00:00Z."
        )
    return Schedule(days, records_per_day, seconds, utc)


def parse_loss(text: str, schedule: "Schedule") -> "Loss":
    from stiffwatch.simulation.ambient import Loss

    found = re.fullmatch(r"(.+)=\s*(\d*\.?\d+)\s*@\s*(\d*\.?\d+)\s*", text)
    if not found:
        raise InputError(
            f"--loss {text}: write ELEMENT=RATIO@DAY. With pier=0.9@30, the pier loses 10 % after 30 days."
        )
    loss = Loss(found[1].strip(), float(found[2]), schedule.start + float(found[3]) * DAY)
    if (last := schedule.record_times()[-1]) < loss.utc:
        latest = math.floor(100 * (last - schedule.start) / DAY) / 100
        raise InputError(
            f"--loss {text}: no record would show it. Give a day from 0 to {latest:g}, or more --days."
        )
    return loss


def write_and_tell(specimen: "AmbientSpecimen", schedule: "Schedule", folder: Path) -> None:
    from stiffwatch.simulation.days import TRUTH_FILE, WEATHER_FILE, write_days

    with progress_bar() as progress:
        paths = write_days(specimen, schedule, folder)
        count = sum(1 for _ in progress.track(paths, len(schedule.record_times()), description="Simulating"))
    has_weather = bool(specimen.structure.sensors.thermometers)
    others = f"{WEATHER_FILE} and {TRUTH_FILE}" if has_weather else TRUTH_FILE
    say(f"Wrote {count} simulated record{'s' * (count > 1)} to {folder}, with {others}.", err)
    if not has_weather:
        say(f'For a {WEATHER_FILE} too, give the structure file a channel with role = "temperature".', err)
