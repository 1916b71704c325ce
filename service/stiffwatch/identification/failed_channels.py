"""Carrying on without the channels that missed most of a record's motion."""

from dataclasses import replace

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.model.wiring import wire_channels
from stiffwatch.preparation.cleaning import bridged
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

MOST_MISSING = 0.5  # of the motion; stillness before and after it does not count
FAILED = "is constant, or often missing, stuck or clipped"


def motion_shares(filled: Floats) -> Floats:
    """Each sample's share of the motion, with all columns counting alike."""
    energy = ((filled - filled.mean(axis=0)) ** 2 / (filled.var(axis=0) + 1e-300)).sum(axis=1)
    return np.asarray(energy / (energy.sum() + 1e-300))


def without_failed(structure: Structure, values: Floats) -> tuple[Structure, list[int], tuple[Notice, ...]]:
    """The structure without its failed responses, and the columns that it keeps.

    A failed ground channel is overwritten in `values`: the others stand in for it.
    """
    channels, filled = structure.sensors.channels, bridged(values)
    works = (np.ptp(filled, axis=0) > 0) & (motion_shares(filled) @ np.isnan(values) <= MOST_MISSING)
    kept, notices = list(range(len(channels))), []
    for c in np.flatnonzero(~works).tolist():
        name, role = channels[c].name, channels[c].role
        same_input = next((group for group in structure.wiring.input_channels if c in group), ())
        same_role = [other for other, channel in enumerate(channels) if channel.role == role != "force"]
        others = [o for o in same_input if works[o]] or [o for o in same_role if works[o]]
        if not others:
            remedy = ", or add --without-ground" * (role == "ground")
            raise InputError(f"channel {name!r} {FAILED}. Use a record in which it works{remedy}.")
        if role == "response":
            kept.remove(c)
            notices.append(left_out(name))
        else:
            values[:, c] = values[:, others].mean(axis=1)
            outcome = f"its motion is taken from {', '.join(repr(channels[o].name) for o in others)}"
            notices.append(left_out(name, outcome))
    failed = [c for c in range(len(channels)) if c not in kept]
    return without_channels(structure, failed), kept, tuple(notices)


def without_channels(structure: Structure, columns: list[int]) -> Structure:
    kept = [channel for c, channel in enumerate(structure.sensors.channels) if c not in columns]
    sensors = structure.sensors.model_copy(update={"channels": kept})
    return replace(structure, sensors=sensors, wiring=wire_channels(sensors, structure.model))


def left_out(name: str, outcome: str = "it is left out") -> Notice:
    return Notice("channel_left_out", f"channel {name!r} {FAILED}, so {outcome}.")
