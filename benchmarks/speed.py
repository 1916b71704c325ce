"""The tracker and all of `replay` beside FilterPy and dynamax: one run, one core, simulated samples."""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.rivals import FilterPyTracker, bare_filterpy, dynamax_run
from benchmarks.trials import EXAMPLES
from stiffwatch import Monitor, load_structure
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tracker import FixedNoise, Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.offline.playback import Playback
from stiffwatch.simulation.sequence import play_sequence
from stiffwatch_ingest.records.files import write_record

ROUNDS = 9
START, COMPARED = 1000, 6000  # samples: white noise, and then the first earthquake
BLOCK = 2000


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    bridge, tuning = load_structure(EXAMPLES / "bridge.toml"), Tuning()
    samples = np.vstack([shaken.samples for _, shaken in play_sequence(bridge, white_noise_seconds=15)])

    fixed = Tracker(bridge, tuning, FixedNoise(channels=1e-2, drift=1e-6, damping_drift=1e-6, inputs=1e3))
    fixed.process(samples[:START])
    sections = Band.around(fixed.baseline_f1_hz, bridge.sample_rate, tuning).sections
    in_band = signal.sosfilt(sections, samples - samples[0], axis=0)[START : START + COMPARED]
    inputs, responses = np.median(in_band[:, :3], axis=1, keepdims=True), in_band[:, 3:].copy()
    rivals = [FilterPyTracker(fixed) for _ in range(ROUNDS + 2)]
    theirs, ours = (
        rivals.pop().track(inputs, responses),
        fixed.process(samples[START : START + COMPARED]).ratio[:, : fixed.subjects.whole],
    )
    print(
        f"Adaptation off: ratios from {ours.min():.2f} to {ours.max():.2f}, "
        f"within {np.abs(ours - theirs).max():.0e} of FilterPy's"
    )

    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "sequence.csv"
        write_record(record, bridge.sensors, samples)
        trackers = [Tracker(bridge, tuning) for _ in range(ROUNDS + 1)]
        monitors = [Monitor(bridge) for _ in range(ROUNDS + 1)]
        spare = FilterPyTracker(fixed)

        def track() -> None:
            tracker = trackers.pop()
            for first in range(0, len(samples), BLOCK):
                tracker.process(samples[first : first + BLOCK])

        def replay() -> None:
            for _ in Playback(bridge, [record]).play(monitors.pop(), for_report=False):
                pass

        times = _microseconds(
            {
                "tracker": (track, len(samples)),
                "FilterPy": (lambda: rivals.pop().track(inputs, responses), COMPARED),
                "replay": (replay, len(samples)),
                "FilterPy, bare": (lambda: bare_filterpy(spare, responses), COMPARED),
                "dynamax": (dynamax_run(spare, inputs, responses), COMPARED),
            }
        )
    for name, values in times.items():
        print(f"{name}: {statistics.median(values):.2f} µs a sample")
    for slow, fast in [
        ("FilterPy", "tracker"),
        ("dynamax", "tracker"),
        ("FilterPy, bare", "tracker"),
        ("FilterPy, bare", "replay"),
    ]:
        ratios = np.divide(times[slow], times[fast])
        print(f"{slow} / {fast}: {np.median(ratios):.1f} (from {ratios.min():.1f} to {ratios.max():.1f})")


def _microseconds(jobs: dict[str, tuple[Callable[[], object], int]]) -> dict[str, list[float]]:
    """Of CPU time. The jobs take turns, so that a busy moment falls on all. The first round is dropped."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(ROUNDS + 1):
        for name, (job, samples) in jobs.items():
            start = time.process_time()
            job()
            times[name].append((time.process_time() - start) / samples * 1e6)
    return {name: values[1:] for name, values in times.items()}


if __name__ == "__main__":
    main()
