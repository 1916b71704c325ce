"""From a structure and a record to its constant stiffness and damping, as far as the sensors show them."""

import math
from dataclasses import replace

import numpy as np

from stiffwatch.estimation.tuning import Tuning
from stiffwatch.identification.change_checks import with_variation
from stiffwatch.identification.fit_checks import SD_PER_MISFIT, refuse_swapped, with_model_error
from stiffwatch.identification.free_vibration import LEAST_PERIODS, MOST_FORCED, NO_TAIL, find_tail
from stiffwatch.identification.gain_checks import refuse_odd_gains, refuse_odd_slow_motion
from stiffwatch.identification.global_iteration import FilterSolution
from stiffwatch.identification.ground import reconstruct_ground
from stiffwatch.identification.modal import measure_first_mode
from stiffwatch.identification.record import CLEAR_OF_NOISE, Record, RecordSource, offsets, prepared
from stiffwatch.identification.results import Identification, report
from stiffwatch.identification.solution import RATIO_SD, FirstMode, Solution, pooled, scaled_model
from stiffwatch.identification.solving import FIRST_DAMPING, GOOD_FIT, Solver
from stiffwatch.identification.uniqueness import why_not_unique
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Evidence, Status
from stiffwatch.spectra import strongest_hz
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.files import as_runs

NO_FIT = 0.7  # a misfit in the band, at which half the power is unexplained
UNCHECKED_PER_MISFIT = 0.5  # of log `overall`: with no first mode to hold it, a poor fit may be far out
SAME_RATIO_SD = 1e-3  # of an element beside the others, where only the whole is fitted
FIRST_MODE_BAND = 1.5  # times the first frequency: as far as such a model can reconstruct the ground
TAIL_STEP = 1.3  # between the lengths of tail that are tried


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
    structure.require_model("`identify`")
    records = tuple(as_runs(records, structure.sensors))
    if not records or (len(records) > 1 and (harmonic_dof or not structure.wiring.input_channels)):
        raise InputError("give one record or, if every input is measured, one or more.")
    solutions, samples = [], 0
    for source in records:
        with prepared(structure, source, LEAST_PERIODS) as record:
            samples += len(record)
            solver = Solver(record, gain_error, harmonic_dof - 1 if harmonic_dof else None)
            if not harmonic_dof and not structure.wiring.input_channels:
                return _from_tail(solver)
            solution = _with_harmonic(solver) if harmonic_dof else _from_inputs(solver)
            solutions.append(solution.noting(*record.notices))
    return report(structure, samples, pooled(structure, solutions))


def _from_inputs(solver: Solver) -> Solution:
    structure, excerpt = solver.structure, solver.record.strongest()
    band, pole = solver.in_band(measure_first_mode(excerpt))
    answer = with_model_error(solver, solver.refined(band))
    if answer.misfit.worst > GOOD_FIT:
        refuse_odd_gains(solver, band)
        # A bad channel can lead the fit anywhere, and too low a guess does no harm.
        model_hz = float(natural_modes(structure.model, 1).frequencies_hz[0])
        refuse_odd_slow_motion(excerpt, pole.frequency_hz if pole else min(excerpt.peak_hz, model_hz))
    if answer.misfit.worst > GOOD_FIT or len(excerpt) < len(solver.record):
        answer = with_variation(solver, band, answer)
    if pole is None and band.left.whole > NO_FIT:
        raise InputError(
            f"no mode like the model's first stands out, and the model leaves {band.left.whole:.0%} of the "
            "motion unexplained. Check the masses, and the channels' places. If the stiffness changed "
            "meanwhile, use `replay`."
        )
    if pole is None and answer.misfit.whole > GOOD_FIT:
        message = (
            "the record alone shows no clear first mode, so its frequency rests on a model that fits poorly."
        )
        sd = max(answer.common_sd, UNCHECKED_PER_MISFIT * min(answer.misfit.whole, 1.0))
        answer = replace(answer, common_sd=sd).noting(Notice("first_mode_unchecked", message))
    if len(excerpt) < len(solver.record):
        start, stop = np.array([excerpt.start, excerpt.start + len(excerpt)]) / structure.sample_rate
        message = f"the fit is of the strongest part, from {start:.0f} to {stop:.0f} s."
        answer = answer.noting(Notice("part_of_record", message))
    if structure.baseline and structure.baseline.whole_only:
        answer = replace(answer, spectral_overall=_spectral_overall(excerpt))
    return answer


def _spectral_overall(record: Record) -> tuple[float, float] | None:
    """A model that did not fit may have missed the baseline's first mode. The baseline's spectra did not."""
    monitor = Monitor(record.structure)
    monitor.process(record.samples)
    overall = monitor.estimate().overall
    if overall.rests_on != Evidence.SPECTRA or overall.status == Status.UNKNOWN:
        return None
    return math.log(overall.ratio), overall.sd / overall.ratio


def _with_harmonic(solver: Solver) -> Solution:
    structure, record = solver.structure, solver.record
    found = solver.filtered(force_hz=record.peak_hz)
    if record.inputs.size and (not found.converged or solver.misfit(found.parameters).whole > GOOD_FIT):
        # The peak may be a resonance. The force is then the peak of what the measured inputs leave over.
        left = Solver(record, 0.0).filtered().last_run.innovations
        other = solver.filtered(force_hz=strongest_hz(np.nan_to_num(left), structure.sample_rate))
        found = max(found, other, key=lambda fit: (fit.converged, -solver.misfit(fit.parameters).whole))
    if not found.converged:
        raise InputError(
            f"the global iteration did not converge in {len(found.iterations)} passes. Check the "
            "model, and the channels' units and places. If the stiffness changed meanwhile, use `replay`."
        )
    answer = with_model_error(solver, found)
    if not _is_steady(record.strongest(), found.parameters[-1] / structure.sample_rate):
        return answer
    message = (
        "the motion is steady, which hardly tells the damping from the force's phase. Include the force's "
        "start or stop in the record."
    )
    return replace(answer, steady=True).noting(Notice("steady_motion", message))


def _is_steady(record: Record, radians_per_sample: float) -> bool:
    phase = radians_per_sample * np.arange(len(record))
    tone = np.column_stack([np.cos(phase), np.sin(phase), np.ones(len(phase))])
    rest = record.filled - tone @ np.linalg.lstsq(tone, record.filled)[0]
    return bool((rest.std(axis=0) < CLEAR_OF_NOISE * record.response_noise).all())


def _from_tail(solver: Solver) -> Identification:
    structure, record = solver.structure, solver.record
    tail, whole = _best_tail(solver)
    start, top_hz = solver.levelled(whole), math.inf
    if solver.misfit(whole.parameters, tail).worst > GOOD_FIT:  # the filter may have taken the wrong mode
        start = scaled_model(
            structure, strongest_hz(record[tail].strongest().filled, structure.sample_rate), FIRST_DAMPING
        )
    fit = solver.band_fit(start, tail)
    if reason := why_not_unique(solver, whole, tail):
        message = (
            f"a free vibration at these sensors cannot determine the elements: {reason}. Each is given the "
            "whole structure's ratio. Add a ground channel or more response channels, or merge elements."
        )
        answer = with_model_error(solver, fit.solve(solver.gain_error, element_sd=SAME_RATIO_SD), tail)
        answer = replace(answer, whole_only=True).noting(Notice("not_unique", message))
        top_hz = FIRST_MODE_BAND * FirstMode.at(structure, answer.parameters).frequency_hz
    else:
        answer = with_model_error(solver, solver.better(fit.solve(solver.gain_error), whole, tail), tail)
        if answer.misfit.worst > GOOD_FIT:
            refuse_swapped(structure, whole.parameters, answer.misfit.worst)
        if len(set(structure.wiring.response_dofs)) < len(structure.element_names):
            message = (
                "there are fewer sensors than elements and no ground channel. No other structure was found "
                "that fits the tail, but one may exist. Add a channel to be sure."
            )
            answer = answer.noting(Notice("may_not_be_unique", message))
    found, rate = report(structure, len(record), answer.noting(*record.notices)), structure.sample_rate
    centred = replace(record, filled=record.filled - offsets(record.responses[tail]))
    found = reconstruct_ground(structure, solver.modes_at(answer.parameters), centred, found, top_hz)
    return replace(found, tail=(tail.start / rate, tail.stop / rate))


def _best_tail(solver: Solver) -> tuple[slice, FilterSolution]:
    """The shaking may reach into the tail, so shorter ones are tried too. The surest is taken."""
    record, rate = solver.record, solver.structure.sample_rate
    whole = find_tail(record, rate)
    longest, shortest = whole.stop - whole.start, LEAST_PERIODS * round(rate / record.peak_hz)
    best, least_variance = None, math.inf
    for length in np.geomspace(longest, shortest, 1 + math.ceil(math.log(longest / shortest, TAIL_STEP))):
        tail = slice(whole.stop - round(length), whole.stop)
        found = solver.filtered(tail)
        left = solver.misfit(found.parameters, tail)
        # A weak tail only seems to fit, because the noise hides the model's error.
        error = max(left.worst, (record.response_noise / record[tail].filled.std(axis=0)).max())
        variance = found.covariance.diagonal()[:-2].mean() + (SD_PER_MISFIT * error) ** 2
        variance += 0 if found.converged else RATIO_SD**2
        if left.whole < MOST_FORCED and variance < least_variance:
            best, least_variance = (tail, found), variance
        elif best and left.worst < GOOD_FIT:  # a shorter one can only be less sure
            break
    if not best:
        raise InputError(NO_TAIL.format("something still drives the structure while it dies away"))
    return best
