"""Samples and their results at the full rate, as they are stored and plotted."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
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
    """Samples with their results, in the columns of `History`. One that was not kept is NaN, or code 0."""

    sample: NDArray[np.int64]
    samples: Singles  # as they came, in SI units
    f1_hz: Singles
    subject_ratio: Singles
    subject_sd: Singles
    subject_alarms: Codes
    subject_status: Codes
    measured: Singles
    predicted: Singles

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in _FIELDS))

    @classmethod
    def of(cls, first: int, samples: Floats, history: History) -> Self:
        results: list[Any] = [
            getattr(history, name).astype(np.int8 if name in _CODES else np.float32) for name in _RESULTS
        ]
        raw = samples.clip(-LARGEST, LARGEST).astype(np.float32)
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

    def pack(self, groups: Iterable[str], with_results: bool) -> bytes:
        """Of consecutive samples. The groups are named, since a new baseline may change them."""
        arrays = {name: getattr(self, name) for name in ("samples", *_RESULTS * with_results)}
        return checkpoint.pack(arrays, json.dumps(list(groups)))

    @classmethod
    def unpack(cls, first: int, content: bytes, description: Description) -> Self:
        arrays, groups = checkpoint.unpack(content)
        trace = cls._without_results(first, arrays["samples"], description)
        stored = kept = len(description.elements)  # release 9c46eeb had no other subjects, and no prefix
        if groups:
            stored += 1 + len(names := json.loads(groups))
            kept = stored if names == list(description.groups) else kept + 1
        if trace.samples.shape[1] != len(description.channels):
            raise InputError("these samples are of other channels.")
        for name in arrays.keys() - {"samples"}:
            field = name if name in _FIELDS else f"subject_{name}"
            target, by_subject = getattr(trace, field), field.startswith("subject_")
            if arrays[name].shape[1:] != ((stored,) if by_subject else target.shape[1:]):
                raise InputError("these results are of other channels or elements.")
            columns = np.s_[:, :kept] if by_subject else np.s_[:, ...]
            target[columns] = arrays[name][columns]
        return trace

    @classmethod
    def _without_results(cls, first: int, samples: Singles, description: Description) -> Self:
        count, subjects = len(samples), len(description.elements) + 1 + len(description.groups)
        responses = len(description.names("response"))
        widths = {"f1_hz": (), "measured": (responses,), "predicted": (responses,)}
        results: list[Any] = [
            np.zeros((count, subjects), np.int8)
            if name in _CODES
            else np.full((count, *widths.get(name, (subjects,))), np.nan, np.float32)
            for name in _RESULTS
        ]
        return cls(np.arange(first, first + count), samples, *results)


_FIELDS = tuple(field.name for field in fields(Waveforms))
_RESULTS, _CODES = _FIELDS[2:], ("subject_alarms", "subject_status")
