"""Years of simulated ambient motion: false `changed` alarms, and the time to find a loss.

Each structure learns its baseline from its first hour, and then goes through a year. Then one element loses
some stiffness. Windows are far fewer than a live feed gives, except in the first hour of a loss.
"""

import argparse
import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.years import (
    estimator_from,
    first_hour,
    installed_at,
    observe,
    specimen_of,
    without_temperatures,
)
from stiffwatch.ambient.collection import Observation
from stiffwatch.ambient.estimator import AmbientEstimator
from stiffwatch.ranges import half_width
from stiffwatch.simulation.ambient import Loss
from stiffwatch.simulation.weather import DAY, HOUR, YEAR

LOSSES = 0.05, 0.1, 0.2
AFTER_LOSS = np.concatenate([np.arange(12) / 12, np.arange(1, 24, 2), np.arange(24, 240, 17)]) * HOUR
SETTLING = 3  # windows after the alarm, at which its ratios are judged
SETUPS = "With a thermometer", "Without"


@dataclass(frozen=True)
class Year:
    false_alarms: int
    doubted: float  # share of the windows that would not have ended `low`
    covered: float  # share of the ranges that hold 1
    half_width: float  # of `overall`, the median


@dataclass(frozen=True)
class Finding:
    hours: float  # infinite if the loss was not found
    named: bool = False
    misnamed: bool = False
    covered: bool = False


def follow(estimator: AmbientEstimator, seen: Sequence[Observation]) -> Year:
    changed, doubted, covered, widths = [False], [], [], []
    for window in seen:
        found = estimator.update(window, None, 0.0)
        ratios = estimator.ratios()
        ranges = half_width(1.0) * np.sqrt(ratios.covariance.diagonal())
        changed.append(estimator.began_utc is not None)
        doubted.append(not found or estimator.has_lost_modes or estimator.suspects_loss)
        covered.append(np.mean(abs(ratios.values) < ranges))
        widths.append(ranges[-1])
    alarms = int((np.diff(np.array(changed, int)) > 0).sum())
    return Year(alarms, float(np.mean(doubted)), float(np.mean(covered)), float(np.median(widths)))


def find(seed: int, loss: float, utc: float, estimators: Sequence[AmbientEstimator]) -> list[Finding]:
    """For each setup."""
    names = specimen_of(seed).structure.element_names
    e = int(np.random.default_rng(seed).integers(len(names)))
    specimen, windows, findings = specimen_of(seed, [Loss(names[e], 1 - loss, utc)]), {}, []
    for setup, estimator in enumerate(map(copy.deepcopy, estimators)):
        first = None
        for n, after in enumerate(AFTER_LOSS):
            if n not in windows:
                windows[n] = observe(specimen, [utc + after])
            for window in without_temperatures(windows[n]) if setup else windows[n]:
                estimator.update(window, None, 0.0)
            first = n if first is None and estimator.began_utc else first
            if first is not None and n == first + SETTLING:
                break
        if first is None:
            findings.append(Finding(np.inf))
            continue
        ratios, likeliest = estimator.ratios(), estimator.likeliest()
        covered = abs(ratios.values[e] - np.log(1 - loss)) < half_width(ratios.covariance[e, e] ** 0.5)
        hours = AFTER_LOSS[first] / HOUR + 1 / 12
        findings.append(Finding(hours, likeliest == e, likeliest not in (e, None), covered))
    return findings


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--structures", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=300)
    parser.add_argument("--days", type=float, default=YEAR / DAY)
    parser.add_argument("--every", type=float, default=17.0, help="hours between windows")
    parser.add_argument("--losses", type=float, nargs="*", default=LOSSES)
    options = parser.parse_args(arguments)

    years: list[list[Year]] = []
    findings: dict[tuple[float, int], list[Finding]] = {}
    for seed in range(options.first_seed, options.first_seed + options.structures):
        specimen, end = specimen_of(seed), installed_at(seed) + options.days * DAY
        times = np.arange(installed_at(seed) + HOUR, end, options.every * HOUR)
        hour, later = observe(specimen, first_hour(seed)), observe(specimen, times)
        estimators = [estimator_from(specimen.structure, each) for each in (hour, without_temperatures(hour))]
        years.append(list(map(follow, estimators, (later, without_temperatures(later)))))
        print(f"Seed {seed}: false alarms {[year.false_alarms for year in years[-1]]}", flush=True)
        already = [estimator.began_utc is not None for estimator in estimators]
        for loss in options.losses:
            for setup, finding in enumerate(find(seed, loss, end, estimators)):
                findings.setdefault((loss, setup), []).extend([] if already[setup] else [finding])

    print(f"\n{options.structures * options.days * DAY / YEAR:.3g} structure-years")
    print("| | False alarms | Windows in doubt | Ranges that cover | Half width of `overall` |")
    print("|---" * 5 + "|")
    for name, each in zip(SETUPS, zip(*years, strict=True), strict=True):
        doubted, covered, width = np.mean([(y.doubted, y.covered, y.half_width) for y in each], axis=0)
        print(
            f"| {name} | {sum(y.false_alarms for y in each)} | {doubted:.2%} | {covered:.1%} | {width:.3f} |"
        )
    print(
        "\n| Loss | | Found | Median hours | Right element | Wrong one | Its range covers |\n"
        + "|---" * 7
        + "|"
    )
    for (loss, setup), found in findings.items():
        hours = np.array([finding.hours for finding in found])
        counts = np.sum([(f.named, f.misnamed, f.covered) for f in found], axis=0).tolist()
        cells = f"{np.isfinite(hours).sum()} of {len(hours)}", f"{np.median(hours):.2g}", *map(str, counts)
        print(f"| {loss:.0%} | {SETUPS[setup]} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
