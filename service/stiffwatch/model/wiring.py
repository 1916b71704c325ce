"""Which channel measures which input or degree of freedom of the model."""

from dataclasses import dataclass

import numpy as np

from stiffwatch.model.linear import LinearModel
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Channel, Sensors
from stiffwatch_ingest.settings import KeyProblem, suggest


@dataclass(frozen=True)
class Wiring:
    """Channels are given by their position in the structure file, degrees of freedom from 0.

    The inputs are the ground motions and then the forces. Ground channels that drive the same
    supports measure one motion, and so make one input.
    """

    input_channels: tuple[tuple[int, ...], ...]  # for each input, the channels that measure it
    support_motions: Floats  # supports × ground motions: 1 where the motion drives the support
    force_dofs: tuple[int, ...]
    response_channels: tuple[int, ...]
    response_dofs: tuple[int, ...]


def wire_channels(sensors: Sensors, model: LinearModel) -> Wiring:
    def having(role: str) -> dict[int, Channel]:
        return {index: channel for index, channel in enumerate(sensors.channels) if channel.role == role}

    responses, forces = having("response"), having("force")
    if not responses:
        raise KeyProblem("channels", 'none has role = "response". Add a sensor on the structure.')
    motions = _ground_motions(having("ground"), sensors, model)
    support_motions = np.array([[name in driven for driven in motions] for name in model.supports], float)
    return Wiring(
        input_channels=(*map(tuple, motions.values()), *((index,) for index in forces)),
        support_motions=support_motions.reshape(len(model.supports), len(motions)),
        force_dofs=tuple(_dof(index, sensors, model) for index in forces),
        response_channels=tuple(responses),
        response_dofs=tuple(_dof(index, sensors, model) for index in responses),
    )


def _dof(index: int, sensors: Sensors, model: LinearModel) -> int:
    channel, key = sensors.channels[index], sensors.key_of(index)
    if not model.elements:
        if channel.dof is not None or channel.at is not None:
            raise KeyProblem(
                "model", f"{key} has a place, so a [model] table is required. Add it, or remove the places."
            )
        return 0
    if channel.dof is not None:
        if channel.dof > model.size:
            raise KeyProblem(
                f"{key}.dof",
                f"{channel.name!r} is on degree of freedom {channel.dof}, which does not exist. "
                f"Use 1 to {model.size}.",
            )
        return channel.dof - 1
    if channel.at not in model.places:
        remedy = suggest(str(channel.at), model.places) if model.places else "Use `dof` with this kind."
        raise KeyProblem(f"{key}.at", f"the model has no place {channel.at!r}. {remedy}")
    return model.places[str(channel.at)]


def _ground_motions(
    channels: dict[int, Channel], sensors: Sensors, model: LinearModel
) -> dict[frozenset[str], list[int]]:
    """The channels of each ground motion, by the supports that it drives."""
    unclaimed = frozenset(model.supports).difference(*(channel.supports for channel in channels.values()))
    motions: dict[frozenset[str], list[int]] = {}
    for index, channel in channels.items():
        key = f"{sensors.key_of(index)}.supports"
        for name in channel.supports:
            if name not in model.supports:
                raise KeyProblem(key, f"the model has no support {name!r}. {suggest(name, model.supports)}")
        driven = frozenset(channel.supports) or unclaimed
        if not driven:
            raise KeyProblem(key, f"other channels drive every support. Say which {channel.name!r} measures.")
        if any(driven & other and driven != other for other in motions):
            raise KeyProblem(key, "overlaps another channel's list. Make the lists equal, or separate.")
        motions.setdefault(driven, []).append(index)
    if motions and unclaimed and unclaimed not in motions:
        raise KeyProblem(
            "channels",
            f"no ground channel drives {', '.join(sorted(unclaimed))}. "
            "Add each to the `supports` of the nearest ground channel.",
        )
    return motions
