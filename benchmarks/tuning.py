"""What each mechanism of the tracker is worth on simulated trials, and a search of its constants.

Each trial is calibrated once, with the default tuning. Only the monitor's tuning changes.
A mechanism may guard against something that no trial has: tests/estimation/test_mechanisms.py shows what.
"""

import argparse
import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from benchmarks import trials
from benchmarks.mechanisms import MECHANISMS, NOT_SIMULATED
from benchmarks.scoring import Replayed, damage_of
from benchmarks.trials import Trial
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.ranges import half_width
from stiffwatch_ingest.errors import InputError

matched, rough = functools.cache(trials.make_trial), functools.cache(trials.make_rough_trial)
SUITES: dict[str, Callable[[int], Trial]] = {
    "matched": matched,
    "rough": rough,
    "rough after weak shaking": lambda seed: trials.after_weak_shaking(rough(seed)),
    "free field": functools.cache(lambda seed: trials.make_rough_trial(seed, free_field=True)),
    "response faults": lambda seed: trials.with_sensor_fault(matched(seed), seed),
    "ground faults": lambda seed: trials.with_ground_fault(matched(seed), seed),
    "gaps": lambda seed: trials.with_lost_frames(matched(seed), seed),
    "traffic": functools.cache(trials.make_traffic_trial),
}
# Less is better in each. With the least change that is worth reporting, in a suite's mean.
FIGURES = {
    "wrong verdicts": 0.0,
    "false alarms": 0.0,
    "missed losses": 0.0,
    "unknown verdicts": 0.0,
    "error of overall": 0.002,
    "final error": 0.002,
    "error throughout": 0.002,
    "outside the final range": 0.03,
    "outside the range throughout": 0.01,
    "final half width": 0.005,
    "seconds to the alarm": 0.1,
}
COUNTS = tuple(FIGURES)[:4]  # these are summed over a suite
NOTABLE = 1.15  # times a figure
STEP, GAIN = 1.4, 0.01  # the search's factor on a constant, and the least fall in cost that it accepts

Figures = dict[str, float]
Results = Mapping[str, Figures]  # by suite


def measure(trial: Trial, tuning: Tuning) -> Figures:
    """Errors and ranges are the elements' means, beside their stiffness at the time, softening included."""
    run, damage = Replayed.of(trial, tuning), damage_of(trial)
    history, outcome, whole = run.history, run.outcome, run.history.elements
    final = np.abs(history.subject_ratio[-1] - run.final_truth(softened=True))
    throughout = np.abs(history.ratio - trial.truth * trial.softening / trial.calibration.softening)
    wrong = ("high", "urgent") if damage == "Undamaged" else ("low",) if damage.startswith("Damaged") else ()
    caught = outcome.delays[np.isfinite(outcome.delays)]
    values = (
        run.priority in wrong,
        outcome.false_alarms,
        len(outcome.delays) - len(caught),
        run.priority == "unknown",
        final[whole],
        final[:whole].mean(),
        throughout.mean(),
        np.mean(final > half_width(history.subject_sd[-1])),
        np.mean(throughout > half_width(history.sd)),
        outcome.half_widths.mean(),
        caught.mean() if len(caught) else math.nan,
    )
    return dict(zip(FIGURES, map(float, values), strict=True))


def over_suite(measured: Sequence[Figures]) -> Figures:
    columns = {name: [each[name] for each in measured if not math.isnan(each[name])] for name in FIGURES}
    return {name: sum(found) / (1 if name in COUNTS else len(found) or 1) for name, found in columns.items()}


def evaluate(suites: Mapping[str, Sequence[Trial]], tuning: Tuning) -> Results:
    return {name: over_suite([measure(trial, tuning) for trial in suite]) for name, suite in suites.items()}


def rises(before: Results, after: Results) -> list[tuple[str, str]]:
    """The suite and name of each figure that is notably higher afterwards: counts first, then by how much."""
    found = {
        (suite, name): (name in COUNTS, (after[suite][name] + least + 1e-3) / (value + least + 1e-3))
        for suite, figures in before.items()
        for (name, value), least in zip(figures.items(), FIGURES.values(), strict=True)
        if after[suite][name] > max(NOTABLE * value, value + least)
    }
    return sorted(found, key=found.__getitem__, reverse=True)


def print_worth(suites: Mapping[str, Sequence[Trial]], names: Sequence[str], most: int) -> None:
    usual = evaluate(suites, Tuning())
    print(f"| Trials | Runs | {' | '.join(FIGURES)} |\n|---|---|{'---|' * len(FIGURES)}")
    for suite, figures in usual.items():
        print(f"| {suite} | {len(suites[suite])} | {' | '.join(map(_number, figures.values()))} |")
    print("\n| Switched off | Gets worse | Gets better | Worse on other records |\n|---|---|---|---|")
    for name in names:
        off = evaluate(suites, replace(Tuning(), **MECHANISMS[name]))
        worse, better = (
            "; ".join(f"{s}: {f} {_number(usual[s][f])} to {_number(off[s][f])}" for s, f in changes[:most])
            for changes in (rises(usual, off), rises(off, usual))
        )
        print(f"| {name} | {worse or 'nothing'} | {better} | {NOT_SIMULATED.get(name, '')} |", flush=True)


def cost(results: Results, usual: Results) -> float:
    """The mean logarithm of the figures over the default tuning's. A floor is added, since some are 0."""
    floors = {name: 1.0 if name in COUNTS else least for name, least in FIGURES.items()}
    return float(
        np.mean(
            [
                math.log((value + floors[name]) / (usual[suite][name] + floors[name]))
                for suite, figures in results.items()
                for name, value in figures.items()
            ]
        )
    )


def search(cost_of: Callable[[Tuning], float], names: Sequence[str]) -> Iterator[tuple[str, Tuning, float]]:
    """Scales one constant at a time while that pays, and gives each step, until no constant moves."""
    best, moved = Tuning(), True
    lowest = cost_of(best)
    while moved:
        moved = False
        for name in names:
            for factor in (STEP, 1 / STEP):
                tried = replace(best, **{name: getattr(best, name) * factor})
                if (found := cost_of(tried)) < lowest - GAIN:
                    best, lowest, moved = tried, found, True
                    yield name, best, lowest
                    break


def print_search(
    suites: Mapping[str, Sequence[Trial]], held_out: Mapping[str, Sequence[Trial]], names: Sequence[str]
) -> None:
    usual, best = evaluate(suites, Tuning()), Tuning()
    for name, best, lowest in search(lambda tuning: cost(evaluate(suites, tuning), usual), names):
        print(f"{name} = {getattr(best, name):.3g}: cost {lowest:+.3f}", flush=True)
    check = cost(evaluate(held_out, best), evaluate(held_out, Tuning()))
    print(f"Cost on other seeds: {check:+.3f}. The default tuning has 0, and less is better.")


def make_suites(names: Sequence[str], seeds: range) -> dict[str, list[Trial]]:
    suites: dict[str, list[Trial]] = {name: [] for name in names}
    for name, suite in suites.items():
        for seed in seeds:
            with contextlib.suppress(InputError):  # calibration refuses some rough specimens
                suite.append(SUITES[name](seed))
    return suites


def _number(value: float) -> str:
    return f"{value:.0f}" if value == round(value) else f"{value:.3f}"


def main(arguments: Sequence[str] | None = None) -> None:
    constants = [name for name, value in asdict(Tuning()).items() if isinstance(value, float)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10, help="in each suite")
    parser.add_argument("--first-seed", type=int, default=30_000)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES), metavar="SUITE")
    parser.add_argument(
        "--only", nargs="+", choices=MECHANISMS, default=list(MECHANISMS), metavar="MECHANISM"
    )
    parser.add_argument("--most", type=int, default=3, help="figures to print for a mechanism")
    parser.add_argument(
        "--search", nargs="*", choices=constants, metavar="CONSTANT", help="all, if none is named (hours)"
    )
    options = parser.parse_args(arguments)
    first, count = options.first_seed, options.trials
    suites = make_suites(options.suites, range(first, first + count))
    if options.search is None:
        print_worth(suites, options.only, options.most)
    else:
        held_out = make_suites(options.suites, range(first + count, first + 2 * count))
        print_search(suites, held_out, options.search or constants)


if __name__ == "__main__":
    main()
