"""A first pass over a calibration's records: which of them shook, and the windows of ambient motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from stiffwatch.ambient.collection import Observation
from stiffwatch.ambient.results import Window
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.intensity import GROUND
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.runs import RunPlayer
from stiffwatch_ingest.records.files import Run
from stiffwatch_ingest.records.temperatures import Temperatures

DRIVEN_SHARE = 0.1  # of a short record, in which the filter could follow the input
SHORT_SECONDS = 240.0  # a record of ambient motion is seldom shorter, and a triggered one seldom longer
BURST = 10.0  # times the ground's usual motion


@dataclass
class Survey:
    """What the records hold."""

    shaken: list[Run] = field(default_factory=list)  # by the measured ground or force
    observations: list[Observation] = field(default_factory=list)
    seconds: float = 0.0  # of ambient motion in those
    dated: bool = True
    reason: str | None = None  # why the last window gave nothing


def survey(
    structure: Structure, runs: Sequence[Run], temperatures: Temperatures, advance: Callable[[int], None]
) -> Survey:
    """`structure` has no ambient baseline."""
    found, monitor, seen, windows = Survey(), Monitor(structure), list[Observation](), list[Window]()
    monitor.ambient.observer, player = seen.append, RunPlayer(monitor, temperatures)
    for run in runs:
        samples, driven, peak, usual, calm_until = 0, 0, 0.0, np.inf, np.inf
        for _, history in player.play(run):
            ground = np.nan_to_num(history.shaking[:, GROUND])
            samples, driven = (
                samples + len(history),
                driven + int(np.count_nonzero(history.hold == Hold.NONE)),
            )
            peak, usual = max(peak, ground.max()), min(usual, float(np.median(ground)))
            if len(shakes := np.flatnonzero(ground > structure.events.ground_trigger)):
                calm_until = min(calm_until, monitor.samples - len(history) + shakes[0])
            windows += monitor.take_windows()
            advance(len(history))
        is_short = samples < SHORT_SECONDS * structure.sample_rate
        follows = driven > DRIVEN_SHARE * samples and (is_short or bool(structure.wiring.force_dofs))
        shook = follows or peak > structure.events.ground_trigger or (is_short and peak > BURST * usual)
        if shook and structure.has_model:
            found.shaken.append(run)
        # After shaking, a structure stays soft for a while.
        kept = [
            (each, w.seconds)
            for each, w in zip(seen, windows + monitor.take_windows(), strict=True)
            if w.sample <= calm_until
        ]
        if kept and not (structure.has_model and (follows or (shook and is_short))):
            found.observations += [each for each, _ in kept]
            found.seconds += sum(seconds for _, seconds in kept)
            found.dated &= run.utc is not None
        windows.clear()
        seen.clear()
    found.reason = monitor.estimate().ambient.message
    return found
