"""Monte Carlo on simulated earthquakes: stiffwatch beside the paper's plain EKF at its best tuning."""

import argparse
import itertools
import multiprocessing
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.trials import Trial, make_trial, with_sensor_fault
from stiffwatch import Monitor, Status
from stiffwatch.estimation.tracker import FixedNoise, Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.monitoring.alarms.levels import AlarmRule
from stiffwatch_ingest.block import Floats

SERIOUS = 0.75  # a loss of 25 % or more must raise an alarm on its element
SOUND = 0.90  # an alarm on an element that has more than this left is false

# The paper's filter sees the whole band, less the offsets, and reports its covariance alone.
PLAIN = replace(
    Tuning(),
    high_pass=0.05,
    low_pass=100.0,
    steady_error=0.0,
    error_per_loss=0.0,
    error_per_misfit=0.0,
    error_per_rise=0.0,
)
# Standard deviations: of a channel and of the input in m/s², and of a log ratio over one sample.
PLAIN_GRID = list(
    itertools.product([0.01, 0.05, 0.25, 1.25], [0.004, 0.04, 0.4], [2.5e-4, 1e-3, 4e-3, 1.5e-2, 6e-2])
)


@dataclass(frozen=True)
class Outcome:
    errors: Floats  # of each element, at the end
    half_widths: Floats
    covered_throughout: Floats  # the share of samples at which the 95 % range held the truth
    delays: Floats  # s from a serious loss to its alarm; infinite if there is none at the end
    false_alarms: int  # elements
    undamaged: bool
    unknown: int


def judge(trial: Trial, ratio: Floats, sd: Floats, alarms: Floats, status: Floats) -> Outcome:
    delays = []
    for element in np.flatnonzero(trial.truth[-1] <= SERIOUS):
        late = alarms[:, element].astype(bool).argmax() - (trial.truth[:, element] <= SERIOUS).argmax()
        delays.append(max(late, 0) / trial.structure.sample_rate if alarms[-1, element] else np.inf)
    return Outcome(
        errors=np.abs(ratio[-1] - trial.truth[-1]),
        half_widths=1.96 * sd[-1],
        covered_throughout=(np.abs(ratio - trial.truth) <= 1.96 * sd).mean(axis=0),
        delays=np.array(delays),
        false_alarms=int((alarms.any(axis=0) & (trial.truth[-1] > SOUND)).sum()),
        undamaged=bool((trial.truth[-1] == 1).all()),
        unknown=int((status[-1] == Status.UNKNOWN).sum()),
    )


def run_ours(trial: Trial, tuning: Tuning | None = None) -> Outcome:
    history = Monitor(trial.structure, tuning).process(trial.samples)
    return judge(trial, history.ratio, history.sd, history.alarms, history.status)


def run_plain(trial: Trial, setting: tuple[float, float, float]) -> Outcome:
    channel, source, drift = setting
    mass = float(trial.structure.model.mass.sum())
    noise = FixedNoise(channel**2, drift**2, damping_drift=drift**2, inputs=source**2 * mass)
    rows = Tracker(trial.structure, PLAIN, noise).process(trial.samples)
    alarms = AlarmRule(trial.structure).process(rows.visible, rows.visible_sd)
    return judge(trial, rows.ratio, rows.sd, alarms, rows.status)


def _cost(outcome: Outcome) -> float:
    """Missed losses and false alarms come first, and the error decides between settings that tie."""
    return float(np.isinf(outcome.delays).sum() + outcome.false_alarms + 10 * outcome.errors.mean())


def search_plain(seed: int) -> tuple[Trial, list[float]]:
    trial = make_trial(seed)
    return trial, [_cost(run_plain(trial, setting)) for setting in PLAIN_GRID]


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=120)
    parser.add_argument("--first-seed", type=int, default=20_000)
    options = parser.parse_args()
    with multiprocessing.Pool() as pool:
        searched = pool.map(search_plain, range(options.first_seed, options.first_seed + options.trials), 1)

    # The plain filter gets, for each structure, the setting that does best on these very trials.
    best = {}
    for kind in {trial.kind for trial, _ in searched}:
        costs = np.mean([cost for trial, cost in searched if trial.kind == kind], axis=0)
        best[kind] = PLAIN_GRID[np.argmin(costs)]
        print(f"Plain EKF on the {kind}: channel, input and drift deviations {best[kind]}")

    sound = [trial for trial, _ in searched]
    faulty = [with_sensor_fault(trial, seed) for seed, trial in enumerate(sound)]
    columns = [
        figures([run(trial) for trial in trials])
        for trials in (sound, faulty)
        for run in (run_ours, lambda trial: run_plain(trial, best[trial.kind]))
    ]
    print(
        "\n| | stiffwatch | Plain EKF | stiffwatch, with a sensor fault | Plain EKF, with it |\n"
        "|---|---|---|---|---|"
    )
    for name in columns[0]:
        print(f"| {name} | {' | '.join(column[name] for column in columns)} |")


if __name__ == "__main__":
    main()
