"""Leaving out a channel that disagrees with the model or with its peers, until it agrees again."""

import math

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import AdaptiveState
from stiffwatch.estimation.conditioning import is_settled, is_usable, median, quiet_power
from stiffwatch.estimation.constants import Record


@inlined
def judge_responses(adaptive: AdaptiveState, c: Record) -> None:
    count = 0
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        if is_usable(signal, c):
            adaptive.spare[count] = signal.misfit / (max(signal.power, signal.expected) + 1e-300)
            count += 1
    # With no channel left the prediction is no judge, and they must be able to return.
    limit = max(c.disagreement**2, c.contrast**2 * median(adaptive.spare, count)) if count else math.inf
    for r in range(len(adaptive.responses)):
        signal = adaptive.signals[adaptive.responses[r]]
        level, quiet = max(signal.power, signal.expected), quiet_power(signal, c)
        if is_settled(signal, c) and level > quiet:
            dead = signal.power < quiet and c.wild**2 * signal.power < signal.expected
            usual = c.ambient_misfit_margin**2 * signal.ambient_misfit
            _score(signal, dead or signal.misfit - usual > limit * level, c)


@inlined
def judge_inputs(adaptive: AdaptiveState, c: Record) -> None:
    """Between two channels that differ wildly, the responses have the casting vote."""
    for j in range(len(adaptive.inputs)):
        usable, loudest, quietest = 0, 0.0, math.inf
        power = resonance = 0.0
        for n in range(len(adaptive.signals)):
            signal = adaptive.signals[n]
            if signal.input == j and is_settled(signal, c):
                usable += not signal.disagreeing
                loudest, quietest = max(loudest, signal.power), min(quietest, signal.power)
        for r in range(len(adaptive.responses)):
            if is_usable(adaptive.signals[adaptive.responses[r]], c):
                power += adaptive.signals[adaptive.responses[r]].power
                resonance += adaptive.resonance[r, j]
        implied = power / (resonance + 1e-300)
        split = loudest > c.wild**2 * quietest and resonance > 0
        loud_is_right = implied**2 > loudest * quietest  # nearer to it, as a ratio

        for n in range(len(adaptive.signals)):
            signal = adaptive.signals[n]
            if signal.input != j or not is_settled(signal, c) or loudest < quiet_power(signal, c):
                continue
            is_loud = signal.power**2 > loudest * quietest
            if split and usable < 3:
                signal.strikes = signal.disagreeing = c.probation_reviews * (is_loud != loud_is_right)
            else:
                limit = c.pair_disagreement if usable == 2 and not signal.disagreeing else c.disagreement
                _score(
                    signal, usable > 0 and signal.misfit > limit**2 * max(signal.power, signal.expected), c
                )


@inlined
def _score(signal: Record, disagrees: bool, c: Record) -> None:
    """It takes time either way: the sensor on a breaking element disagrees until the filter follows."""
    signal.strikes = min(signal.strikes + 1, c.probation_reviews) if disagrees else max(signal.strikes - 1, 0)
    if signal.strikes == c.probation_reviews or signal.strikes == 0:
        signal.disagreeing = signal.strikes
