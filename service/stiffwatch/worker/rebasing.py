"""Applying a baseline that an operator has asked for."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import WHOLE, Structure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Estimate, Status
from stiffwatch.storage.baselines import StoredBaseline


def rebase(
    structure: Structure,
    request: StoredBaseline,
    last: Estimate,
    old_factors: Mapping[str, float],
    executor: Executor | None,
) -> tuple[Monitor, StoredBaseline]:
    """A monitor whose ratios start again from 1, and the record of the change."""
    replaced = {
        name: {"factor": factor_of(old_factors, name), "ratio": element.ratio, "sd": element.sd}
        for name, element in last.elements.items()
    }
    whole = _overall_factor(structure, old_factors)
    replaced[WHOLE] = {"factor": whole, "ratio": last.overall.ratio, "sd": last.overall.sd}
    factors = {}
    if request.stiffness == "current":
        factors = _element_factors(last, old_factors) | {WHOLE: whole * last.overall.ratio}
    monitor = Monitor(structure.rebased(factors), executor=executor)
    monitor.carry_over(replace(last, elements={}))
    applied = replace(request, applied_utc=time.time(), sample=last.samples, replaced=replaced)
    return monitor, replace(applied, model=structure.model.fingerprint(), factors=factors)


def factors_behind(
    tracked: Structure, structure: Structure, factors: Mapping[str, float]
) -> Mapping[str, float]:
    """What the ratios of `tracked` are relative to. A learned baseline may have moved that from `factors`."""
    before, after = (each.baseline.stiffness if each.baseline else {} for each in (structure, tracked))
    if before == after:
        return factors
    moved = {name: factor_of(factors, name) * after[name] / before.get(name, 1.0) for name in after}
    first, now = (natural_modes(each.model, 1).frequencies_hz[0] for each in (structure, tracked))
    return moved | {WHOLE: float(now / first) ** 2}


def factor_of(factors: Mapping[str, float], element: str) -> float:
    """An element that has no factor of its own goes with the whole."""
    return factors.get(element, factors.get(WHOLE, 1.0))


def _overall_factor(structure: Structure, factors: Mapping[str, float]) -> float:
    """Worked out, since an earlier release did not store it."""
    before, after = (
        natural_modes(s.model, 1).frequencies_hz[0] for s in (structure, structure.rebased(factors))
    )
    return float(after / before) ** 2


def _element_factors(last: Estimate, old: Mapping[str, float]) -> dict[str, float]:
    """An unknown element takes its group's ratio. If no part is known, they all go with the whole."""
    if all(part.status == Status.UNKNOWN for part in (*last.elements.values(), *last.groups.values())):
        return {name: old[name] * last.overall.ratio for name in last.elements if name in old}
    ratios = {name: element.ratio for name, element in last.elements.items()}
    for group in last.groups.values():
        unknown = any(last.elements[name].status == Status.UNKNOWN for name in group.elements)
        if unknown and group.status != Status.UNKNOWN:
            ratios |= dict.fromkeys(group.elements, group.ratio)
    return {name: factor_of(old, name) * ratio for name, ratio in ratios.items()}
