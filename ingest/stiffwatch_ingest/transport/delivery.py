"""Giving each source its spool, so that an ingest that is started again goes on where it stopped."""

import hashlib
import logging
import os
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from stiffwatch_ingest.block import Block, TimedBlock
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError, StiffwatchError
from stiffwatch_ingest.transport.pacing import paced
from stiffwatch_ingest.transport.sender import Destination, Sender
from stiffwatch_ingest.transport.spool import Spool, SpoolDamaged

log = logging.getLogger(__name__)

ABANDONED_SECONDS = 7 * 86400  # after which the spool of an unfinished replay is deleted


def default_spool_folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111, never raises
    return Path(state, "stiffwatch")


@dataclass(frozen=True)
class Delivery:
    """Sends one structure's samples to a service, through a spool in `folder`."""

    sensors: Sensors
    destination: Destination
    folder: Path
    limit_bytes: int
    simulated: bool = False

    def live(
        self, source: Callable[[str | None], Iterable[TimedBlock]], stop: threading.Event | None = None
    ) -> None:
        """`source` is given the bookmark of the last block in the spool, and ends once `stop` is set."""
        path = self._path("simulated" if self.simulated else "live", repr(self.sensors.name))
        try:
            spool = Spool(path, self.sensors, self.limit_bytes)
        except SpoolDamaged as error:
            log.error("%s It is kept as %s, and a new one begins.", error, _set_aside(path))
            spool = Spool(path, self.sensors, self.limit_bytes)
        try:
            with closing(spool):
                Sender(self.destination, spool, True, self.simulated).send(source(spool.bookmark), stop=stop)
        except SpoolDamaged as error:
            raise StiffwatchError(f"{error} It is kept as {_set_aside(path)}. Start ingest again.") from error

    def finite(
        self,
        blocks: Iterable[Block],
        identity: object,
        speed: float,
        on_progress: Callable[[int], None] = lambda _: None,
        own_dates: bool = False,
    ) -> Path:
        """Send blocks that are the same whenever `identity` is. Returns the spool, once all are stored.

        Deleting it ends the job: until then, the same call sends nothing twice.
        """
        path = self._path("job", f"({_described(self.sensors)}, {self.destination.endpoint!r}, {identity!r})")
        for other in set(self.folder.glob("job-*.spool*")):
            with suppress(OSError):
                if max(p.stat().st_mtime for p in _files(other)) < time.time() - ABANDONED_SECONDS:
                    other.unlink()
        try:
            with closing(Spool(path, self.sensors, self.limit_bytes)) as spool:
                if spool.end:
                    log.warning("Going on with an earlier run of this command, which did not finish.")
                rate = self.sensors.sample_rate
                rest = paced(_after(blocks, spool.end, rate), rate, speed, own_dates)
                Sender(self.destination, spool, False, self.simulated).send(rest, on_progress)
        except SpoolDamaged as error:
            raise InputError(f"{error} Delete it to send everything again, as new runs.") from error
        return path

    def _path(self, kind: str, identity: str) -> Path:
        name = re.sub(r"[^A-Za-z0-9]+", "-", self.sensors.name)[:40]
        return self.folder / f"{kind}-{name}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.spool"


def _described(sensors: Sensors) -> str:
    """Part of a job's name. It must read the same in every release, or an unfinished job is sent twice."""
    keys = "name role unit dof at supports gain noise source file sensitivity polarity delay stationxml"
    channels = (", ".join(f"{key}={getattr(c, key)!r}" for key in keys.split()) for c in sensors.channels)
    listed = ", ".join(f"Channel({channel})" for channel in channels)
    return (
        f"Sensors(name={sensors.name!r}, sample_rate={sensors.sample_rate!r}, channels=[{listed}], "
        f"start_together={sensors.start_together!r})"
    )


def _after(blocks: Iterable[Block], count: int, rate: float) -> Iterator[Block]:
    for block in blocks:
        if count < len(block) and isinstance(block, TimedBlock):
            yield block.rows(count, len(block), rate)
        elif count < len(block):
            yield Block(block.samples[count:], block.starts_run and count == 0)
        count = max(count - len(block), 0)


def _files(path: Path) -> list[Path]:
    """A spool and its write-ahead log, given either."""
    return list(path.parent.glob(f"{path.stem}.spool*"))


def _set_aside(path: Path) -> Path:
    aside = path.with_name(f"damaged-{time.time():.0f}-{path.name}")
    for file in _files(path):
        file.rename(aside.with_suffix(file.suffix))
    return aside
