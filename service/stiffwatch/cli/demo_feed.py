"""The feed of `stiffwatch demo`: the last days' traffic at full speed, and then earthquakes live."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from stiffwatch.cli.common import DEFAULT_ENDPOINT, StructureArgument, err, say
from stiffwatch.cli.processes import follow_parent
from stiffwatch_ingest.cli.sending import SPOOL_GIGABYTES, ConnectOption, SpoolOption, delivery_to

if TYPE_CHECKING:
    from stiffwatch.simulation.ambient import AmbientSpecimen
    from stiffwatch_ingest.block import Block, TimedBlock

DAYS, RECORDS_PER_DAY, RECORD_SECONDS = 6, 4, 45.0  # short records, so that nobody waits for them
CALM_SECONDS = 6  # of live traffic, in which to see the bridge before its first earthquake
PEAKS_G = 0.32, 0.63  # of two of the earthquakes of Soyoz and Feng (2008)
AFTER_SECONDS = 90.0  # of each record after them, since the first mode is then slower
PAUSE_SECONDS = 16  # long enough for each earthquake to end as an event, and its alarms to be confirmed


def demo_feed(
    structure_file: StructureArgument, connect: ConnectOption = DEFAULT_ENDPOINT, spool: SpoolOption = None
) -> None:
    """Send what `demo` shows."""
    follow_parent()
    from stiffwatch.model.structure import load_structure
    from stiffwatch.simulation.ambient import AmbientSpecimen, Site
    from stiffwatch.simulation.days import Schedule, play_days
    from stiffwatch.simulation.weather import Climate
    from stiffwatch_ingest.transport.pacing import paced

    structure = load_structure(structure_file)
    specimen = AmbientSpecimen(structure, site=Site(climate=Climate(mean=15.0, season=0.0)))
    delivery = delivery_to(connect, structure.sensors, None, spool, SPOOL_GIGABYTES, simulated=True)
    # The same days are always simulated, and then dated so that they end now.
    schedule = Schedule(DAYS, RECORDS_PER_DAY, RECORD_SECONDS)
    end = float(schedule.record_times()[-1]) + RECORD_SECONDS
    shift = time.time() - end
    delivery.finite(
        (_later(block, shift) for block in play_days(specimen, schedule)), shift, math.inf, own_dates=True
    )
    delivery.live(lambda _: paced(_today(specimen, end), structure.sample_rate, 1.0))


def _later(block: "TimedBlock", shift: float) -> "TimedBlock":
    readings = [(name, utc + shift, celsius) for name, utc, celsius in block.readings]
    return replace(block, utc=block.utc + shift, readings=readings)


def _today(before: "AmbientSpecimen", utc: float) -> Iterator["Block"]:
    """Traffic, the earthquakes, and traffic on what they have left."""
    import numpy as np

    from stiffwatch.simulation.ambient import AmbientSpecimen, Loss
    from stiffwatch.simulation.motions import earthquake
    from stiffwatch.simulation.sequence import EARTHQUAKE_SECONDS, STRONGEST_G, WEAKEST_G, as_inputs
    from stiffwatch.simulation.specimen import Specimen, graded_strengths
    from stiffwatch_ingest.block import Block
    from stiffwatch_ingest.units import GRAVITY

    structure, rng = before.structure, np.random.default_rng(0)
    today = replace(structure, model=structure.model.rebased(before.weather_factors(utc)[1:]))
    specimen = Specimen(today, rng, graded_strengths(today, WEAKEST_G, STRONGEST_G))
    yield Block(before.window(utc, CALM_SECONDS), starts_run=True)
    for number, peak_g in enumerate(PEAKS_G):
        motion = earthquake(rng, EARTHQUAKE_SECONDS, specimen.rate, peak_g * GRAVITY)
        shaken = specimen.shake(
            as_inputs(specimen, np.pad(motion, (0, round(PAUSE_SECONDS * specimen.rate))))
        )
        say(f"Simulating an earthquake at {peak_g:g} g.", err)
        yield Block(shaken.samples, starts_run=not number)
    say("Simulating traffic on the damaged bridge.", err)
    left = zip(structure.element_names, shaken.true_ratios[-1].tolist(), strict=True)
    after = AmbientSpecimen(structure, losses=[Loss(*each, utc) for each in left], site=before.site)
    for start in itertools.count(utc + AFTER_SECONDS, AFTER_SECONDS):
        yield Block(after.window(start, AFTER_SECONDS), starts_run=True)
