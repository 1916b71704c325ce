"""Whether the stiffness stayed constant: parts of the record are fitted alone, and compared."""

import math
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from stiffwatch.identification.band_fit import BandSolution
from stiffwatch.identification.failed_channels import motion_shares
from stiffwatch.identification.record import Record
from stiffwatch.identification.solution import FirstMode, Solution
from stiffwatch.identification.solving import GOOD_FIT, Solver
from stiffwatch.ranges import SDS_IN_RANGE, half_width
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

PARTS, LEAST_PART_PERIODS = 4, 5
QUIET_ENDS = 0.001  # of the motion's energy at either end, which holds no evidence of a change
CHANGE = 0.2  # of a log ratio between parts, beyond its range: twice what amplitude does to a real frame
VARIATION = 0.07  # the same, from which the whole structure's is worth a warning


@dataclass(frozen=True)
class _Part:
    """The fit of some rows alone."""

    span: str  # in words
    first_hz: float
    logs: Floats  # of each element's ratio, and of the whole's
    variances: Floats
    fits: bool  # in the band
    fits_closely: bool  # over the whole spectrum

    def apart_from(self, other: "_Part") -> Floats:
        """By how much more than their ranges allow."""
        ranges = [half_width(sd) for sd in np.sqrt(self.variances + other.variances)]
        return np.asarray(np.abs(self.logs - other.logs) - ranges)


def with_variation(solver: Solver, band: BandSolution, answer: Solution) -> Solution:
    """Every real structure softens as it shakes, so only a model that fits can prove a change, and refuse."""
    structure, rate = solver.structure, solver.structure.sample_rate
    fit, first_hz = (
        solver.band_fit(solver.levelled(band)),
        FirstMode.at(structure, answer.parameters).frequency_hz,
    )
    model_hz = FirstMode.at(structure, np.zeros(len(band.parameters))).frequency_hz

    def fitted(rows: slice) -> _Part:
        part = fit.solve(solver.gain_error, rows=rows)
        first = FirstMode.at(structure, part.parameters)
        slopes = np.vstack([np.eye(len(part.parameters))[:-2], 2 * first.frequency_slopes])
        return _Part(
            span=f"from {rows.start / rate:.0f} to {rows.stop / rate:.0f} s",
            first_hz=first.frequency_hz,
            logs=np.append(part.parameters[:-2], 2 * math.log(first.frequency_hz / model_hz)),
            variances=(slopes @ part.covariance @ slopes.T).diagonal(),
            fits=part.left.whole < GOOD_FIT,
            fits_closely=solver.misfit(part.parameters, rows).worst < GOOD_FIT,
        )

    equal, ends = _parts(solver.record, round(LEAST_PART_PERIODS * rate / first_hz))
    parts = list(map(fitted, equal))
    if any(part.fits_closely for part in parts):
        _refuse_change([*map(fitted, ends[:1]), *parts, *map(fitted, ends[1:])], structure.element_names)
    pairs = [pair for pair in combinations(parts, 2) if pair[0].apart_from(pair[1])[-1] > VARIATION]
    if not pairs:
        return answer
    early, late = max(pairs, key=lambda pair: pair[0].apart_from(pair[1])[-1])
    farthest = max(abs(2 * math.log(part.first_hz / first_hz)) for part in (early, late))
    message = (
        f"the stiffness varied: the first frequency is {early.first_hz:.3g} Hz {early.span}, and "
        f"{late.first_hz:.3g} Hz {late.span}. The ranges cover both. Sound structures soften while they "
        "shake, and `replay` tells that from a lasting loss."
    )
    return replace(answer, common_sd=farthest / SDS_IN_RANGE).noting(Notice("stiffness_varied", message))


def _refuse_change(parts: list[_Part], elements: tuple[str, ...]) -> None:
    names = [*elements, "the whole structure"]
    for early, late in combinations([part for part in parts if part.fits], 2):
        apart = early.apart_from(late)
        if apart[e := int(apart.argmax())] > CHANGE:
            before, after = (f"{math.exp(part.logs[e]):.2f} {part.span}" for part in (early, late))
            raise InputError(
                f"the stiffness changed during the record: {names[e]} is {before}, and {after}. "
                "Use `replay`, or --from and --to for a part in which it is constant."
            )


def _parts(record: Record, shortest: int) -> tuple[list[slice], list[slice]]:
    """Equal parts of the motion; and a short one at either end, for a change that comes early or late."""
    energy = np.cumsum(motion_shares(record.filled))
    first, last = np.searchsorted(energy, [QUIET_ENDS, 1 - QUIET_ENDS]).tolist()
    count = min(PARTS, (last - first) // shortest)
    ends = np.linspace(first, last, count + 1).astype(int).tolist()
    parts = [slice(start, stop) for start, stop in pairwise(ends)] if count > 1 else []
    return parts, [slice(first, first + shortest), slice(last - shortest, last)] if count == PARTS else []
