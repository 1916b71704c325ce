"""Applying a baseline that an operator has asked for."""

import time
from collections.abc import Mapping
from dataclasses import replace

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Estimate
from stiffwatch.storage.baselines import StoredBaseline


def rebase(
    structure: Structure, request: StoredBaseline, last: Estimate, old_factors: Mapping[str, float]
) -> tuple[Monitor, StoredBaseline]:
    """A monitor whose ratios start again from 1, and the record of the change."""
    replaced = {
        name: {"factor": old_factors.get(name, 1.0), "ratio": element.ratio, "sd": element.sd}
        for name, element in last.elements.items()
    }
    current = {name: value["factor"] * value["ratio"] for name, value in replaced.items()}
    factors = current if request.stiffness == "current" else {}
    monitor = Monitor(structure.rebased(factors))
    monitor.carry_over(replace(last, elements={}))
    applied = replace(request, applied_utc=time.time(), sample=last.samples, replaced=replaced)
    return monitor, replace(applied, model=structure.model.fingerprint(), factors=factors)
