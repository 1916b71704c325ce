import numpy as np
import pytest

from stiffwatch.estimation.kernel import Rows
from stiffwatch.estimation.subjects import Subjects
from stiffwatch.monitoring.alarms.levels import AlarmRule
from stiffwatch.monitoring.results import Status
from tests.support import example

ROUGH = {"misfit": 0.3, "mass_damping": 0.8, "stiffness_damping": 6e-4}


class Rule:
    """The alarm rule of an example, fed with ratios that stand for some seconds."""

    def __init__(self, kind="bridge", groups=None, **tables):
        self.structure = example(kind, lambda table: table.update(tables))
        self.subjects = Subjects(tuple(self.structure.element_names), groups or {})
        self.rule = AlarmRule(self.structure, self.subjects)

    def hold(self, ratio, seconds=0.8, sd=0.005, shaking=0.0, drift=0.0, **others):
        """The levels by name afterwards. `others` are ratios that differ, with _ for - in their names."""
        names, count = self.subjects.names, round(seconds * self.structure.sample_rate)
        ratios = np.tile([others.get(name.replace("-", "_"), ratio) for name in names], (count, 1))
        status = np.full(ratios.shape, Status.TRACKING, np.int8)
        rows = Rows(ratios, np.full(ratios.shape, sd), status, *[None] * 4)
        levels = self.rule.process(rows, np.tile([shaking / 3, shaking, drift], (count, 1)))
        return dict(zip(names, levels[-1].tolist(), strict=True))


def levels(kind, ratios, sd=0.005, seconds=0.8, **alarms):
    """Of the first element, after each ratio."""
    rule = Rule(kind, **({"alarms": alarms} if alarms else {}))
    return [rule.hold(ratio, seconds, sd)[rule.subjects.names[0]] for ratio in ratios]


def test_warning_below_085_and_critical_below_060():
    assert levels("bridge", [1.0, 0.86, 0.84, 0.61, 0.59, 0.7, 0.9]) == [0, 0, 1, 1, 2, 1, 0]


def test_the_structure_file_sets_other_limits():
    assert levels("shear", [0.84, 0.79, 0.59, 0.54]) == [0, 1, 1, 2]


def test_an_element_may_have_limits_of_its_own():
    assert levels("bridge", [0.89, 0.59], elements={"bent1-lower": {"warning": 0.9}}) == [1, 2]
    assert levels("bridge", [0.89, 0.59], elements={"bent2-lower": {"warning": 0.9}}) == [0, 2]


def test_an_alarm_does_not_flicker_at_its_limit():
    assert levels("bridge", [0.84, 0.86, 0.84, 0.88]) == [1, 1, 1, 0]


@pytest.mark.parametrize("options", [{"sd": 0.1}, {"seconds": 0.025}], ids=["uncertain", "brief"])
def test_a_doubtful_dip_raises_none(options):
    assert levels("bridge", [1.0, 0.75, 1.0], **options) == [0, 0, 0]


def test_the_whole_has_limits_of_its_own():
    found = Rule(alarms={"overall": {"warning": 0.95, "critical": 0.92}}).hold(0.9)
    assert (found["overall"], found["bent1-lower"]) == (2, 0)


def test_softening_that_the_shaking_explains_raises_no_alarm_unless_it_stays():
    rule = Rule()
    assert rule.hold(0.7, shaking=3.0)["overall"] == 0
    assert rule.hold(0.8, seconds=30)["overall"] == 0  # part of it outlasts the shaking
    assert rule.hold(0.7)["overall"] == 1


def test_a_loss_beyond_softening_is_an_alarm_while_it_shakes():
    assert Rule().hold(0.4, shaking=3.0)["overall"] == 2


def test_no_softening_is_excused_at_a_drift_that_cracks_concrete():
    assert Rule().hold(0.7, shaking=3.0, drift=0.01)["overall"] == 1


def test_nor_in_one_element_while_the_others_keep_their_stiffness():
    assert Rule().hold(1.0, shaking=3.0, bent1_lower=0.7, overall=0.93)["bent1-lower"] == 1


def test_later_shaking_does_not_excuse_an_earlier_loss():
    rule = Rule()
    assert [rule.hold(0.75, shaking=shaking)["overall"] for shaking in (0.0, 3.0)] == [1, 1]


@pytest.mark.parametrize(("earlier_dip", "level"), [(1.0, 1), (0.66, 0)], ids=["firm", "soft"])
def test_harmless_events_teach_how_much_this_structure_softens(earlier_dip, level):
    rule = Rule()
    rule.hold(earlier_dip, shaking=3.0)
    rule.hold(1.0, seconds=12)
    assert rule.hold(0.68 if level else 0.61, shaking=3.0)["overall"] == level
    assert Rule().hold(0.68 if level else 0.61, shaking=3.0)["overall"] != level


def test_with_a_rough_model_an_element_needs_the_whole_to_bear_it_out():
    assert Rule(baseline=ROUGH).hold(1.0, bent1_lower=0.5)["bent1-lower"] == 0
    assert Rule(baseline=ROUGH).hold(1.0, bent1_lower=0.5, overall=0.88)["bent1-lower"] == 2


def test_the_elements_of_a_group_share_its_alarm_unless_they_are_surely_sound():
    rule = Rule(groups={"bent1": ("bent1-lower", "bent1-upper")})
    found = rule.hold(1.0, sd=0.03, bent1=0.75, bent1_lower=0.88)
    assert (found["bent1"], found["bent1-lower"], found["bent1-upper"]) == (1, 1, 0)
