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
    progress, motions = adaptive.progress[0], len(kf.motion)
    power = quiet = free = possible = direct = stray = 0.0
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        if is_usable(signal, c):
            response = 0.0
            for k in range(motions):
                response += model.output[r, k, VALUE] * kf.free_motion[k]
            for j in range(len(adaptive.inputs)):
                response += model.output[r, motions + j, VALUE] * adaptive.inputs[j]
                possible += adaptive.resonance[r, j] * adaptive.inputs[j] ** 2
                direct += adaptive.direct[r, j] * adaptive.inputs[j] ** 2
            power += signal.power
            quiet += quiet_power(signal, c)
            free += response**2
            stray += (signal.value - response) ** 2
    if quiet == 0:
        return Hold.NO_RESPONSE.value
    progress.free_power += c.review_power_rate * (free - progress.free_power)
    progress.direct_power += c.review_power_rate * (direct - progress.direct_power)
    progress.stray_power += c.review_power_rate * (stray - progress.stray_power)
    progress.possible_power += c.ring_rate * (possible - progress.possible_power)
    if progress.observed < c.warm_up_samples:
        return Hold.STARTING.value

    # The free response allows for a tone at resonance; the possible one, for a stiffness that is far off.
    explained = max(progress.free_power, progress.possible_power)
    _follow_ambient(adaptive, power > quiet and explained < c.still_ground**2 * power, c)
    if power < quiet:
        return Hold.QUIET.value
    if power > c.most_unexplained**2 * explained:
        return Hold.UNEXPLAINED.value
    if power < c.least_response**2 * min(progress.free_power, progress.direct_power):
        return Hold.UNMOVED.value
    return Hold.NONE.value


@inlined
def _follow_ambient(adaptive: AdaptiveState, still_ground: bool, c: Record) -> None:
    """Traffic is measured while the ground is still. At other times it can only be seen to be less."""
    progress = adaptive.progress[0]
    if still_ground or progress.stray_power < progress.ambient_power:
        stray = min(progress.stray_power, len(adaptive.responses) * c.strong_motion**2)
        progress.ambient_power += c.ambient_rate * (stray - progress.ambient_power)
    ambient = c.ambient_margin**2 * progress.ambient_power
    progress.trust = max(1 - ambient / (progress.stray_power + 1e-300), 0.0)
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        if is_usable(signal, c) and (still_ground or signal.misfit < signal.ambient_misfit):
            signal.ambient_misfit += c.ambient_rate * (
                min(signal.misfit, signal.power) - signal.ambient_misfit
            )
