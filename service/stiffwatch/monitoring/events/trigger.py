"""Finds the samples at which something happens: shaking, an alarm level, or a lasting sensor fault."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import holds_gil
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.constants import Records
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.intensity import GROUND, RESPONSE
from stiffwatch.monitoring.results import Codes, History
from stiffwatch_ingest.block import Floats

LONGEST_EVENT_SECONDS = 300.0  # so that endless shaking cannot keep an alarm provisional
CALM = 0.7  # of the trigger level
FAULT_SECONDS = 3.0  # more than one spike or clipped peak is reported for
MENDED_SECONDS = 30.0
REFERENCE_SECONDS = 5.0  # between the moments of which one will stand for "before the event"
SETTLING_SECONDS = 0.8  # in which the alarm levels follow a window's result

# `ambient` counts the samples of that down to 1, where it stays until other motion shows the stiffness.
CLOCK = np.dtype([(name, "i8") for name in ("shaking", "age", "calm", "changed", "ambient")])
CHANNEL = np.dtype([("fault", "i8"), ("count", "i8")])  # the count is of samples that say otherwise
SPANS = np.dtype([(name, "i8") for name in ("longest", "after", "fault", "mended", "reference", "settling")])


class Trigger:
    """Scans a history in compiled code, so that Python sees only the rows at which something changes."""

    def __init__(self, structure: Structure, subjects: int) -> None:
        seconds = (
            LONGEST_EVENT_SECONDS,
            structure.events.after,
            FAULT_SECONDS,
            MENDED_SECONDS,
            REFERENCE_SECONDS,
            SETTLING_SECONDS,
        )
        self._spans = np.array([tuple(math.ceil(s * structure.sample_rate) for s in seconds)], SPANS)
        self._triggers = np.array([structure.events.ground_trigger, structure.events.response_trigger])
        self._clock = np.zeros(1, CLOCK)
        self._channels = np.zeros(len(structure.channel_names), CHANNEL)
        self.faults = self._channels["fault"]  # `Health`, for those that last
        self.levels = np.zeros(subjects, np.int8)
        self._changed = self._clock["changed"]

    @property
    def shaking(self) -> bool:
        return bool(self._clock["shaking"][0])

    @property
    def by_ambient(self) -> bool:
        """Whether the alarm levels rest on ambient motion. One that rises then opens no event."""
        return bool(self._clock["ambient"][0])

    @property
    def settled(self) -> bool:
        return bool(self._clock["ambient"][0] <= 1)

    def note_window(self, settled: bool) -> None:
        """It has measured the stiffness."""
        self._clock["ambient"] = 1 if settled else 1 + self._spans["settling"]

    def advance(self, history: History, start: int) -> tuple[int, bool]:
        """Goes on to the first row that needs a look. Gives the row after it, and whether there was one."""
        stop = scan(
            start,
            history.shaking,
            self._triggers,
            history.subject_alarms,
            history.health,
            history.hold,
            self._spans,
            self._clock,
            self.levels,
            self._channels,
        )
        return stop, bool(self._changed[0])

    def calm_down(self) -> None:
        self._clock[["shaking", "age", "calm", "changed"]] = 0

    def state(self) -> dict[str, NDArray[Any]]:
        return {"clock": self._clock, "channels": self._channels, "levels": self.levels}


@holds_gil
def scan(
    start: int,
    shaking: Floats,
    triggers: Floats,
    alarms: Codes,
    health: Codes,
    hold: Codes,
    spans: Records,
    clocks: Records,
    levels: Codes,
    channels: Records,
) -> int:
    span, clock = spans[0], clocks[0]
    for k in range(start, len(shaking)):
        changed = softened = False
        for e in range(len(levels)):
            changed |= alarms[k, e] != levels[e]
            softened |= alarms[k, e] > levels[e]
            levels[e] = alarms[k, e]
        for n in range(len(channels)):
            channel = channels[n]
            if channel.fault:
                channel.count = 0 if health[k, n] else channel.count + 1
            else:  # a fault that comes and goes adds up
                channel.count = channel.count + 1 if health[k, n] else max(channel.count - 1, 0)
            if channel.count >= (span.mended if channel.fault else span.fault):
                channel.fault, channel.count, changed = health[k, n], 0, True
        strength = 0.0  # 1 at the trigger level
        for column in (GROUND, RESPONSE):
            if shaking[k, column] > strength * triggers[column]:
                strength = shaking[k, column] / triggers[column]
        if strength > 1 or (clock.ambient == 1 and hold[k] == Hold.NONE.value):
            clock.ambient = 0
        elif clock.ambient:
            changed |= clock.ambient == 2
            clock.ambient, softened = max(clock.ambient - 1, 1), False
        clock.age += 1
        clock.calm = 0 if softened or strength > CALM else clock.calm + 1
        if clock.shaking:
            turns = clock.calm >= span.after or (clock.age >= span.longest and not softened)
        else:
            turns = softened or strength > 1
            changed |= clock.age % span.reference == 0
        if turns:
            clock.shaking, clock.age = 1 - clock.shaking, 0
        clock.changed = changed or turns
        if clock.changed:
            return k + 1
    return len(shaking)
