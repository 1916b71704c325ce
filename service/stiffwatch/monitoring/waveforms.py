"""Samples and their results at the full rate, as they are stored and plotted."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stiffwatch.monitoring import checkpoint
from stiffwatch.monitoring.results import Codes, History
from stiffwatch.monitoring.status.description import Description
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

Singles = NDArray[np.float32]
LARGEST = 1e30  # that is kept of a wild sample, within single precision


@dataclass(frozen=True)
class Waveforms:
    """Columns as in `History`. Results that were not kept are NaN, and their codes 0."""

    sample: NDArray[np.int64]
    samples: Singles  # as they came, in SI units
    f1_hz: Singles
    ratio: Singles
    sd: Singles
    alarms: Codes
    status: Codes
    measured: Singles
    predicted: Singles

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in _FIELDS))

    @classmethod
    def of(cls, first: int, samples: Sequence[Floats], histories: Sequence[History]) -> Self:
        """From consecutive blocks."""
        raw = np.concatenate(samples).clip(-LARGEST, LARGEST).astype(np.float32)
        results: list[Any] = [
            np.concatenate(
                [getattr(h, name) for h in histories], dtype=np.int8 if name in _CODES else np.float32
            )
            for name in _RESULTS
        ]
        return cls(np.arange(first, first + len(raw)), raw, *results)

    @classmethod
    def concatenate(cls, parts: Sequence[Self], description: Description) -> Self:
        parts = parts or [
            cls._without_results(0, np.empty((0, len(description.channels)), "f4"), description)
        ]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))

    def spread(self, first: int, stop: int) -> Floats:
        """The samples of this range, with NaN for any that are not here."""
        samples = np.full((stop - first, self.samples.shape[1]), np.nan)
        samples[self.sample - first] = self.samples
        return samples

    def pack(self, with_results: bool) -> bytes:
        """Of consecutive samples."""
        return checkpoint.pack(
            {name: getattr(self, name) for name in ("samples", *_RESULTS * with_results)}, ""
        )

    @classmethod
    def unpack(cls, first: int, content: bytes, description: Description) -> Self:
        arrays = checkpoint.unpack(content)[0]
        trace = cls._without_results(first, arrays["samples"], description)
        widths = (array.shape[1:] == getattr(trace, name).shape[1:] for name, array in arrays.items())
        if not all(widths) or trace.samples.shape[1] != len(description.channels):
            raise InputError("these samples are of other channels or elements.")
        return replace(trace, **arrays)

    @classmethod
    def _without_results(cls, first: int, samples: Singles, description: Description) -> Self:
        count = len(samples)
        f1, elements, responses = (
            np.full((count, *width), np.nan, np.float32)
            for width in ((), (len(description.elements),), (len(description.names("response")),))
        )
        codes = np.zeros(elements.shape, np.int8)
        return cls(
            np.arange(first, first + count),
            samples,
            f1,
            elements,
            elements,
            codes,
            codes,
            responses,
            responses,
        )


_FIELDS = tuple(field.name for field in fields(Waveforms))
_RESULTS, _CODES = _FIELDS[2:], ("alarms", "status")
