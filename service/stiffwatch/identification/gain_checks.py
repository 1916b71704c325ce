"""Finding a reversed or mis-scaled channel, on evidence that a rough model or an embankment cannot give."""

import numpy as np
from numpy.typing import NDArray

from stiffwatch.identification.band_fit import BandSolution
from stiffwatch.identification.record import Record
from stiffwatch.identification.solving import GOOD_FIT, Solver
from stiffwatch.model.structure import Structure
from stiffwatch.spectra import Spectra
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

FREE_GAIN_SD = 1.0
ODD_FITTED_GAIN = 1.4  # or its inverse: beyond any sensor's calibration sheet
ODD_SLOW_GAIN = 3.0  # the same in slow motion, with room for the soil and the first mode's amplification
SLOW = (0.1, 0.4)  # of the first frequency
LEAST_CORRELATION = 0.75  # of a channel's slow motion with most others'
LEAST_FREQUENCIES = 20  # fewer could correlate by chance


def refuse_odd_gains(solver: Solver, band: BandSolution) -> None:
    """If a model that fitted poorly fits well once every response has a gain of its own."""
    fit, wiring = solver.band_fit(solver.levelled(band)), solver.structure.wiring
    found = fit.solve(FREE_GAIN_SD, gains=fit.rough_gains())
    if solver.misfit(found.parameters, gains=found.gains).worst < GOOD_FIT:
        # The inputs count as one channel, since the responses' gains are measured against them all.
        channels = [sum(wiring.input_channels, ()), *((c,) for c in wiring.response_channels)]
        gains = _beside_the_others(np.append(1.0, found.gains))
        _refuse(solver.structure, channels, gains, _is_odd(gains, ODD_FITTED_GAIN), "what the others imply")


def refuse_odd_slow_motion(record: Record, first_hz: float) -> None:
    """Far below its first mode a structure moves with the ground, whatever its stiffness."""
    structure = record.structure
    wiring, sensors = structure.wiring, structure.sensors.channels
    if wiring.force_dofs or any(channel.derivative != 2 for channel in sensors):
        return
    spectra = Spectra.of(np.hstack([record.inputs, record.filled]), structure.sample_rate, len(record))
    relative = spectra.frequencies_hz / first_hz
    slow = spectra.transforms[(SLOW[0] < relative) & (relative < SLOW[1]), :, 0]
    products = (slow.conj().T @ slow).real
    sizes = np.sqrt(products.diagonal()) + 1e-150
    correlations = products / np.outer(sizes, sizes)
    # A noisy channel says nothing, and must not silence the rest.
    others = np.abs(correlations)[~np.eye(len(sizes), dtype=bool)].reshape(len(sizes), -1)
    agreement = np.quantile(others, 0.5, axis=1, method="higher")
    sure = np.flatnonzero(agreement > LEAST_CORRELATION)
    if len(slow) < LEAST_FREQUENCIES or len(sure) < 2:
        return
    every = [*wiring.input_channels, *((c,) for c in wiring.response_channels)]
    channels = [every[index] for index in sure]
    gains = _beside_the_others((sizes * correlations[agreement.argmax()])[sure])
    odd = _is_odd(gains, ODD_SLOW_GAIN)
    if structure.baseline:  # a fitted gain may hold an embankment's motion
        raw = gains * [sensors[group[0]].gain for group in channels]
        odd &= _is_odd(_beside_the_others(raw), ODD_SLOW_GAIN)
    _refuse(structure, channels, gains, odd, "the others in slow motion, when all should move together")


def _beside_the_others(gains: Floats) -> Floats:
    sign = np.sign(np.sign(gains).sum() or gains[0])
    return np.asarray(gains / (sign * np.quantile(np.abs(gains), 0.5, method="lower") + 1e-300))


def _is_odd(gains: Floats, factor: float) -> NDArray[np.bool_]:
    return (gains < 1 / factor) | (gains > factor)


def _refuse(
    structure: Structure, channels: list[tuple[int, ...]], gains: Floats, odd: NDArray[np.bool_], what: str
) -> None:
    if odd.any():
        readings = "; ".join(
            f"channel {', '.join(repr(structure.channel_names[c]) for c in channels[index])} reads about "
            f"{gains[index]:.2g} times"
            for index in np.flatnonzero(odd)
        )
        raise InputError(
            f"{readings} {what}. Check its unit, sign, gain and place in the structure file, and those of "
            "the other channels."
        )
