"""Spectra of signals that have a row for each sample and a column for each channel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.block import Floats

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Spectra:
    """The Fourier transforms of overlapping segments of some signals, from which every spectrum follows."""

    frequencies_hz: Floats
    transforms: Complexes  # frequencies × channels × segments

    @classmethod
    def of(
        cls, columns: Floats, rate: float, length: int, overlap: float = 0.5, padding: int = 1
    ) -> "Spectra":
        """Each segment has `length` samples and a Hann window. `padding` makes the frequencies finer."""
        from scipy import signal  # slow to import, and `replay` has no other need of it

        frequencies, _, transforms = signal.spectrogram(
            columns, rate, "hann", length, int(overlap * length), padding * length, axis=0, mode="complex"
        )
        transforms[1 : (padding * length + 1) // 2] *= np.sqrt(2)  # for the negative frequencies
        return cls(frequencies, transforms)

    def segment_power(self) -> Floats:
        """The one-sided power spectral density of each segment."""
        return np.asarray(np.abs(self.transforms) ** 2)

    def power(self) -> Floats:
        """Its mean over the segments (Welch)."""
        return np.asarray(self.segment_power().mean(axis=2))

    def coherence(self, other: "Spectra") -> Floats:
        """Frequencies × these channels × the other's."""
        cross = self.transforms @ other.transforms.conj().transpose(0, 2, 1) / self.transforms.shape[2]
        return np.asarray(np.abs(cross) ** 2 / (self.power()[:, :, None] * other.power()[:, None] + 1e-300))


def strongest_hz(columns: Floats, rate: float) -> float:
    """The highest peak of the channels' spectra, each scaled to the same total."""
    spectra = Spectra.of(columns, rate, len(columns), padding=4)
    power = spectra.power()
    return float(spectra.frequencies_hz[8:][(power / power.sum(axis=0)).sum(axis=1)[8:].argmax()])


def window_transforms(columns: Floats, padding: int) -> tuple[Complexes, Floats]:
    """Of a single segment, at any scale: a row for each channel. With each one's mean square."""
    taper = np.hanning(len(columns))
    tapered = columns.T * taper
    return np.fft.rfft(tapered, padding * len(columns)), (tapered**2).sum(axis=1) / (taper @ taper)
