"""Deciding whether the present motion can teach anything about the stiffness."""

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState, Hold
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.conditioning import is_usable, quiet_power
from stiffwatch.estimation.constants import Record
from stiffwatch.estimation.ekf import Filter
from stiffwatch.estimation.linearisation import Linearised


@inlined
def decide_hold(adaptive: AdaptiveState, kf: Filter, model: Linearised, c: Record) -> int:
    shared, motions = adaptive.shared[0], len(kf.free_motion)
    power = quiet = free = possible = direct = unexplained = 0.0
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        if is_usable(channel, c):
            response = 0.0
            for k in range(motions):
                response += model.output[r, k, VALUE] * kf.free_motion[k]
            for j in range(len(adaptive.inputs)):
                response += model.output[r, motions + j, VALUE] * adaptive.inputs[j]
                possible += adaptive.resonance[r, j] * adaptive.inputs[j] ** 2
                direct += adaptive.direct[r, j] * adaptive.inputs[j] ** 2
            power += channel.power
            quiet += quiet_power(channel, c)
            free += response**2
            unexplained += (channel.value - response) ** 2
    if _is_after_gap(adaptive, c):
        return Hold.GAP.value
    if quiet == 0:
        return Hold.NO_RESPONSE.value
    shared.free_power += c.review_power_rate * (free - shared.free_power)
    shared.direct_power += c.review_power_rate * (direct - shared.direct_power)
    shared.unexplained_power += c.review_power_rate * (unexplained - shared.unexplained_power)
    shared.possible_power += c.ring_rate * (possible - shared.possible_power)
    if shared.observed < c.warm_up_samples:
        return Hold.STARTING.value

    # The free response allows for a tone at resonance; the possible one, for a stiffness that is far off.
    explained = max(shared.free_power, shared.possible_power)
    _follow_ambient(adaptive, power > quiet and explained < c.still_ground**2 * power, c)
    if power < quiet:
        return Hold.QUIET.value
    if power > c.most_unexplained**2 * explained:
        return Hold.UNEXPLAINED.value
    if power < c.least_response**2 * min(shared.free_power, shared.direct_power):
        return Hold.UNMOVED.value
    return Hold.NONE.value


@inlined
def _is_after_gap(adaptive: AdaptiveState, c: Record) -> bool:
    """Whether a bridged gap disturbs all the channels of an input, or all the responses."""
    for j in range(-1, len(adaptive.inputs)):
        ringing = usable = False
        for channel in adaptive.channels:
            if channel.input == j:
                ringing |= channel.ringing > 0 and channel.age > 0
                usable |= is_usable(channel, c)
        if ringing and not usable:
            return True
    return False


@inlined
def _follow_ambient(adaptive: AdaptiveState, still_ground: bool, c: Record) -> None:
    """Traffic is measured while the ground is still. At other times it can only be seen to be less."""
    shared = adaptive.shared[0]
    if still_ground or shared.unexplained_power < shared.ambient_power:
        unexplained = min(shared.unexplained_power, len(adaptive.responses) * c.strong_motion**2)
        shared.ambient_power += c.ambient_rate * (unexplained - shared.ambient_power)
    ambient = c.ambient_margin**2 * shared.ambient_power
    shared.driven = max(1 - ambient / (shared.unexplained_power + 1e-300), 0.0)
    for r in range(len(adaptive.responses)):
        channel = adaptive.channels[adaptive.responses[r]]
        if is_usable(channel, c) and (still_ground or channel.misfit < channel.ambient_misfit):
            channel.ambient_misfit += c.ambient_rate * (
                min(channel.misfit, channel.power) - channel.ambient_misfit
            )
