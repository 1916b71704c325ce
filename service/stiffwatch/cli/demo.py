"""`stiffwatch demo`"""

import json
import signal
import socket
import subprocess
import tempfile
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from stiffwatch.cli.common import ALARM_STYLES, PortOption, say
from stiffwatch.cli.processes import child

STRUCTURE_FILE = Path(__file__).with_name("demo-bridge.toml")
WHITE_NOISE_SECONDS = 6  # short, so that the first earthquake comes soon
PAUSE_SECONDS = 16  # long enough for each earthquake to end as an event, and its alarms to be confirmed
REPORT_SECONDS = 5


def demo(
    port: PortOption = 8000,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the results here; by default they are deleted.")
    ] = None,
) -> None:
    """Watch a simulated bridge being damaged, through the real ingest and service."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    port, endpoint = port or _free_port(), f"tcp://127.0.0.1:{_free_port()}"
    address = f"http://127.0.0.1:{port}"
    say("stiffwatch demo: a three-bent bridge on shake tables. The feed is simulated.", style="bold")
    say(f"Open {address} once the ratios appear below. Ctrl-C stops everything.")
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        spool = stack.enter_context(tempfile.TemporaryDirectory(prefix="stiffwatch-demo-"))
        folder = data_dir or spool
        service = child("serve", STRUCTURE_FILE, "--port", port, "--listen", endpoint, "--data-dir", folder)
        feed = child(
            *("ingest", "simulate", STRUCTURE_FILE, "--connect", endpoint),
            *("--white-noise", WHITE_NOISE_SECONDS, "--pause", PAUSE_SECONDS, "--endless", "--spool", spool),
        )
        raise typer.Exit(_report(address, [stack.enter_context(service), stack.enter_context(feed)]))


def _report(address: str, processes: list["subprocess.Popen[bytes]"]) -> int:
    """Print the ratios until the service ends, and return its exit status."""
    service, feed = processes
    alarms: dict[str, str] = {}
    reported, feeding = -REPORT_SECONDS, True
    while service.poll() is None:
        time.sleep(0.25)
        if feeding and feed.poll() is not None:
            say("The simulated feed has ended. The service still runs.")
            feeding = False
        live = _latest(address)
        if not live or not live["samples"]:
            continue
        for name, element in {"the bridge as a whole": live["overall"], **live["elements"]}.items():
            if element["alarm"] != alarms.get(name, "none"):
                alarms[name] = alarm = element["alarm"]
                news = "alarm cleared" if alarm == "none" else alarm.upper()
                line = f"{live['time']:5.0f} s  {news}: {name} has {element['ratio']:.0%} of its stiffness"
                say(line, style=ALARM_STYLES[alarm])
        if live["time"] >= reported + REPORT_SECONDS:
            reported = live["time"]
            ratios = " ".join(f"{element['ratio']:.2f}" for element in live["elements"].values())
            whole = f"first mode {live['f1_hz']:.2f} Hz, overall {live['overall']['ratio']:.2f}"
            say(f"{live['time']:5.0f} s  {whole}, ratios {ratios}")
    return service.returncode


def _latest(address: str) -> Any:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with (
        suppress(OSError, ValueError),
        direct.open(f"{address}/api/v1/structures/three-bent-bridge/stiffness", timeout=1) as reply,
    ):
        return json.load(reply)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
