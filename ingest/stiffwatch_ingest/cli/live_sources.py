"""`stiffwatch ingest daq` and `stiffwatch ingest seedlink`"""

import logging
import signal
import threading
from typing import Annotated

import typer

from stiffwatch_ingest.cli.common import DEFAULT_ENDPOINT, StructureArgument, err, say
from stiffwatch_ingest.cli.sending import (
    SPOOL_GIGABYTES,
    ConnectOption,
    KeysOption,
    SpoolLimitOption,
    SpoolOption,
    delivery_to,
)


def _number(value: float) -> float:
    if not 0.1 <= value <= 60:
        raise typer.BadParameter("give seconds from 0.1 to 60.")
    return value


WaitOption = Annotated[
    float,
    typer.Option(callback=_number, metavar="SECONDS", help="How long the others wait for a silent channel."),
]


def daq(
    structure_file: StructureArgument,
    recorder: Annotated[str, typer.Option(help="Where the recorder publishes.")] = "tcp://127.0.0.1:5556",
    wait: WaitOption = 1.0,
    connect: ConnectOption = DEFAULT_ENDPOINT,
    keys: KeysOption = None,
    spool: SpoolOption = None,
    spool_limit: SpoolLimitOption = SPOOL_GIGABYTES,
) -> None:
    """Send the packets of counts or volts that a recorder publishes over ZeroMQ."""
    stop = _stop_on_signals()
    from stiffwatch_ingest.channels import load_sensors
    from stiffwatch_ingest.sources.daq import DaqSource

    sensors = load_sensors(structure_file)
    source = DaqSource(sensors, recorder, wait, stop)
    delivery = delivery_to(connect, sensors, keys, spool, spool_limit)
    say(f"Sending {sensors.name} from {recorder} to {connect}.", err)
    delivery.live(source, stop)


def seedlink(
    structure_file: StructureArgument,
    server: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The digitizer, or a SeedLink server.")
    ] = "127.0.0.1:18000",
    station: Annotated[
        str | None, typer.Option(metavar="NET.STA", help="For the channels whose `source` names none.")
    ] = None,
    wait: WaitOption = 4.0,
    connect: ConnectOption = DEFAULT_ENDPOINT,
    keys: KeysOption = None,
    spool: SpoolOption = None,
    spool_limit: SpoolLimitOption = SPOOL_GIGABYTES,
) -> None:
    """Send the streams of a SeedLink server. Started again, it goes on where it stopped."""
    stop = _stop_on_signals()
    from stiffwatch_ingest.channels import load_sensors
    from stiffwatch_ingest.sources.seedlink import SeedLinkSource

    logging.getLogger("seedlink_client.client").setLevel(
        logging.ERROR
    )  # the source says the same, less often
    sensors = load_sensors(structure_file)
    source = SeedLinkSource(sensors, server, station, wait, stop)
    delivery = delivery_to(connect, sensors, keys, spool, spool_limit)
    say(f"Sending {sensors.name} from {server} to {connect}.", err)
    delivery.live(source, stop)


def _stop_on_signals() -> threading.Event:
    """The first signal lets the source's samples reach the spool. A second ends the process at once."""
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)

    def on_signal(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in numbers:
        signal.signal(number, on_signal)
    return stop
