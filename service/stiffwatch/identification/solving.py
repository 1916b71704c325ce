"""One solution for a record: where to start, and whether to believe the whole spectrum or the band."""

import math
from dataclasses import replace

import numpy as np

from stiffwatch.identification.band_fit import BandFit, BandSolution
from stiffwatch.identification.batch_filter import BatchFilter, Noise
from stiffwatch.identification.global_iteration import FilterSolution, iterate, with_gain_errors
from stiffwatch.identification.misfit import Misfit, Stretches
from stiffwatch.identification.record import Record
from stiffwatch.identification.solution import DAMPING_SD, RATIO_SD, FirstMode, Solution, scaled_model
from stiffwatch.identification.subspace import Pole
from stiffwatch.model.modes import Modes, natural_modes
from stiffwatch.model.reduction import HIGHEST_MODE_PER_FIRST, HIGHEST_MODE_PER_RATE, USUAL_MODES
from stiffwatch_ingest.block import Floats

FIRST_DAMPING = 0.05  # the most to start from: heavy damping hides the resonance that is sought
FAR_OFF = 1.5  # a first mode this many times off the record's peak gets a second start there
GOOD_FIT = 0.1  # a misfit; beyond it the model is too rough for the whole spectrum
AGREEMENT = 4.0  # standard deviations within which the band's answer bears out the whole spectrum's
FITS_BETTER = 0.5  # of the misfit at the measured first mode: then that was some other mode


class Solver:
    """Fits a structure's model to one record. With no input, the rows that are fitted must be a tail."""

    def __init__(self, record: Record, gain_error: float, harmonic_dof: int | None = None) -> None:
        """`harmonic_dof` counts from 0."""
        structure = record.structure
        self.structure, self.record, self.gain_error = structure, record, gain_error
        self.harmonic_dof = harmonic_dof
        self._modes = natural_modes(structure.model, 2 * USUAL_MODES)
        self._elements = len(structure.element_names)

    def band_fit(self, start: Floats, tail: slice | None = None) -> BandFit:
        modes = self.modes_at(start, HIGHEST_MODE_PER_FIRST)
        return BandFit(self.record[tail or slice(None)], modes, start)

    def in_band(self, pole: Pole | None) -> tuple[BandSolution, Pole | None]:
        """From the measured first mode, which is returned unless the model fits far better without it."""
        limit, found = math.inf, None
        if pole:
            start = scaled_model(self.structure, pole.frequency_hz, pole.damping_ratio)
            found = self.band_fit(start).solve(self.gain_error, pole)
            if found.left.worst < GOOD_FIT:
                return found, pole
            limit = FITS_BETTER * self.misfit(found.parameters).whole
        for start in self._starts():
            other = self.band_fit(start).solve(self.gain_error)
            if (left := self.misfit(other.parameters).whole) < limit:
                found, pole, limit = other, None, left
        assert found
        if pole is None:  # the band was around a guess
            found = self.band_fit(self.levelled(found)).solve(self.gain_error)
        return found, pole

    def levelled(self, solution: Solution) -> Floats:
        """The parameters that give the same first mode with one ratio for all elements."""
        first = FirstMode.at(self.structure, solution.parameters)
        return scaled_model(self.structure, first.frequency_hz, first.damping_ratio)

    def refined(self, band: BandSolution) -> Solution:
        """The higher modes say much more, but only a close model can use them."""
        if min(band.left.worst, self.misfit(band.parameters).worst) > GOOD_FIT:
            return band
        return self.better(band, self.filtered(start=band.parameters, near=True))

    def better(self, band: BandSolution, whole: FilterSolution, tail: slice | None = None) -> Solution:
        """Model error lives at high frequency, where it can trap the filter. So the band must bear it out."""
        apart = (whole.parameters - band.parameters) ** 2 / band.covariance.diagonal()
        if not whole.converged or (apart[: self._elements] > AGREEMENT**2).any():
            return band
        left = self.misfit(whole.parameters, tail)
        return (
            whole if left.worst < GOOD_FIT and self.misfit(band.parameters, tail).matched_by(left) else band
        )

    def filtered(
        self,
        tail: slice | None = None,
        start: Floats | None = None,
        near: bool = False,
        force_hz: float = 0.0,
    ) -> FilterSolution:
        """By the global iteration, on the whole spectrum. A `tail` is filtered backwards, from its end."""
        record = self._rows(tail)
        inputs, responses = (
            np.array(x[:: -1 if tail else 1], order="C") for x in (record.inputs, record.responses)
        )
        noise = Noise(record.response_noise**2, record.input_noise**2, 0.0)
        prior = np.array([RATIO_SD] * self._elements + [DAMPING_SD] * 2)
        starts = self._starts() if start is None else [start]
        if self.harmonic_dof is not None:
            force = self._ample_force()
            prior = np.append(prior, [force, force, self.structure.sample_rate / len(record)])
            starts = [np.append(x, [0.01 * force, 0.0, 2 * np.pi * force_hz]) for x in starts]
        batches = [
            BatchFilter(self.structure, self.modes_at(x), bool(tail), self.harmonic_dof) for x in starts
        ]

        def is_near(parameters: Floats) -> bool:
            return self.misfit(parameters, tail).worst < GOOD_FIT

        fits = [
            (iterate(b, inputs, responses, x, prior, noise, is_near if near else None), b)
            for b, x in zip(batches, starts, strict=True)
        ]
        found, batch = max(fits, key=lambda fit: (fit[0].converged, fit[0].last_run.log_likelihood))
        if self.gain_error and found.converged:
            return with_gain_errors(batch, inputs, responses, found, prior, self.gain_error)
        return found

    def misfit(self, parameters: Floats, tail: slice | None = None, gains: Floats | float = 1.0) -> Misfit:
        """Over the whole spectrum."""
        batch = BatchFilter(self.structure, self.modes_at(parameters), harmonic_dof=self.harmonic_dof)
        maps, record = batch.maps(parameters), self._rows(tail)
        period = round(self.structure.sample_rate / FirstMode.at(self.structure, parameters).frequency_hz)
        return Stretches(replace(record, inputs=batch.with_harmonic(record.inputs)), period).misfit(
            maps, gains
        )

    def modes_at(self, parameters: Floats, highest: float = math.inf) -> Modes:
        """All that are well sampled, up to `highest` times the first: each is evidence."""
        frequencies, speed = self._modes.frequencies_hz, math.exp(parameters[: self._elements].mean() / 2)
        sampled = speed * frequencies <= HIGHEST_MODE_PER_RATE * self.structure.sample_rate
        kept = max(1, int((sampled & (frequencies <= highest * frequencies[0])).sum()))
        return Modes(frequencies[:kept], self._modes.shapes[:, :kept])

    def _rows(self, tail: slice | None) -> Record:
        return self.record[tail or slice(None)].strongest().centred()

    def _starts(self) -> list[Floats]:
        """The model as written and, if its first mode is far from the record's peak, scaled to it."""
        frequencies, peak_hz = self._modes.frequencies_hz, self.record.peak_hz
        ratio = min(float(self.structure.damping.ratios(frequencies)[0]), FIRST_DAMPING)
        firsts, off = [frequencies[0]], peak_hz / frequencies[0]
        is_sampled = peak_hz < HIGHEST_MODE_PER_RATE * self.structure.sample_rate
        if is_sampled and not 1 / FAR_OFF < off < FAR_OFF and (len(frequencies) == 1 or off < 4):
            firsts.append(peak_hz)
        return [scaled_model(self.structure, first, ratio) for first in firsts]

    def _ample_force(self) -> float:
        """One that would give such responses at the resonance, and more."""
        structure, record = self.structure, self.record
        derivative = structure.sensors.channels[structure.wiring.response_channels[0]].derivative
        acceleration = record.filled.std() * (2 * np.pi * record.peak_hz) ** (2 - derivative)
        return float(acceleration * structure.model.mass.sum())
