"""What a set of sensors can tell about the elements, worked out from the model alone."""

from dataclasses import dataclass

import numpy as np

from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.linearisation import Linearised
from stiffwatch.estimation.noise_model import modal_variances
from stiffwatch_ingest.block import Floats

MOST_AMPLIFICATION = 400.0**2  # of a change that the sensors do not see at all


@dataclass(frozen=True)
class Resolution:
    """How errors of the channels become errors of the log ratios."""

    resonance: Floats  # responses × inputs: the power of a response for unit power of a broadband input
    # The covariance of the log ratios if each channel had an independent relative error of 1.
    amplification: Floats

    def error_correlation(self) -> Floats:
        """The squared correlation between the errors of each two log ratios."""
        variances = self.amplification.diagonal()
        return np.asarray(self.amplification**2 / np.outer(variances, variances))


def resolve(model: Linearised, elements: int, band: Band) -> Resolution:
    """For broadband inputs of equal power, with the channels weighed as the filter weighs them."""
    transition, output = model.transition[..., VALUE], model.output[..., VALUE]
    motions, inputs = len(transition), output.shape[1] - len(transition)
    frequencies = _grid(transition[:, :motions], band.sample_rate)
    shares = band.shares(frequencies) / band.share
    z = np.exp(2j * np.pi * frequencies / band.sample_rate)[:, None, None]
    resolvent = np.linalg.inv(z * np.eye(motions) - transition[:, :motions])
    unit = np.broadcast_to(np.eye(inputs), (len(z), inputs, inputs))
    states = resolvent @ transition[:, motions:] @ np.concatenate([unit, z * unit], axis=1)
    arguments = np.concatenate([states, unit, z * unit], axis=1)
    known = arguments[:, : motions + inputs]
    resonance = np.einsum("f,frj->rj", shares, np.abs(output @ known) ** 2)

    sensed = output[:, :motions] @ resolvent
    slopes = np.einsum("rkp,fkj->frjp", model.output[..., :elements], known, optimize=True)
    kicks = np.einsum("xkp,fkj->fxjp", model.transition[..., :elements], arguments, optimize=True)
    slopes += np.einsum("frx,fxjp->frjp", sensed, kicks, optimize=True)
    slopes = slopes.reshape(len(z), len(output), -1)

    # The filter allows for unknown modal forces, which take away the sharpness of the resonances.
    power = resonance.sum(axis=1)
    power = np.maximum(power, 1e-4 * power.max() + 1e-300)
    shapes = model.shapes[:, : motions // 2, VALUE]
    forced = shapes + sensed @ transition[:, motions // 2 : motions] / band.sample_rate
    forced = forced * np.sqrt(np.minimum(modal_variances(shapes, power), 1e300))
    errors = np.diag(power) + forced @ forced.conj().transpose(0, 2, 1)
    weighed = np.linalg.solve(errors, slopes) * shares[:, None, None]
    information = (slopes.reshape(-1, elements).conj().T @ weighed.reshape(-1, elements)).real

    values, vectors = np.linalg.eigh(information)
    amplification = vectors / (np.maximum(values, 0) + 1 / MOST_AMPLIFICATION) @ vectors.T
    return Resolution(resonance, amplification)


def _grid(transition: Floats, sample_rate: float) -> Floats:
    """Frequencies that cover the band, and crowd around each resonance however sharp it is."""
    poles = np.log(np.linalg.eigvals(transition).astype(complex) + 1e-300) * sample_rate / (2 * np.pi)
    poles, lowest = poles[poles.imag > 0], np.abs(poles).min() / 30
    near = poles.imag[:, None] + poles.real[:, None] * np.tan(np.linspace(-1.5, 1.5, 15))
    grid = np.union1d(np.geomspace(lowest, sample_rate / 2, 150), near)
    return np.asarray(grid[(grid >= lowest) & (grid <= sample_rate / 2)])
