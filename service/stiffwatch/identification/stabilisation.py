"""A stabilisation diagram: the poles of each model order, and which of them the order before had too."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from stiffwatch.identification.subspace import Pole, mac

SAME_FREQUENCY, SAME_DAMPING, SAME_SHAPE = 0.01, 0.3, 0.95  # two shares, and a MAC


@dataclass(frozen=True)
class OrderPoles:
    """The poles of one octave."""

    band_hz: tuple[float, float]
    orders: Mapping[int, list[Pole]]  # by the number of states, rising


@dataclass(frozen=True)
class Point:
    """A pole in the diagram."""

    frequency_hz: float
    damping_ratio: float
    order: int
    stable: bool


def diagram(octaves: Iterable[OrderPoles]) -> Iterator[Point]:
    for octave in octaves:
        for (_, earlier), (order, poles) in pairwise([(0, []), *octave.orders.items()]):
            for pole in poles:
                if octave.band_hz[0] <= pole.frequency_hz < octave.band_hz[1]:
                    stable = any(_is_same(pole, other) for other in earlier)
                    yield Point(pole.frequency_hz, pole.damping_ratio, order, stable)


def _is_same(pole: Pole, other: Pole) -> bool:
    return (
        abs(other.frequency_hz - pole.frequency_hz) < SAME_FREQUENCY * pole.frequency_hz
        and abs(other.damping_ratio - pole.damping_ratio) < SAME_DAMPING * pole.damping_ratio
        and mac(pole.shape[:, None], other.shape[:, None]).item() > SAME_SHAPE
    )
