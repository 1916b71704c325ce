import numpy as np
import pytest

from stiffwatch.monitoring.alarms.levels import AlarmRule
from tests.support import example


def levels(kind, ratios, sd=0.005, samples=80, **alarms):
    """The level after each ratio has stood for `samples`."""
    structure = example(kind, lambda table: table.setdefault("alarms", {}).update(alarms))
    ratio = np.repeat(ratios, samples)[:, None] * np.ones(len(structure.element_names))
    return (
        AlarmRule(structure)
        .process(np.log(ratio), np.full(ratio.shape, sd))[samples - 1 :: samples, 0]
        .tolist()
    )


def test_warning_below_085_and_critical_below_060():
    assert levels("bridge", [1.0, 0.86, 0.84, 0.61, 0.59, 0.7, 0.9]) == [0, 0, 1, 1, 2, 1, 0]


def test_the_structure_file_sets_other_limits():
    assert levels("shear", [0.84, 0.79, 0.59, 0.54]) == [0, 1, 1, 2]


def test_an_element_may_have_limits_of_its_own():
    assert levels("bridge", [0.89, 0.59], elements={"bent1-lower": {"warning": 0.9}}) == [1, 2]
    assert levels("bridge", [0.89, 0.59], elements={"bent2-lower": {"warning": 0.9}}) == [0, 2]


def test_an_alarm_does_not_flicker_at_its_limit():
    assert levels("bridge", [0.84, 0.86, 0.84, 0.88]) == [1, 1, 1, 0]


@pytest.mark.parametrize("options", [{"sd": 0.1}, {"samples": 5}], ids=["uncertain", "brief"])
def test_a_doubtful_dip_raises_none(options):
    assert levels("bridge", [1.0, 0.75, 1.0], **options) == [0, 0, 0]
