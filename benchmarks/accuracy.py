"""Monte Carlo on simulated earthquakes.

Specimens that match their model are also given to the paper's plain EKF, at its best tuning.
Rough specimens have model error, softening and few sensors, and are judged by their verdicts too.
"""

import argparse
import itertools
import math
import multiprocessing
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.scoring import Outcome, Replayed, damage_of, judge
from benchmarks.trials import Trial, make_rough_trial, make_trial, with_sensor_fault
from stiffwatch import Monitor
from stiffwatch.estimation.tracker import FixedNoise, Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.monitoring.alarms.levels import AlarmRule
from stiffwatch.ranges import half_width
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

VERDICTS = ("low", "medium", "unknown", "high", "urgent")

# The paper's filter sees the whole band, less the offsets, and reports its covariance alone.
PLAIN = replace(
    Tuning(),
    high_pass=0.05,
    low_pass=100.0,
    rough_misfit=math.inf,
    error_per_loss=0.0,
    error_per_usual_misfit=0.0,
    misplaced_per_misfit=0.0,
    least_error_per_squared_misfit=0.0,
    settled_memory=math.inf,
    useful_sd=math.inf,
)
# Standard deviations: of a channel and of the input in m/s², and of a log ratio over one sample.
PLAIN_GRID = list(
    itertools.product([0.01, 0.05, 0.25, 1.25], [0.004, 0.04, 0.4], [2.5e-4, 1e-3, 4e-3, 1.5e-2, 6e-2])
)


def run_ours(trial: Trial, tuning: Tuning | None = None) -> Outcome:
    return Replayed.of(trial, tuning).outcome


def run_plain(trial: Trial, setting: tuple[float, float, float], shaking: Floats) -> Outcome:
    """With the same alarm rule, which needs the `shaking` of a monitor's history."""
    channel, source, drift = setting
    mass = float(trial.structure.model.mass.sum())
    noise = FixedNoise(channel**2, drift**2, damping_drift=drift**2, inputs=source**2 * mass)
    tracker = Tracker(trial.structure, PLAIN, noise)
    rows = tracker.process(trial.samples)
    alarms = AlarmRule(trial.structure, tracker.subjects).process(rows, shaking)
    columns = rows.ratio, rows.sd, alarms, rows.status
    return judge(trial, *(column[:, : tracker.subjects.whole] for column in columns))


def _shaking(trial: Trial) -> Floats:
    return Monitor(trial.structure).process(trial.samples).shaking


def _cost(outcome: Outcome) -> float:
    """Missed losses and false alarms come first, and the error decides between settings that tie."""
    return float(np.isinf(outcome.delays).sum() + outcome.false_alarms + 10 * outcome.errors.mean())


def search_plain(seed: int) -> tuple[Trial, list[float]]:
    trial = make_trial(seed)
    shaking = _shaking(trial)
    return trial, [_cost(run_plain(trial, setting, shaking)) for setting in PLAIN_GRID]


def figures(outcomes: Sequence[Outcome]) -> dict[str, str]:
    errors, widths, throughout, delays = (
        np.concatenate([getattr(outcome, name) for outcome in outcomes])
        for name in ("errors", "half_widths", "covered_throughout", "delays")
    )
    caught, undamaged = delays[np.isfinite(delays)], [o for o in outcomes if o.undamaged]
    return {
        "Error at the end: median, 95th percentile, worst": "{:.3f}, {:.3f}, {:.3f}".format(
            *np.quantile(errors, [0.5, 0.95, 1])
        ),
        "Seconds to the alarm: median, 95th percentile": "{:.2f}, {:.2f}".format(
            *np.quantile(caught, [0.5, 0.95])
        ),
        "Missed losses of 25 % or more": f"{len(delays) - len(caught)} of {len(delays)}",
        "Undamaged runs with an alarm": f"{sum(o.false_alarms > 0 for o in undamaged)} of {len(undamaged)}",
        "Alarms on sound elements of damaged structures": str(
            sum(o.false_alarms for o in outcomes if not o.undamaged)
        ),
        "95 % ranges that cover, at the end": f"{np.mean(errors <= widths):.1%} of {len(errors)}",
        "95 % ranges that cover, over all samples": f"{throughout.mean():.1%}",
        "Median half width at the end": f"{np.median(widths):.3f}",
        "Elements unknown at the end": str(sum(o.unknown for o in outcomes)),
    }


def print_matched(searched: Sequence[tuple[Trial, list[float]]]) -> None:
    # The plain filter gets, for each structure, the setting that does best on these very trials.
    best = {}
    for kind in sorted({trial.kind for trial, _ in searched}):
        costs = np.mean([cost for trial, cost in searched if trial.kind == kind], axis=0)
        best[kind] = PLAIN_GRID[np.argmin(costs)]
        print(f"Plain EKF on the {kind}: channel, input and drift deviations {best[kind]}")

    sound = [trial for trial, _ in searched]
    faulty = [with_sensor_fault(trial, seed) for seed, trial in enumerate(sound)]
    columns = [
        figures([run(trial) for trial in trials])
        for trials in (sound, faulty)
        for run in (run_ours, lambda trial: run_plain(trial, best[trial.kind], _shaking(trial)))
    ]
    print(
        "\n| | stiffwatch | Plain EKF | stiffwatch, with a sensor fault | Plain EKF, with it |\n"
        "|---|---|---|---|---|"
    )
    for name in columns[0]:
        print(f"| {name} | {' | '.join(column[name] for column in columns)} |")


def replay_rough(seed: int) -> Replayed | None:
    """None if calibration refuses the specimen's record."""
    try:
        return Replayed.of(make_rough_trial(seed))
    except InputError:
        return None


def print_verdicts(runs: Sequence[Replayed]) -> None:
    counts = Counter((damage_of(run.trial), run.priority) for run in runs)
    print(f"\n| Truth | Runs | {' | '.join(VERDICTS)} |\n|---|---|{'---|' * len(VERDICTS)}")
    for damage in sorted({damage for damage, _ in counts}, reverse=True):
        row = [counts[damage, verdict] for verdict in VERDICTS]
        print(f"| {damage} | {sum(row)} | {' | '.join(map(str, row))} |")

    def count(damage: str, *verdicts: str) -> str:
        found = [run.priority in verdicts for run in runs if damage_of(run.trial).startswith(damage)]
        return f"{sum(found)} of {len(found)}"

    print(f"\nUndamaged, and called high or urgent: {count('Undamaged', 'high', 'urgent')}")
    print(f"Damaged, and called low: {count('Damaged', 'low')}")
    print(f"Called unknown: {count('', 'unknown')}")


def print_ranges(runs: Sequence[Replayed]) -> None:
    """Of the subjects that are not `unknown` at the end."""
    print(
        "\n| Subject | Truth | Known | Error: median, 95th percentile | Median half width | Covered |"
        "\n|---|---|---|---|---|---|"
    )
    sides = np.concatenate([np.sign(np.arange(len(run.known)) - run.history.elements) for run in runs])
    known = np.concatenate([run.known for run in runs])
    ratios = np.concatenate([run.history.subject_ratio[-1] for run in runs])
    widths = np.concatenate([half_width(run.history.subject_sd[-1]) for run in runs])
    for softened, truth in ((True, "at the end"), (False, "once healed")):
        errors = np.abs(ratios - np.concatenate([run.final_truth(softened) for run in runs]))
        for name, side in (("`overall`", 0), ("Groups", 1), ("Elements", -1)):
            if (chosen := known & (sides == side)).any():
                median, high = np.quantile(errors[chosen], [0.5, 0.95])
                print(
                    f"| {name} | {truth} | {chosen.sum()} of {(sides == side).sum()} "
                    f"| {median:.3f}, {high:.3f} | {np.median(widths[chosen]):.3f} "
                    f"| {np.mean(errors[chosen] <= widths[chosen]):.0%} |"
                )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=120, help="that match their model")
    parser.add_argument("--rough-trials", type=int, default=120)
    parser.add_argument("--first-seed", type=int, default=20_000)
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    options = parser.parse_args(arguments)
    first = options.first_seed
    with multiprocessing.Pool(options.processes) as pool:
        searched = pool.map(search_plain, range(first, first + options.trials), 1)
        rough = pool.map(replay_rough, range(first, first + options.rough_trials), 1)
    if searched:
        print_matched(searched)
    if runs := [run for run in rough if run]:
        whole_only = sum(run.trial.structure.baseline.whole_only for run in runs)
        print(
            f"\nOf {len(rough)} rough specimens, calibration refused {len(rough) - len(runs)}, "
            f"and kept a baseline for the whole alone of {whole_only}."
        )
        print_verdicts(runs)
        print_ranges(runs)


if __name__ == "__main__":
    main()
