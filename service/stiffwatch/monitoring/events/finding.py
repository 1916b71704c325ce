"""From what an event did, to how soon and where to inspect. No finding calls a structure safe."""

import math
from collections.abc import Iterator, Mapping

from stiffwatch.monitoring.alarms.softening import DAMAGING_DRIFT
from stiffwatch.monitoring.events.summary import HARM, PRIORITIES, ElementChange, Priority, Summary, describe
from stiffwatch.monitoring.results import ALARM_WORDS
from stiffwatch.ranges import half_width, ratio_range, rounded_range

LIGHT_SHAKING = 0.5  # m/s² at the ground: under this, motion that showed nothing is no cause for concern
SEVERE_SHAKING = 2.0  # from here, a structure that softened or was not seen whole deserves a look
SOFTENED = 0.85
DOUBTFUL = 0.77  # of `overall` less its sd: it may well be under its limit, even allowing for softening
FURTHER_LOSS = 0.95  # of the ratio before
LEAST_DRIFT_SHARE = 0.25  # of the largest drift: a loss counts for half where the drift was no more

Changes = Mapping[str, ElementChange]


def judge(summary: Summary, over_time: bool = True) -> None:
    """Fills in the priority, the finding, `inspect_first` and `further_loss`."""
    parts = _parts(summary)
    summary.further_loss = _further_loss(summary) if over_time else None
    summary.inspect_first = _first(summary, parts)
    concerns = list(_concerns(summary, parts))
    if change := summary.change:
        summary.inspect_first = summary.inspect_first or change.likeliest
        concerns.insert(0, ("medium", change.describe()))
    least: Priority = "unknown" if summary.notices else "low"
    summary.priority = max(least, *(priority for priority, _ in concerns), key=PRIORITIES.index)
    doubts = [notice.message for notice in summary.notices]
    sentences = [*doubts, _as_a_whole(summary), *(sentence for _, sentence in concerns)]
    summary.finding = " ".join(filter(None, sentences))


def _parts(summary: Summary) -> dict[str, ElementChange]:
    """The finest that the sensors resolve: a group stands for its elements, unless each is known."""
    parts: dict[str, ElementChange] = dict(summary.elements)
    for name, group in summary.groups.items():
        if any(parts[element].after.status == "unknown" for element in group.elements):
            parts = {other: part for other, part in parts.items() if other not in group.elements} | {
                name: group
            }
    return parts


def _all(summary: Summary) -> list[ElementChange]:
    return [*summary.elements.values(), *summary.groups.values(), *filter(None, [summary.overall])]


def _concerns(summary: Summary, parts: Changes) -> Iterator[tuple[Priority, str]]:
    """Each with the least priority that it calls for."""
    ground, whole = summary.peak_ground_acceleration, summary.overall
    light = ground is not None and ground < LIGHT_SHAKING
    drift = max((drift.ratio for drift in summary.peak_drifts if drift.ratio is not None), default=None)
    unseen = [name for name, part in parts.items() if part.lowest is None or part.after.status == "unknown"]
    if alarms := {change.alarm for change in _all(summary)} - {"none"}:
        again = "No further loss in this shaking. " * (
            summary.further_loss is False and any(change.alarm_before != "none" for change in _all(summary))
        )
        yield "urgent" if "critical" in alarms else "high", again + _where(summary, parts)
    elif passed := {change.highest_alarm for change in _all(summary)} - {"none"}:
        level = "critical" if "critical" in passed else "warning"
        grave = level == "critical" and (not light if drift is None else drift > DAMAGING_DRIFT)
        yield "high" if grave else "medium", _recovery(summary, parts, level)
    elif whole is None or whole.lowest is None or whole.after.status == "unknown":
        fell = whole is not None and whole.after.ratio < SOFTENED * whole.before.ratio
        if light and not summary.notices and not fell:
            yield "low", "The shaking was light, and did not show the stiffness."
        else:
            yield "unknown", "The stiffness could not be determined: inspect as usual."
    else:
        yield "low", _no_alarm(parts, unseen)
        softened = ratio_range(whole.lowest.ratio, whole.lowest.sd)[0] < SOFTENED
        highest = (ratio_range(part.after.ratio, part.after.sd)[1] for part in parts.values())
        if summary.ambient_baseline and min([whole.after.ratio, *highest]) < HARM:
            yield "medium", "That may be softening or weather: more ambient motion will show if it lasts."
        elif whole.after.ratio - whole.after.sd < DOUBTFUL:
            yield "medium", "A loss is likely but not sure, so inspect it in turn."
        elif (ground or 0) > SEVERE_SHAKING and (softened or unseen):
            yield "medium", "The shaking was severe, so inspect it in turn."
        elif (drift or 0) > DAMAGING_DRIFT:
            yield "medium", f"Its drift of {drift:.1%} can crack concrete, so inspect it in turn."


def _as_a_whole(summary: Summary) -> str:
    whole = summary.overall
    if whole is None or whole.after.status == "unknown":
        return ""
    low, high = rounded_range(whole.after.ratio, whole.after.sd)
    before, after = f"{summary.f1_hz_before:#.3g}", f"{summary.f1_hz_after:#.3g}"
    return (
        f"First frequency {after if before == after else f'{before} to {after}'} Hz; about "
        f"{whole.after.ratio:.0%} of its stiffness as a whole (95% range {100 * low:.0f}-{high:.0%})."
    )


def _first(summary: Summary, parts: Changes) -> str | None:
    """Of the parts that have surely lost stiffness, that with the most loss and drift together."""
    lasting = any(change.alarm != "none" for change in _all(summary))
    whole = min(summary.overall.after.ratio, 1.0) if summary.overall else 1.0
    most_drift = max((part.drift or 0.0 for part in parts.values()), default=0.0)
    scores = {}
    for name, part in parts.items():
        value = part.after if lasting else part.lowest or part.after
        highest = ratio_range(value.ratio, value.sd)[1]
        alarmed = (part.alarm if lasting else part.highest_alarm) != "none"
        if highest < (1.0 if alarmed else whole if lasting else 0.0):
            share = 1.0 if part.drift is None or not most_drift else part.drift / most_drift
            loss = -math.log(value.ratio + value.sd) * max(share, LEAST_DRIFT_SHARE) ** 0.5
            scores[name] = alarmed or value.status == "unknown", loss  # the deepest losses have wide ranges
    return max(scores, key=scores.__getitem__, default=None)


def _where(summary: Summary, parts: Changes) -> str:
    if not (name := summary.inspect_first):
        measured = [drift for drift in summary.peak_drifts if drift.displacement]
        largest = max(measured, key=lambda drift: (drift.ratio or 0, drift.displacement), default=None)
        return "The sensors do not show where the loss lies." + (
            f" The drift was largest at {largest.place}." if largest and len(measured) > 1 else ""
        )
    first = parts[name].after
    lists: dict[str, list[str]] = {"May be as weak": [], "Also in alarm": [], "Critical in the shaking": []}
    for other, part in sorted(parts.items(), key=lambda item: item[1].after.ratio):
        if other != name and part.alarm != "none":
            # Where ranges overlap, the data do not say which is weakest, so the finding must not either.
            overlaps = part.after.ratio - first.ratio < half_width(part.after.sd + first.sd)
            lists["May be as weak" if overlaps else "Also in alarm"].append(other)
        elif other != name and part.highest_alarm == "critical":
            lists["Critical in the shaking"].append(other)
    others = "".join(f" {label}: {_listed(names)}." for label, names in lists.items() if names)
    return f"Inspect {name} first: it has {describe(first)}.{others}"


def _recovery(summary: Summary, parts: Changes, level: str) -> str:
    if not (name := summary.inspect_first):
        return f"It passed its {level} limit in the shaking, and recovered."
    return (
        f"Inspect {name} first: it passed its {parts[name].highest_alarm} limit in the shaking, "
        f"and ended with {describe(parts[name].after)}."
    )


def _no_alarm(parts: Changes, unseen: list[str]) -> str:
    seen = {name: part.after for name, part in parts.items() if name not in unseen}
    if not seen:
        return "No alarm. The sensors show the structure only as a whole, and could miss a local loss."
    weakest = min(seen, key=lambda name: seen[name].ratio)
    missed = f" The sensors could miss a loss in {_listed(unseen)}." * bool(unseen)
    return f"No alarm. {weakest} is lowest, with {describe(seen[weakest])}.{missed}"


def _further_loss(summary: Summary) -> bool | None:
    seen = [change for change in _all(summary) if change.lowest and change.after.status != "unknown"]
    if not seen or summary.notices:
        return None
    return any(  # the range at rest allows for healing, which must not hide what the shaking did
        change.after.ratio + min(change.after.sd, (change.lowest or change.after).sd)
        < FURTHER_LOSS * change.before.ratio
        or ALARM_WORDS.index(change.alarm) > ALARM_WORDS.index(change.alarm_before)
        for change in seen
    )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
