"""What a calibration should tell the engineer, in sentences."""

from collections.abc import Iterator

import numpy as np

from stiffwatch.calibration.excerpt import Excerpt
from stiffwatch.calibration.fit import BaselineFit
from stiffwatch.calibration.initial_guess import ODD_FACTOR
from stiffwatch.model.baseline import ROUGH_MISFIT
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import Estimate, Status
from stiffwatch_ingest.channels import Channel
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import ACCELERATION_UNITS, FORCE_UNITS

ODD_GAIN = 0.15  # no sensor with a calibration sheet is this far off
UNIT_MATCH = 0.25  # how near a gain must be to the ratio of two units for that to be the likely cause
POOR_FIT = 0.5  # share of a channel's power that the model explains
UNCERTAIN_BASELINE = 0.1  # relative standard deviation


def advice(
    structure: Structure, excerpt: Excerpt, fit: BaselineFit, replayed: Estimate, strong: bool
) -> Iterator[Notice]:
    if strong and fit.misfit > ROUGH_MISFIT:
        yield Notice(
            "strong_record",
            "The shaking is strong, and a structure is softer in it, so this baseline may hide a later loss. "
            "Use a weaker record if there is one.",
        )
    for channel, present, gain in zip(structure.sensors.channels, excerpt.present, fit.gains, strict=True):
        if not present:
            yield Notice(
                "channel_not_calibrated",
                f"Channel {channel.name} was not calibrated: it is often missing, stuck or clipped.",
            )
        else:
            yield from _about_gain(channel, float(gain))

    assert structure.baseline
    if not structure.baseline.spectra:
        yield Notice(
            "no_spectra",
            "The record is too short to give spectra, so nothing will check the model's `overall`. "
            "Use one with at least 40 periods of motion.",
        )

    shares = dict(zip(structure.wiring.response_channels, fit.explained, strict=True))
    poor = [structure.channel_names[c] for c, share in shares.items() if share < POOR_FIT]
    if fit.whole_only:
        yield Notice(
            "whole_only",
            "The model does not describe this structure's motion"
            + (f", least of all at {_listed(poor)}" if poor else "")
            + ", so this baseline is for the structure as a whole, and no element will be known. To tell "
            "elements apart, improve the model's supports, foundations and masses, and calibrate again.",
        )
        return
    if poor:
        yield Notice(
            "poor_fit",
            f"The model explains under {POOR_FIT:.0%} of the motion of {_listed(poor)}. Check the model's "
            "supports and masses there, and the sensors' places.",
        )

    for name, group in replayed.groups.items():
        yield Notice(
            "elements_confounded",
            f"These sensors cannot tell {_listed(list(group.elements))} apart, so they are also reported "
            f"together, as {name}. A sensor between them would part them.",
        )
    named = {element for group in replayed.groups.values() for element in group.elements}
    if unseen := [n for n, e in replayed.elements.items() if e.status == Status.UNKNOWN and n not in named]:
        yield Notice(
            "element_unobservable",
            f"These sensors and this model do not show {_listed(unseen)}: a loss there would count only "
            "towards the whole.",
        )
    if uncertain := [
        name
        for e, name in enumerate(structure.element_names)
        if fit.sd[e] > UNCERTAIN_BASELINE and name not in {*named, *unseen}
    ]:
        yield Notice(
            "baseline_uncertain",
            f"This record says little about {_listed(uncertain)}. A longer or broader one would do better.",
        )


def _about_gain(channel: Channel, gain: float) -> Iterator[Notice]:
    remedy = f"The file corrects it with gain = {gain:.4g}"
    if gain < 0:
        yield Notice(
            "channel_reversed",
            f"Channel {channel.name} looks reversed beside the others. {remedy}; check how it is mounted.",
        )
    size = abs(gain)
    if not 1 / ODD_FACTOR < size < ODD_FACTOR:
        units = FORCE_UNITS if channel.role == "force" else ACCELERATION_UNITS
        errors = {unit: abs(np.log(size * to_si / channel.to_si)) for unit, to_si in units.items()}
        nearest = min(errors, key=errors.__getitem__)
        guess = f", as if it were in {nearest} and not {channel.unit}" if errors[nearest] < UNIT_MATCH else ""
        yield Notice(
            "channel_unit",
            f"Channel {channel.name} looks to be in the wrong unit: it reads {size:.3g} times what the "
            f"others imply{guess}. {remedy}; better, correct its unit and calibrate again.",
        )
    elif abs(size - 1) > ODD_GAIN:
        yield Notice(
            "channel_gain",
            f"Channel {channel.name} reads {size:.2f} times what the others imply. {remedy}; check its "
            "sensitivity and its place.",
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
