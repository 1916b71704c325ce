"""Least squares on the misfit, in the tracker's band around the first mode, where a rough model still holds.

Noise averages away over a record, and a model's error does not. So the worse the fit, the less the record
counts beside the prior and the measured first mode, and the wider the ranges come out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.identification.batch_filter import BatchFilter
from stiffwatch.identification.misfit import NOISE_POWER, Maps, Misfit, Stretches, forced
from stiffwatch.identification.record import LEAST_NOISE, Record
from stiffwatch.identification.solution import DAMPING_SD, RATIO_SD, FirstMode, Solution
from stiffwatch.identification.subspace import Pole
from stiffwatch.model.modes import Modes
from stiffwatch_ingest.block import Floats

INDEPENDENT_ERRORS = 10.0  # a channel's model error counts as this many observations, however long the record
OVERALL_SD = 1.0  # of the logarithm of a factor on all the ratios, before the data
LEAST_GAIN_ERROR = 1e-4
POLE_FREQUENCY_SD, POLE_DAMPING_SD = 0.005, 0.1  # relative, beyond a pole's scatter between model orders
SAMPLES_PER_PERIOD = 12  # that are compared; the band holds no more
ENOUGH_SAMPLES, ENOUGH_PERIODS = 4000, 40  # both; more would not average a model's error away
ROUNDS, STEPS = 3, 12  # each round weighs the channels by what the last one left
SETTLING = 3  # periods until the band has forgotten a record that begins in motion
TAIL_FILTERS = 4  # in series
FARTHEST = 4.0  # that a parameter may go from its start
DIFFERENCE = 1e-5  # of a parameter, for the slopes


@dataclass(frozen=True, kw_only=True)
class BandSolution(Solution):
    """A least-squares solution, with each response's gain and what is left in the band."""

    gains: Floats
    left: Misfit


class BandFit:
    """Fits a record, or parts of it. `start` is the prior's centre, and its first mode sets the band."""

    def __init__(self, record: Record, modes: Modes, start: Floats) -> None:
        structure = record.structure
        self._rate, self._start = structure.sample_rate, start
        first_hz = FirstMode.at(structure, start).frequency_hz
        self._band, self._period = Band.around(first_hz, self._rate, Tuning()), round(self._rate / first_hz)
        self._batch = BatchFilter(structure, modes)
        order = slice(None)
        if not record.inputs.size:
            # A tail is filtered from its weak end. And more steeply, or a higher mode's frequency would
            # outweigh the first mode's shape, which is all that a rough model gets right in it.
            order = slice(None, None, -1)
            self._band = replace(self._band, sections=np.tile(self._band.sections, (TAIL_FILTERS, 1)))
        record = record[order].band_limited(self._band, self._period)
        record.responses[: min(SETTLING * self._period, len(record) // 4)] = np.nan
        self._record = record[order]

    def solve(
        self,
        gain_error: float,
        pole: Pole | None = None,
        element_sd: float = RATIO_SD,
        gains: Floats | None = None,
        rows: slice = slice(None),
    ) -> BandSolution:
        """`pole` is the measured first mode. Each gain starts from 1, or from `gains`."""
        record, batch, count = self._excerpt(rows), self._batch, self._batch.count
        step = max(1, self._period // SAMPLES_PER_PERIOD)
        stretches = Stretches(record, self._period, self._band.share, step)
        gains = np.ones(len(stretches.sizes)) if gains is None else gains
        centre = np.append(self._start, gains)
        prior = linalg.block_diag(
            OVERALL_SD**2 + element_sd**2 * np.eye(batch.elements),
            np.diag(np.square([DAMPING_SD, DAMPING_SD, *max(gain_error, LEAST_GAIN_ERROR) * gains])),
        )
        root = linalg.cholesky(prior, lower=True)

        def errors(maps: Maps, gains: Floats) -> Floats:
            left = stretches.residuals(maps, scales, gains) / scales / np.sqrt(stretches.counts)
            return np.append(left, self._pole_errors(maps, pole) if pole else [])

        # The unknowns are in units of the prior, which then adds their squares.
        def residuals(unknowns: Floats) -> Floats:
            x = centre + root @ unknowns
            if np.abs(x - centre)[:count].max() > FARTHEST:
                return np.full(size, np.inf)  # the solver takes such a step back
            return np.append(errors(batch.maps(x[:count]), x[count:]), unknowns)

        def jacobian(unknowns: Floats) -> Floats:
            x = centre + root @ unknowns
            maps, gains = batch.maps(x[:count]), x[count:]
            moved = [
                errors((maps[0] + DIFFERENCE * transition, maps[1] + DIFFERENCE * output), gains)
                for transition, output in zip(*batch.slopes(), strict=True)
            ] + [errors(maps, other) for other in gains + DIFFERENCE * np.eye(len(gains))]
            iterations.append(x[:count])
            return np.vstack([(moved - errors(maps, gains)).T @ root / DIFFERENCE, np.eye(len(x))])

        x, unknowns, scales = centre, np.zeros(len(centre)), stretches.sizes
        iterations: list[Floats] = []
        for _ in range(ROUNDS):
            left = stretches.power(stretches.residuals(batch.maps(x[:count]), scales, x[count:]))
            noise = np.minimum(left, NOISE_POWER * stretches.noise_power)
            model = left - noise + (LEAST_NOISE * stretches.sizes) ** 2
            scales = np.sqrt(
                noise / (stretches.counts * step * self._band.share) + model / INDEPENDENT_ERRORS
            )
            size = len(residuals(unknowns))
            found = optimize.least_squares(residuals, unknowns, jacobian, ftol=1e-3, max_nfev=STEPS)
            unknowns, x = found.x, centre + root @ found.x
        covariance = (root @ linalg.inv(found.jac.T @ found.jac) @ root.T)[:count, :count]
        misfit = stretches.misfit(batch.maps(x[:count]), x[count:])
        return BandSolution(x[:count], covariance, iterations, gains=x[count:], left=misfit)

    def rough_gains(self) -> Floats:
        """Each response's size over what the inputs alone would cause at the start, with its sign."""
        record = self._excerpt(slice(None))
        measured, caused = record.filled, forced(self._batch.maps(self._start), record.inputs)
        sizes = measured.std(axis=0) / (caused.std(axis=0) + 1e-300)
        return np.asarray(np.copysign(sizes, (measured * caused).sum(axis=0)))

    def _excerpt(self, rows: slice) -> Record:
        return self._record[rows].strongest(max(ENOUGH_SAMPLES, ENOUGH_PERIODS * self._period))

    def _pole_errors(self, maps: Maps, pole: Pole) -> list[float]:
        """The model's first mode less the measured one, in standard deviations."""
        exponents = np.log(np.linalg.eigvals(maps[0][:, : len(maps[0])]) + 1e-300 + 0j) * self._rate
        first = min(exponents, key=abs)
        return [
            math.log(abs(first) / (2 * math.pi * pole.frequency_hz))
            / math.hypot(POLE_FREQUENCY_SD, pole.frequency_sd / pole.frequency_hz),
            math.log(max(-first.real, 1e-300) / abs(first) / pole.damping_ratio)
            / math.hypot(POLE_DAMPING_SD, pole.damping_sd / pole.damping_ratio),
        ]
