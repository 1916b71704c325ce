"""What every `ingest` command shares: where samples go, and where they wait."""

import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from stiffwatch_ingest.cli.common import err, say
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch_ingest.channels import Sensors
    from stiffwatch_ingest.transport.delivery import Delivery

SPOOL_GIGABYTES = 20.0  # 13 days of 11 channels at 200 Hz

ConnectOption = Annotated[str, typer.Option(help="Where the service listens.")]
KeysOption = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="This sender's, from `stiffwatch keys`. Needed off loopback."),
]
SpoolOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER",
        help="Where samples wait until they are stored.",
        show_default="~/.local/state/stiffwatch",
    ),
]
SpoolLimitOption = Annotated[
    float, typer.Option(min=0.001, max=1e4, metavar="GB", help="The most that the spool may take.")
]
SpeedOption = Annotated[str, typer.Option(metavar="1|N|max", help="Times real time.")]


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 0.001:
        raise InputError(f"--speed {text}: give a positive number, from 0.001, or `max`.")
    return speed


def delivery_to(
    endpoint: str,
    sensors: "Sensors",
    keys: Path | None,
    spool: Path | None,
    gigabytes: float,
    simulated: bool = False,
) -> "Delivery":
    from stiffwatch_ingest.transport.delivery import Delivery, default_spool_folder
    from stiffwatch_ingest.transport.security import SenderKeys
    from stiffwatch_ingest.transport.sender import Destination

    destination = Destination(endpoint, SenderKeys.load(keys) if keys else None)
    limit = gigabytes if gigabytes > 0 else SPOOL_GIGABYTES  # NaN passes the option's range
    return Delivery(sensors, destination, spool or default_spool_folder(), round(limit * 1e9), simulated)


def finish(spool: Path, message: str) -> NoReturn:
    """A kill between deleting the spool and exiting would have the job sent twice, so it exits at once."""
    say(message, err)
    sys.stderr.flush()
    with spool.open("rb"):  # while it is open, deleting it is instant
        spool.unlink()
        os._exit(0)
