"""One solution for a stretch of a record: where to start, and which band to believe."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from stiffwatch.identification.batch_filter import BatchFilter, Noise
from stiffwatch.identification.global_iteration import Solution, iterate, with_gain_errors
from stiffwatch.identification.misfit import Misfit, misfit
from stiffwatch.identification.record import Record, band_limited, offsets
from stiffwatch.model.modes import Modes, Rayleigh, natural_modes
from stiffwatch.model.reduction import HIGHEST_MODE_PER_FIRST, HIGHEST_MODE_PER_RATE, USUAL_MODES
from stiffwatch.model.structure import Structure
from stiffwatch.spectra import strongest_hz
from stiffwatch_ingest.block import Floats

RATIO_SD, DAMPING_SD = 0.5, 1.0  # of the logarithms, before the data
FIRST_DAMPING = 0.05  # the most to start from: heavy damping hides the resonance that is sought
POOR_LOAD_SHARE, POOR_NOISE = 0.3, 2.5  # more load, or more times the noise floor, than a good model leaves
AGREEMENT = 2.5  # standard deviations within which the band's answer bears out the whole record's
TRAPPED = 3.0  # times the whole band's misfit: then it is the narrow band's answer that went astray
FAR_OFF = 1.5  # a first mode this many times off the record's peak gets a second start there


@dataclass(frozen=True)
class BandFit:
    """A solution, with the data that gave it."""

    solution: Solution
    batch: BatchFilter
    inputs: Floats
    responses: Floats
    prior_sd: Floats

    def allowing_for_gains(self, error: float) -> Solution:
        if not error or not self.solution.converged:
            return self.solution
        return with_gain_errors(self.batch, self.inputs, self.responses, self.solution, self.prior_sd, error)


class Solver:
    """Runs the global iteration on one record, in the whole band or in the tracker's."""

    def __init__(self, structure: Structure, record: Record, harmonic_dof: int | None = None) -> None:
        """`harmonic_dof` counts from 0."""
        self._structure, self._signals, self._harmonic_dof = structure, record, harmonic_dof
        self._modes = natural_modes(structure.model, 2 * USUAL_MODES)
        self._elements = len(structure.element_names)
        self._noise = Noise(record.response_noise**2, record.input_noise**2, 0.0)
        self._starts = list(self._starting_points())
        self._prior = np.array([RATIO_SD] * self._elements + [DAMPING_SD] * 2)
        if harmonic_dof is not None:
            force, omega = self._ample_force(), 2 * np.pi * record.peak_hz
            self._starts = [np.append(start, [0.01 * force, 0.0, omega]) for start in self._starts]
            self._prior = np.append(self._prior, [force, force, structure.sample_rate / len(record.filled)])

    @property
    def harmonic(self) -> bool:
        return self._harmonic_dof is not None

    def whole_band(self, tail: slice | None = None, start: Floats | None = None) -> BandFit:
        """A `tail` is filtered backwards, from where it is surely free."""
        columns = self._signals.inputs, self._signals.responses
        fit = self._attempt(columns, math.inf, self._starts if start is None else [start], tail, bool(tail))
        failed = not fit.solution.converged or fit.solution.undetermined(self._elements)
        if (
            failed and self.harmonic and self._signals.inputs.size
        ):  # the peak may be a resonance, not the force
            omega = 2 * np.pi * self._unexplained_hz()
            return self._attempt(
                columns, math.inf, [np.append(x[:-1], omega) for x in self._starts], None, False
            )
        return fit

    def part(self, rows: slice, whole: Solution) -> Solution:
        """Of these rows alone, in the tracker's band, starting from the `whole` record's."""
        columns = band_limited(self._signals, self._structure.sample_rate)
        return self._attempt(columns, HIGHEST_MODE_PER_FIRST, [whole.parameters], rows, False).solution

    def checked(self, whole: BandFit, gain_error: float, tail: slice | None = None) -> list[Solution]:
        """The whole band's answer and, if that is uncertain, the tracker's band's. The better comes first.

        Model error lives at high frequency, where it can trap the filter, as with a column's halves swapped.
        A tail is always uncertain: it is too weak for a wrong shape to stand out from the noise.
        """
        first = whole.allowing_for_gains(gain_error)
        if self.harmonic or (tail is None and self._fits(first)):
            return [first]
        for backwards in (True, False) if tail else (False,):
            columns = band_limited(self._signals, self._structure.sample_rate, backwards)
            narrow = self._attempt(columns, HIGHEST_MODE_PER_FIRST, self._starts, tail, bool(tail))
            if narrow.solution.converged:
                break
        second = narrow.allowing_for_gains(gain_error)
        if not second.converged or second.undetermined(self._elements):
            return [first, second]
        apart = (first.parameters - second.parameters) ** 2 / second.covariance.diagonal()
        stands = bool((apart[: self._elements] < AGREEMENT**2).all())
        if first.converged and not stands and tail is None:
            stands = self.misfit(second.parameters).worst > TRAPPED * self.misfit(first.parameters).worst
        return [first, second] if first.converged and stands else [second, first]

    def misfit(self, parameters: Floats, rows: slice | None = None, ignored: int | None = None) -> Misfit:
        record, rows = self._signals, rows or slice(None)
        batch = BatchFilter(self._structure, self.modes_at(parameters), harmonic_dof=self._harmonic_dof)
        maps = batch.maps(parameters)
        inputs, responses = (x[rows] - offsets(x[rows]) for x in (record.inputs, record.responses))
        inputs = batch.with_harmonic(inputs)
        period = round(self._structure.sample_rate / record.peak_hz)
        return misfit(maps, inputs, responses, record.response_noise, period, ignored)

    def modes_at(self, parameters: Floats, highest: float = math.inf) -> Modes:
        """All that are well sampled, up to `highest` times the first: each is evidence."""
        frequencies, speed = self._modes.frequencies_hz, math.exp(parameters[: self._elements].mean() / 2)
        sampled = speed * frequencies <= HIGHEST_MODE_PER_RATE * self._structure.sample_rate
        kept = max(1, int((sampled & (frequencies <= highest * frequencies[0])).sum()))
        return Modes(frequencies[:kept], self._modes.shapes[:, :kept])

    def _fits(self, solution: Solution) -> bool:
        quiet = (solution.noise.responses < POOR_NOISE**2 * self._noise.responses).all()
        return bool(solution.converged and solution.noise.load_share < POOR_LOAD_SHARE and quiet)

    def _attempt(
        self,
        columns: Iterable[Floats],
        highest: float,
        starts: list[Floats],
        rows: slice | None,
        backwards: bool,
    ) -> BandFit:
        rows = rows or slice(None)
        inputs, responses = (
            np.array((x[rows] - offsets(x[rows]))[:: -1 if backwards else 1], order="C") for x in columns
        )
        fits = []
        for start in starts:
            batch = BatchFilter(self._structure, self.modes_at(start, highest), backwards, self._harmonic_dof)
            solution = iterate(batch, inputs, responses, start, self._prior, self._noise)
            fits.append(BandFit(solution, batch, inputs, responses, self._prior))
        return max(fits, key=lambda fit: (fit.solution.converged, fit.solution.last_run.log_likelihood))

    def _starting_points(self) -> Iterator[Floats]:
        """The model as written and, if its first mode is far from the record's peak, scaled to it."""
        frequencies, peak_hz = self._modes.frequencies_hz, self._signals.peak_hz
        ratio = min(float(self._structure.damping.ratios(frequencies)[0]), FIRST_DAMPING)
        speeds, off = [1.0], peak_hz / frequencies[0]
        if not 1 / FAR_OFF < off < FAR_OFF and (len(frequencies) == 1 or off < 4):
            speeds.append(off)
        for speed in speeds:
            if speed * frequencies[0] < HIGHEST_MODE_PER_RATE * self._structure.sample_rate:
                damping = Rayleigh.from_ratio(ratio, speed * frequencies)
                yield np.log([*[speed**2] * self._elements, damping.mass, damping.stiffness])

    def _unexplained_hz(self) -> float:
        """The strongest peak of what the measured inputs leave over."""
        innovations = Solver(self._structure, self._signals).whole_band().solution.last_run.innovations
        return strongest_hz(np.nan_to_num(innovations), self._structure.sample_rate)

    def _ample_force(self) -> float:
        """One that would give such responses at the resonance, and more."""
        structure, record = self._structure, self._signals
        derivative = structure.sensors.channels[structure.wiring.response_channels[0]].derivative
        acceleration = record.filled.std() * (2 * np.pi * record.peak_hz) ** (2 - derivative)
        return float(acceleration * structure.model.mass.sum())
