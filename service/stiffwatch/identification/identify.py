"""From a structure and a record to its constant stiffness and damping, with standard deviations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from stiffwatch.estimation.tuning import Tuning
from stiffwatch.identification.batch_filter import BatchFilter
from stiffwatch.identification.fit_checks import check_fit
from stiffwatch.identification.free_vibration import (
    LEAST_PERIODS,
    MOST_FORCED,
    NO_TAIL,
    find_tail,
    forced_share,
)
from stiffwatch.identification.global_iteration import pooled
from stiffwatch.identification.ground import reconstruct_ground
from stiffwatch.identification.record import Record, RecordSource, offsets, prepared
from stiffwatch.identification.results import Identification, report
from stiffwatch.identification.solving import BandFit, Solver
from stiffwatch.identification.uniqueness import require_enough_modes, require_unique
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import as_runs

TAIL_STEP = 1.3  # between the lengths of tail that are tried
TAILS_COMPARED = 2  # the longest that are free


def identify(
    structure: Structure,
    *records: RecordSource,
    harmonic_dof: int | None = None,
    gain_error: float | None = None,
) -> Identification:
    """Each record is a file, or an array as `read_record` gives. The model's stiffness is only a start.

    With `harmonic_dof`, counted from 1, an unknown harmonic force acts there. With neither that nor an
    input channel, the free-vibration tail is used, and the ground motion is reconstructed.
    `gain_error` is the relative standard deviation of each gain: by default 1 %, or none once calibrated.
    """
    if gain_error is None:
        gain_error = 0.0 if structure.baseline else Tuning.uncalibrated_error
    if harmonic_dof is not None and not 1 <= harmonic_dof <= structure.model.size:
        raise InputError(
            f"the force is on degree of freedom {harmonic_dof}. Use 1 to {structure.model.size}."
        )
    records = tuple(as_runs(records, structure.sensors))
    if not records or (len(records) > 1 and (harmonic_dof or not structure.wiring.input_channels)):
        raise InputError("give one record or, if every input is measured, one or more.")
    solutions, samples = [], 0
    for source in records:
        with prepared(structure, source, LEAST_PERIODS) as record:
            solver = Solver(structure, record, harmonic_dof - 1 if harmonic_dof else None)
            if not structure.wiring.input_channels and not harmonic_dof:
                return _from_tail(structure, record, solver, gain_error)
            bands = solver.checked(solver.whole_band(), gain_error)
            solutions.append(check_fit(structure, record, solver, bands))
            samples += len(record.responses)
            found = report(structure, samples, solutions[-1])
    return found if len(solutions) == 1 else report(structure, samples, pooled(solutions, len(found.ratios)))


def _from_tail(structure: Structure, record: Record, solver: Solver, gain_error: float) -> Identification:
    candidates = list(islice(_free_tails(structure, record, solver), TAILS_COMPARED))
    if not candidates:
        raise InputError(NO_TAIL.format("something still drives the structure while it dies away"))
    tail, fit = min(
        candidates,
        key=lambda pair: (not pair[1].solution.converged, pair[1].solution.covariance.diagonal()[:-2].sum()),
    )
    require_enough_modes(
        structure, record, tail, len(solver.modes_at(fit.solution.parameters).frequencies_hz)
    )
    solution = check_fit(structure, record, solver, solver.checked(fit, gain_error, tail), tail)
    found, rate = report(structure, len(record.responses), solution), structure.sample_rate
    found = replace(found, notices=found.notices + require_unique(structure, record, solver, solution, tail))
    centred = replace(record, filled=record.filled - offsets(record.responses[tail]))
    found = reconstruct_ground(structure, solver.modes_at(solution.parameters), centred, found)
    return replace(found, tail=(tail.start / rate, tail.stop / rate))


def _free_tails(structure: Structure, record: Record, solver: Solver) -> Iterator[tuple[slice, BandFit]]:
    """The shaking may reach into the tail, so ever shorter ones are tried."""
    whole, period = find_tail(record, structure.sample_rate), round(structure.sample_rate / record.peak_hz)
    longest, shortest = whole.stop - whole.start, LEAST_PERIODS * period
    for length in np.geomspace(longest, shortest, 1 + math.ceil(math.log(longest / shortest, TAIL_STEP))):
        tail = slice(whole.stop - round(length), whole.stop)
        fit = solver.whole_band(tail)
        maps = BatchFilter(structure, solver.modes_at(fit.solution.parameters)).maps(fit.solution.parameters)
        responses = record.responses[tail] - offsets(record.responses[tail])
        if forced_share(*maps, responses, record.response_noise, period) < MOST_FORCED:
            yield tail, fit
