"""Poles from the covariances of some signals, by subspace identification. It needs no model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from stiffwatch.spectra import Complexes
from stiffwatch_ingest.block import Floats

BAND = (0.1, 0.3)  # of a sample rate: the poles that are taken from it. The next rate is half as high
HIGHEST = 0.45  # the same, for the top of the record's own rate
LAGS, LEAST_LAGS = 10, 4  # samples in the past, and in the future, that are compared
LEAST_ROWS, MOST_ROWS = 30, 600  # lags times responses, and lags times all channels
SAMPLES_PER_ROW = 3  # fewer leave the covariances near singular
BLOCK = 4096  # windows that are multiplied at a time
HIGHEST_ORDER = 24
STABLE_SHARE = 0.55  # of the model orders, at which a true mode appears
SAME_FREQUENCY, SAME_SHAPE = 0.02, 0.9
ONE_MODE = 0.05  # poles of one shape that are this close in frequency
MOST_DAMPING = 0.3
LEAST_REALNESS = 0.7  # a structure's mode moves its sensors nearly in phase
CHANCE = 1.5  # times the canonical correlation that noise alone reaches


@dataclass(frozen=True)
class Pole:
    """A free vibration that the responses hold."""

    frequency_hz: float
    damping_ratio: float
    shape: Complexes  # in the responses' units
    power: float  # the mean square of the responses that no other pole and no later input explains
    correlation: float = 0.0  # between this vibration and the past, from 0 to 1
    frequency_sd: float = 0.0  # Hz; by this method, the scatter between model orders
    damping_sd: float = 0.0


@dataclass(frozen=True)
class Covariances:
    """Sums of products of windows of 2 × `lags` samples. Those of several stretches can be added."""

    sums: Floats  # a row and a column for each channel of each sample, with the inputs first
    inputs: int
    lags: int
    windows: int

    @classmethod
    def of(cls, inputs: Floats, responses: Floats, lags: int) -> "Covariances":
        """The signals have no mean. `inputs` may have no columns."""
        windows = sliding_window_view(np.hstack([inputs, responses]), 2 * lags, axis=0).transpose(0, 2, 1)
        sums = np.zeros((windows[0].size,) * 2)
        for start in range(0, len(windows), BLOCK):
            block = windows[start : start + BLOCK].reshape(-1, len(sums))
            sums += block.T @ block
        return cls(sums, inputs.shape[1], lags, len(windows))

    def __add__(self, other: "Covariances") -> "Covariances":
        return replace(self, sums=self.sums + other.sums, windows=self.windows + other.windows)


def octaves_of(
    inputs: Floats, responses: Floats, rate: float, lowest_hz: float, top_hz: float
) -> Iterator[tuple[Covariances, float, tuple[float, float]]]:
    """Each with its sample rate, and the band that its poles are taken from."""
    count, both = inputs.shape[1], np.hstack([inputs, responses])
    both = both - both.mean(axis=0)
    usual = max(LEAST_LAGS, min(max(LAGS, LEAST_ROWS // responses.shape[1]), MOST_ROWS // both.shape[1]))
    top = HIGHEST
    while (room := len(both) // (SAMPLES_PER_ROW * 2 * both.shape[1])) >= LEAST_LAGS:
        is_last = room < 2 * LEAST_LAGS or BAND[0] * rate <= lowest_hz
        low, high = lowest_hz if is_last else BAND[0] * rate, min(top * rate, top_hz)
        if low < high:
            yield Covariances.of(both[:, :count], both[:, count:], min(usual, room)), rate, (low, high)
        if is_last:
            break
        both, rate, top = signal.resample_poly(both, 1, 2), rate / 2, BAND[1]


def find_poles(inputs: Floats, responses: Floats, rate: float, lowest_hz: float, top_hz: float) -> list[Pole]:
    """Octave by octave, so that the many poles of high frequency cannot crowd out the first."""
    poles = [
        pole
        for covariances, octave_rate, (low, high) in octaves_of(inputs, responses, rate, lowest_hz, top_hz)
        for pole in stable_poles(covariances, octave_rate)
        if low < pole.frequency_hz < high
    ]
    # The octaves overlap, and a mode whose frequency depends on its amplitude comes as two.
    kept: list[Pole] = []
    for pole in sorted(poles, key=lambda pole: -pole.power):
        if not any(_alike(pole, other, ONE_MODE) for other in kept):
            kept.append(pole)
    return sorted(kept, key=lambda pole: pole.frequency_hz)


def stable_poles(covariances: Covariances, rate: float) -> list[Pole]:
    """Those that recur from one model order to the next, each as the median of its appearances."""
    orders = list(poles_by_order(covariances, rate))
    left = [(order, pole) for order, poles in enumerate(orders) for pole in poles]
    if not left:
        return []
    order_of, frequencies, dampings = np.array([(o, p.frequency_hz, p.damping_ratio) for o, p in left]).T
    shapes = np.array([pole.shape for _, pole in left]).T
    apart = np.abs(np.log(np.divide.outer(frequencies, frequencies)))
    # A heavily damped pole's frequency is less sharp.
    alike = (apart < np.maximum(SAME_FREQUENCY, np.minimum.outer(dampings, dampings) / 2)) & (
        mac(shapes, shapes) > SAME_SHAPE
    )
    rows = len(covariances.sums) // 2
    chance = CHANCE * 2 * np.sqrt(rows / covariances.windows)
    stable: list[Pole] = []
    while True:
        counts = [len(set(order_of[row])) for row in alike]
        members = np.flatnonzero(alike[np.argmax(counts)])
        if max(counts) < STABLE_SHARE * len(orders):
            return stable
        alike[members] = alike[:, members] = False
        pole = _median([left[index][1] for index in members])
        realness = mac(pole.shape[:, None], real_shape(pole.shape)[:, None]).item()
        if realness > LEAST_REALNESS and pole.correlation > min(chance, 0.5):
            stable.append(pole)


def mac(shapes: Complexes | Floats, others: Complexes | Floats) -> Floats:
    """The modal assurance criterion between each two columns: 1 for the same shape."""
    sizes = np.outer(*((np.abs(x) ** 2).sum(axis=0) for x in (shapes, others)))
    return np.asarray(np.abs(shapes.conj().T @ others) ** 2 / (sizes + 1e-300))


def real_shape(shape: Complexes) -> Floats:
    """With 1 as its largest value."""
    return np.asarray((shape / shape[np.abs(shape).argmax()]).real)


def poles_by_order(covariances: Covariances, rate: float) -> Iterator[list[Pole]]:
    """Of orders 2, 4 and so on, by canonical variates: where the past best predicts the future responses."""
    lags, inputs = covariances.lags, covariances.inputs
    index = np.arange(len(covariances.sums)).reshape(2 * lags, -1)
    given, past, future = index[lags:, :inputs].ravel(), index[:lags].ravel(), index[lags:, inputs:].ravel()
    sizes = np.sqrt(covariances.sums.diagonal() / covariances.windows) + 1e-150
    sizes = np.tile(sizes[index].mean(axis=0), 2 * lags)
    scaled = covariances.sums / covariances.windows / np.outer(sizes, sizes) + 1e-9 * np.eye(len(sizes))
    order = np.concatenate([given, past, future])
    # The future responses, less what the future inputs explain, in terms of the past and of what is new.
    left = linalg.cholesky(scaled[np.ix_(order, order)], lower=True)[-len(future) :, len(given) :]
    root = linalg.cholesky(left @ left.T, lower=True)
    predicted = linalg.solve_triangular(root, left[:, : len(past)], lower=True)
    vectors, correlations, _ = linalg.svd(predicted, full_matrices=False)
    responses = len(future) // lags
    for states in range(2, min(max(HIGHEST_ORDER, 2 * responses), len(future) - responses) + 1, 2):
        observability = root @ vectors[:, :states] * correlations[:states]
        values, modal = linalg.eig(linalg.lstsq(observability[:-responses], observability[responses:])[0])
        exponents = np.log(values + 1e-300) * rate
        vibrations = observability @ modal * sizes[future, None]
        weighings = observability * sizes[future, None], np.diag(correlations[:states])
        shares = [_own_share(x @ modal, x) for x in weighings]
        yield [
            Pole(float(abs(s) / (2 * np.pi)), float(-s.real / abs(s)), shape, 2 * power / lags, squared**0.5)
            for s, shape, power, squared in zip(exponents, vibrations[:responses].T, *shares, strict=True)
            if s.imag > 0 and 0 < -s.real < MOST_DAMPING * abs(s)
        ]


def _own_share(columns: Complexes, target: Floats) -> Floats:
    """For each column, the part of the target's sum of squares that the other columns cannot explain."""
    inverse = np.linalg.pinv(columns)
    return np.asarray(
        (np.abs(inverse @ target) ** 2).sum(axis=1) / ((np.abs(inverse) ** 2).sum(axis=1) + 1e-300)
    )


def _median(poles: list[Pole]) -> Pole:
    values = np.array([(p.frequency_hz, p.damping_ratio, p.power, p.correlation) for p in poles])
    frequency, damping, power, correlation = np.median(values, axis=0).tolist()
    shape = min(poles, key=lambda pole: abs(pole.frequency_hz - frequency)).shape
    return Pole(frequency, damping, shape, power, correlation, *values[:, :2].std(axis=0).tolist())


def _alike(one: Pole, other: Pole, within: float) -> bool:
    same_shape = mac(one.shape[:, None], other.shape[:, None]).item() > SAME_SHAPE
    return same_shape and abs(one.frequency_hz / other.frequency_hz - 1) < within
