"""Leaving out a channel that disagrees with the model or with its peers, until it agrees again."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState
from stiffwatch.estimation.conditioning import is_settled, is_usable, median, quiet_power
from stiffwatch.estimation.constants import Record


@inlined
def compare_responses(adaptive: AdaptiveState, c: Record) -> None:
    count = 0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        if is_usable(channel, c):
            adaptive.work.to_sort[count] = channel.misfit / (max(channel.power, channel.expected) + 1e-300)
            count += 1
    # With no channel left the prediction is no judge, and they must be able to return.
    typical = median(adaptive.work.to_sort, count) if count and not c.whole_only else math.inf
    limit = max(c.disagreement**2, c.contrast**2 * typical, (c.usual_contrast * c.usual_misfit) ** 2)
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        level, quiet = max(channel.power, channel.expected), quiet_power(channel, c)
        if is_settled(channel, c) and level > quiet:
            dead = channel.power < quiet and c.gross_factor**2 * channel.power < channel.expected
            usual = c.ambient_misfit_margin**2 * channel.ambient_misfit
            _count(channel, dead or channel.misfit - usual > limit * level, c)


@inlined
def compare_inputs(adaptive: AdaptiveState, c: Record) -> None:
    """Between two channels that differ wildly, the responses have the casting vote."""
    for j in range(len(adaptive.inputs)):
        others = _quietest_other_motion(adaptive, j, c)
        usable, loudest, quietest = 0, 0.0, math.inf
        power = resonance = 0.0
        for n in range(len(adaptive.channels)):
            channel = adaptive.channels[n]
            if channel.input == j and is_settled(channel, c):
                usable += not channel.disagreeing
                loudest, quietest = max(loudest, channel.power), min(quietest, channel.power)
        for r in range(len(adaptive.responses)):
            if is_usable(adaptive.channels[adaptive.responses[r]], c):
                power += adaptive.channels[adaptive.responses[r]].power
                resonance += adaptive.resonance[r, j]
        implied = power / (resonance + 1e-300)
        split = loudest > c.gross_factor**2 * quietest and resonance > 0
        loud_is_right = implied**2 > loudest * quietest  # nearer to it, as a ratio

        for n in range(len(adaptive.channels)):
            channel = adaptive.channels[n]
            if channel.input != j or not is_settled(channel, c):
                continue
            if others > c.gross_factor**2 * max(c.gross_factor**2 * channel.power, quiet_power(channel, c)):
                channel.disagreements = channel.disagreeing = c.disagreement_reviews
                continue
            if loudest < quiet_power(channel, c):
                continue
            is_loud = channel.power**2 > loudest * quietest
            if split and usable < 3:
                channel.disagreements = channel.disagreeing = c.disagreement_reviews * (
                    is_loud != loud_is_right
                )
            else:
                limit = c.pair_disagreement if usable == 2 and not channel.disagreeing else c.disagreement
                _count(
                    channel,
                    usable > 0 and channel.misfit > limit**2 * max(channel.power, channel.expected),
                    c,
                )


@inlined
def _quietest_other_motion(adaptive: AdaptiveState, j: int, c: Record) -> float:
    """Supports move much alike, so a ground channel that is still while all the others shake is dead."""
    quietest = math.inf
    for channel in adaptive.channels:
        if j < c.motions and 0 <= channel.input < c.motions and channel.input != j and is_usable(channel, c):
            quietest = min(quietest, channel.power)
    return quietest if math.isfinite(quietest) else 0.0


@inlined
def _count(channel: Record, disagrees: bool, c: Record) -> None:
    """It takes time either way: the sensor on a breaking element disagrees until the filter follows."""
    channel.disagreements = (
        min(channel.disagreements + 1, c.disagreement_reviews)
        if disagrees
        else max(channel.disagreements - 1, 0)
    )
    if channel.disagreements == c.disagreement_reviews or channel.disagreements == 0:
        channel.disagreeing = channel.disagreements
