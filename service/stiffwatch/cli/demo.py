"""`stiffwatch demo`"""

import json
import math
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
THERMOMETER = '\n[[channels]]\nname = "air"\nrole = "temperature"\nunit = "degC"\n'
REPORT_SECONDS = 5
LEARNING = "Learning a baseline from the traffic of the last days."
KNOWN = "The stiffness is known, and the bridge is being watched."


def demo(
    port: PortOption = 8000,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the results here; by default they are deleted.")
    ] = None,
) -> None:
    """Watch a simulated bridge in traffic and then in earthquakes, through the real ingest and service."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    port, endpoint = port or _free_port(), f"tcp://127.0.0.1:{_free_port()}"
    address = f"http://127.0.0.1:{port}"
    say(
        "stiffwatch demo: a three-bent bridge, in traffic and then in earthquakes. The feed is simulated.",
        style="bold",
    )
    say(f"Open {address} once its progress appears below. Ctrl-C stops everything.")
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        spool = stack.enter_context(tempfile.TemporaryDirectory(prefix="stiffwatch-demo-"))
        folder, file = data_dir or spool, Path(spool, STRUCTURE_FILE.name)
        file.write_text(STRUCTURE_FILE.read_text(encoding="utf-8") + THERMOMETER, encoding="utf-8")
        service = child("serve", file, "--port", port, "--listen", endpoint, "--data-dir", folder)
        feed = child("demo-feed", file, "--connect", endpoint, "--spool", spool)
        raise typer.Exit(_report(address, [stack.enter_context(service), stack.enter_context(feed)]))


def _report(address: str, processes: list["subprocess.Popen[bytes]"]) -> int:
    """Print the ratios until the service ends, and return its exit status."""
    service, feed = processes
    alarms: dict[str, str] = {}
    reported, feeding, told = -math.inf, True, set()
    while service.poll() is None:
        time.sleep(0.25)
        if feeding and feed.poll() is not None:
            say("The simulated feed has ended. The service still runs.")
            feeding = False
        live = _latest(address)
        if not live or not live["samples"]:
            continue
        known = live["overall"]["status"] != "unknown"
        if (stage := KNOWN if known else LEARNING) not in told:
            told.add(stage)
            say(stage)
        now = live["utc"][11:19]
        for name, element in {"the bridge as a whole": live["overall"], **live["elements"]}.items():
            if element["alarm"] != alarms.get(name, "none"):
                alarms[name] = alarm = element["alarm"]
                news = "alarm cleared" if alarm == "none" else alarm.upper()
                line = f"{now}  {news}: {name} has {element['ratio']:.0%} of its stiffness"
                say(line, style=ALARM_STYLES[alarm])
        if known and not live["stale"] and time.monotonic() >= reported + REPORT_SECONDS:
            reported = time.monotonic()
            ratios = " ".join(f"{element['ratio']:.2f}" for element in live["elements"].values())
            whole = f"first mode {live['f1_hz']:.2f} Hz, overall {live['overall']['ratio']:.2f}"
            say(f"{now}  {whole}, ratios {ratios}")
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
