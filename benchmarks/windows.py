"""The cost of one window of 8 channels, beside pyOMA2's automated identification of the same samples."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import signal

from benchmarks.years import EXAMPLES, estimator_from, first_hour, observe
from stiffwatch.ambient.estimator import AmbientEstimator
from stiffwatch.model.structure import structure_from_table
from stiffwatch.simulation.ambient import AmbientSpecimen, Site
from stiffwatch_ingest.block import Floats

STOREYS, RATE, DECIMATION, WINDOWS = 8, 100.0, 2, 5
NEAR = 0.02  # of a frequency
T = TypeVar("T")


def tower() -> AmbientSpecimen:
    floors = [{"name": f"floor{n}", "role": "response", "unit": "g", "dof": n} for n in range(1, STOREYS + 1)]
    table = {
        "name": "tower",
        "sample_rate": RATE,
        "model": {"kind": "shear", "masses": [3e5] * STOREYS, "stiffnesses": [1.4e9] * STOREYS},
        "channels": [*floors, {"name": "air", "role": "temperature", "unit": "degC"}],
    }
    return AmbientSpecimen(structure_from_table(table, EXAMPLES), site=Site(damping=0.02), model_error=True)


def with_pyoma(samples: Floats) -> list[float]:
    from pyoma2.algorithms import SSI
    from pyoma2.algorithms.data.run_params import Clustering
    from pyoma2.setup import SingleSetup

    setup = SingleSetup(
        signal.decimate(signal.detrend(samples, axis=0), DECIMATION, axis=0), fs=RATE / DECIMATION
    )
    method = SSI(name="ssi", method="cov", br=20, ordmax=40, step=2)
    setup.add_algorithms(method)
    setup.run_all()
    method.add_clustering(Clustering(name="auto", quick="Neu"))
    method.run_clustering("auto")
    return list(method.result.clustering_results["auto"].Fn)


def with_stiffwatch(specimen: AmbientSpecimen, estimator: AmbientEstimator, utc: float) -> list[float]:
    (seen,) = observe(specimen, [utc])
    estimator.update(seen, None, 0.0)
    estimator.ratios()
    return [pole.frequency_hz for pole in seen.poles]


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def main() -> None:
    logging.disable(logging.INFO)
    specimen, hour = tower(), first_hour(0)
    estimator = estimator_from(specimen.structure, observe(specimen, hour))
    rows: dict[str, list[tuple[float, ...]]] = {"stiffwatch, with the ratios": [], "pyOMA2, modes alone": []}
    for utc in hour[-1] + 3600.0 * np.arange(1, WINDOWS + 2):
        making, samples = timed(partial(specimen.window, utc))
        ours, theirs = (
            timed(partial(with_stiffwatch, specimen, estimator, utc)),
            timed(partial(with_pyoma, samples)),
        )
        true = specimen.modes(utc).frequencies_hz
        top = 6 * true[0]
        for row, (seconds, found) in zip(rows.values(), [(ours[0] - making, ours[1]), theirs], strict=True):
            errors = abs(np.log(np.divide.outer([hz for hz in found if hz < top], true[true < top])))
            row.append((seconds, np.mean(errors.min(axis=0) < NEAR), np.sum(errors.min(axis=1) > NEAR)))
    print("| | Seconds of one core | Modes found | False modes |\n|---|---|---|---|")
    means = [np.mean(row[1:], axis=0) for row in rows.values()]  # the first window warms up
    for name, (seconds, share, false) in zip(rows, means, strict=True):
        print(f"| {name} | {seconds:.3f} | {share:.0%} | {false:.1f} |")
    print(f"{means[1][0] / means[0][0]:.0f} times as fast")


if __name__ == "__main__":
    main()
