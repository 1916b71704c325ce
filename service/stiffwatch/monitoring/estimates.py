"""A monitor's arrays as an `Estimate`."""

import math

from stiffwatch.ambient.watch import AmbientWatch
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.held_ratios import HeldRatios
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.results import (
    AlarmLevel,
    Codes,
    ElementEstimate,
    Estimate,
    Evidence,
    GroupEstimate,
    Health,
    Status,
)

HOLD_REASONS = {
    Hold.NONE: None,
    Hold.STARTING: "the filter is starting",
    Hold.NO_INPUT: "no working channel measures the ground motion or force",
    Hold.NO_RESPONSE: "no response channel is working",
    Hold.QUIET: "there is too little motion",
    Hold.UNEXPLAINED: "the motion comes from loads that nothing measures",
    Hold.UNMOVED: "the structure does not feel the measured input",
    Hold.GAP: "samples have just been missing",
    Hold.NO_MODEL: "with no model that fits, only ambient motion shows the stiffness",
}
_LEVELS, _STATUSES, _HEALTHS = tuple(AlarmLevel), tuple(Status), tuple(Health)  # quicker than calling them
_EVIDENCE = tuple(Evidence)


def estimate_of(
    structure: Structure, tracker: Tracker | HeldRatios, ambient: AmbientWatch, alarms: Codes, health: Codes
) -> Estimate:
    latest, subjects = tracker.latest, tracker.subjects
    rate, whole, hold = structure.sample_rate, subjects.whole, tracker.hold
    columns = latest.ratio[0], latest.sd[0], alarms, latest.status[0], tracker.last_learned
    found = [
        ElementEstimate(
            ratio,
            sd,
            _LEVELS[alarm],
            _STATUSES[status],
            last / rate if last >= 0 else None,
            _EVIDENCE[evidence],
        )
        for ratio, sd, alarm, status, last, evidence in zip(
            *(column.tolist() for column in columns), tracker.evidence(), strict=True
        )
    ]
    groups = zip(subjects.groups.items(), found[whole + 1 :], strict=True)
    f1_hz = tracker.baseline_f1_hz * math.sqrt(found[whole].ratio)
    if not structure.has_model and not structure.ambient:
        f1_hz = ambient.modes[0].frequency_hz if ambient.modes else 0.0
    if found[whole].status == Status.TRACKING and ambient.estimator:
        hold = Hold.NONE
    return Estimate(
        structure=structure.name,
        samples=tracker.samples,
        time=max(tracker.samples - 1, 0) / rate,
        f1_hz=f1_hz,
        alarm=AlarmLevel(max(alarms.tolist())),
        elements=dict(zip(structure.element_names, found[:whole], strict=True)),
        channels=dict(zip(structure.channel_names, [_HEALTHS[h] for h in health.tolist()], strict=True)),
        hold_reason=HOLD_REASONS[hold],
        recoveries=tracker.recoveries,
        overall=found[whole],
        groups={name: GroupEstimate(**vars(group), elements=members) for (name, members), group in groups},
        hold=hold.name.lower() if hold else None,
        modes=ambient.modes,
        change=ambient.change,
        ambient=ambient.progress,
    )
