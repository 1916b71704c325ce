"""From windows of the sound structure to the modes that are to be followed, and what weather does to them."""

import math
from collections.abc import Sequence

import numpy as np

from stiffwatch.ambient.autoregression import Pole
from stiffwatch.ambient.collection import Observation
from stiffwatch.ambient.matching import MOST_COST, cost_of, mac, match
from stiffwatch.ambient.residuals import measured_row
from stiffwatch.ambient.weather import RIDGE, terms_of, weight_of
from stiffwatch.model.baseline import MOST_FOLLOWED, AmbientBaseline, FollowedMode, WeatherEffect
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

SEEDS = 24  # windows whose poles are all tried as modes
RECURRING = 0.6  # of the windows, in which a mode must be found
MOST_SCATTER = 0.012  # of a log frequency, beside the shift of them all
LEAST_REALNESS = 0.8  # a structure's mode moves its sensors nearly in phase, and a machine need not
IN_A_ROW = 2  # windows that share their traffic and weather count for no more than so many
MOST_ABSENT = 0.5  # of the windows, that a channel or a thermometer may lack

Found = list[dict[int, Pole]]  # for each window, by mode


def learn_modes(
    seen: Sequence[Observation], channels: Sequence[str], thermometers: Sequence[str], dated: bool
) -> AmbientBaseline:
    """The modes are not yet paired with the model's."""
    working = np.mean([np.isfinite(window.poles[0].shape) for window in seen], axis=0) > MOST_ABSENT
    seen = [window.of_channels(working) for window in seen]
    shapes, found = _recurring(seen)
    used = np.flatnonzero(np.mean([np.isfinite(w.lagged[:, 0]) for w in seen], axis=0) > MOST_ABSENT)
    terms = [terms_of(window.lagged[used]) for window in seen]
    if len(used):  # a window whose weather is not known would blur the rest
        kept = [n for n, each in enumerate(terms) if each is not None]
        seen, found, terms = [seen[n] for n in kept], [found[n] for n in kept], [terms[n] for n in kept]
    X = np.array(terms) if len(used) else np.zeros((len(seen), 0))
    mean, times = X.mean(axis=0), np.array([window.utc for window in seen])
    weights = weight_of(np.diff(times, prepend=-math.inf))
    fits = [_Fit(shape, [each.get(m) for each in found], X - mean, weights) for m, shape in enumerate(shapes)]
    residuals, sds, raw = (
        np.array([getattr(fit, name) for fit in fits]) for name in ("residuals", "sds", "raw")
    )
    shared, own = _split(residuals, sds)
    seen_terms = (X - mean).T * weights @ (X - mean)
    effect = WeatherEffect(
        thermometers=[thermometers[t] for t in used.tolist()], mean=mean.tolist(), seen=seen_terms.tolist()
    )
    freedom = 1 + np.trace(np.linalg.solve(seen_terms + RIDGE * np.eye(len(mean)), seen_terms))
    return AmbientBaseline(
        channels=[name for name, works in zip(channels, working, strict=True) if works],
        windows=len(seen),
        independent=max(min(len(seen), IN_A_ROW * weights.sum()) / freedom, 1.0),
        start_utc=float(times.min()) * dated,
        end_utc=float(times.max()) * dated,
        scatter=2 * shared,
        whole_scatter=2 * _split(raw, sds)[0],
        modes=[fit.mode(scatter) for fit, scatter in zip(fits, own, strict=True)],
        weather=effect if len(used) else None,
    )


def _recurring(seen: Sequence[Observation]) -> tuple[Floats, Found]:
    """Their shapes, in order of frequency."""
    log_hz, shapes = _seeds(seen)
    for last in (False, False, True):
        found = [match(log_hz, shapes, window.poles)[0] for window in seen]
        hz = [[each[m].frequency_hz if m in each else np.nan for m in range(len(log_hz))] for each in found]
        apart = np.log(hz) - log_hz
        apart -= _median(apart, axis=1)[:, None]
        modes = []
        for m, shape in enumerate(shapes):
            poles, own = [each[m] for each in found if m in each], apart[np.isfinite(apart[:, m]), m]
            if poles and (not last or (len(poles) >= RECURRING * len(seen) and _is_steady(poles, own))):
                aligned = np.array([pole.along(np.nan_to_num(shape))[0] for pole in poles])
                middle = _median(aligned, axis=0)
                modes.append((log_hz[m] + np.median(own), middle / np.linalg.norm(middle)))
        _require_any(modes)
        modes.sort(key=lambda mode: mode[0])
        log_hz, shapes = np.array([hz for hz, _ in modes]), np.array([shape for _, shape in modes])
    return shapes[:MOST_FOLLOWED], [match(log_hz, shapes, window.poles)[0] for window in seen]


def _seeds(seen: Sequence[Observation]) -> tuple[Floats, Floats]:
    """Of the poles of some windows, those that best stand for a pole in most of the others."""
    whole = [window for window in seen if np.isfinite(window.poles[0].shape).all()] or seen
    some = sorted(whole[:: math.ceil(len(whole) / SEEDS)], key=lambda window: len(window.poles))
    typical = some[len(some) // 2].poles
    pattern = np.log([pole.frequency_hz for pole in typical]), np.array([pole.real_shape for pole in typical])
    shifts = [match(*pattern, window.poles)[1] for window in some]
    poles = [pole for window in some for pole in window.poles]
    window_of = np.repeat(range(len(some)), [len(window.poles) for window in some])
    log_hz = np.log([pole.frequency_hz for pole in poles]) - np.array(shifts)[window_of]
    shapes = np.array([pole.real_shape for pole in poles])
    gains, chosen = MOST_COST - cost_of(np.subtract.outer(log_hz, log_hz), mac(shapes, poles)), list[int]()
    while True:
        best = np.column_stack([gains[:, window_of == w].max(axis=1) for w in range(len(some))])
        seed = int(best.sum(axis=1).argmax())
        if np.mean(best[seed] > 0) < RECURRING * 0.75:
            _require_any(chosen)
            return log_hz[chosen], shapes[chosen]
        chosen.append(seed)
        taken = [np.argmax(gains[seed] * (window_of == w)) for w in np.flatnonzero(best[seed])]
        gains[:, taken] = gains[taken] = 0


def _median(values: Floats, axis: int) -> Floats:
    """Of those that are known, or 0 if none is."""
    return np.nanmedian(np.where(np.isnan(values).all(axis, keepdims=True), 0.0, values), axis)


def _require_any(modes: Sequence[object]) -> None:
    if not modes:
        raise InputError(
            "no mode recurs from one window to the next. The motion may be too weak for these sensors: "
            "use records with more traffic or wind."
        )


def _is_steady(poles: list[Pole], apart: Floats) -> bool:
    realness = np.median([abs(np.nansum(pole.shape**2)) / np.nansum(abs(pole.shape) ** 2) for pole in poles])
    scatter = 1.48 * np.median(abs(apart - np.median(apart)))
    return bool(
        realness > 2 * LEAST_REALNESS - 1
        and scatter < max(MOST_SCATTER, 2 * np.median([p.sd for p in poles]))
    )


class _Fit:
    """One mode's regression on the weather. Each window counts by its own error, and outliers for less."""

    def __init__(self, shape: Floats, poles: list[Pole | None], X: Floats, weights: Floats) -> None:
        there = np.array([pole is not None for pole in poles])
        self._poles = [pole for pole in poles if pole]
        rows, whitenings = zip(*(measured_row(pole, shape) for pole in self._poles), strict=True)
        Y, X = np.array(rows), np.column_stack([np.ones(len(X)), X])[there]
        ridge = np.diag([1e-12, *[RIDGE / weights.mean()] * (X.shape[1] - 1)])
        known = np.array([W.any(axis=0) for W in whitenings]) | (Y != 0)
        errors = np.array([[p.sd**2, np.trace(p.along(shape)[1]) + 1e-12] for p in self._poles])
        own = np.minimum(np.median(errors, axis=0) / errors, 1.0)[:, [0, *[1] * len(shape)]] * known
        trust = np.ones(len(Y))
        for _ in range(3):
            self._slopes = np.column_stack(
                [
                    np.linalg.solve(X.T * w @ X + ridge, X.T * w @ y)
                    for w, y in zip(own.T * trust, Y.T, strict=True)
                ]
            )
            missed = Y - X @ self._slopes
            squares = np.array(
                [
                    np.sum((W[1:] @ r) ** 2) / max(len(W) - 1, 1)
                    for W, r in zip(whitenings, missed, strict=True)
                ]
            )
            off = missed[:, 0] ** 2 / (np.median(missed[:, 0] ** 2) + 1e-12) / 16
            trust = 1 / np.maximum(np.maximum(squares / (2.5 * np.median(squares) + 1e-12), off), 1)
        free = len(Y) / max(len(Y) - np.trace(np.linalg.solve(X.T @ X + ridge, X.T @ X)), 1)
        self._shape_scatter = max(math.sqrt(free * np.mean(squares * trust)), 1.0)
        self.residuals, self.sds, self.raw = np.full((3, len(poles)), np.nan)
        self.residuals[there], self.sds[there] = missed[:, 0] * np.sqrt(trust * free), errors[:, 0] ** 0.5
        self.raw[there] = Y[:, 0] - self._slopes[0, 0]

    def mode(self, frequency_scatter: float) -> FollowedMode:
        length = np.linalg.norm(self._slopes[0, 1:])
        self._slopes[:, 1:] /= length
        return FollowedMode(
            frequency_hz=math.exp(self._slopes[0, 0]),
            damping_ratio=float(np.median([pole.damping_ratio for pole in self._poles])),
            shape=self._slopes[0, 1:].tolist(),
            frequency_scatter=frequency_scatter,
            shape_scatter=self._shape_scatter,
            slopes=self._slopes[1:].tolist(),
        )


def _split(residuals: Floats, sds: Floats) -> tuple[float, list[float]]:
    """The scatter of log frequency that the modes share, and each one's own, beyond their known errors."""
    values, variances = np.ma.masked_invalid(residuals), np.ma.masked_invalid(sds**2)
    shared = (values / variances).sum(axis=0) / (1 / variances).sum(axis=0)
    variance = max(float((shared**2 - 1 / (1 / variances).sum(axis=0)).mean()), 0.0)
    # The estimate of a small variance is itself unsure, so a part of the known error is always added.
    own = np.maximum((values**2 - variances).mean(axis=1) - variance, _median(sds**2, axis=1) / 2)
    return math.sqrt(variance), np.sqrt(own).tolist()
