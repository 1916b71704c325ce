import numpy as np
import pytest

from stiffwatch import replay
from stiffwatch.monitoring.events.finding import judge
from stiffwatch.monitoring.events.summary import Drift, ElementChange, GroupChange, Summary, Value, describe
from stiffwatch_ingest.records.files import write_record
from tests.support import Rig, example


def change(ratio, alarm="none", sd=0.02, before=1.0, lowest=None, **fields):
    def value(ratio):
        return Value(ratio=ratio, sd=sd, status="unknown" if sd > 0.15 else "tracking")

    fields = {"highest_alarm": alarm, "first_alarm_time": None} | fields
    return ElementChange(
        before=value(before), lowest=value(lowest or ratio), after=value(ratio), alarm=alarm, **fields
    )


def judged(overall, ground=1.0, drift=None, groups=None, **elements):
    summary = Summary(
        seconds=30,
        peak_ground_acceleration=ground,
        peak_ground_velocity=None,
        spectral_accelerations=[],
        peak_drifts=[Drift(place="deck", displacement=0.01, ratio=drift)],
        f1_hz_before=4.0 * overall.before.ratio**0.5,
        f1_hz_lowest=None,
        f1_hz_after=4.0 * overall.after.ratio**0.5,
        overall=overall,
        groups=groups or {},
        elements=elements or {"a": change(1.0)},
        sensor_faults=[],
    )
    judge(summary)
    return summary


def test_a_finding_leads_with_the_whole_and_names_the_elements_that_may_be_as_weak():
    ends = {"a": (0.26, "critical"), "b": (0.22, "critical"), "c": (0.7, "warning"), "d": (0.9, "none")}
    elements = {name: change(*end, sd=0.05, highest_alarm="critical") for name, end in ends.items()}
    summary = judged(change(0.49, "critical"), **elements)
    assert summary.finding.startswith(
        "First frequency 4.00 to 2.80 Hz; about 49% of its stiffness as a whole"
    )
    assert (summary.priority, summary.inspect_first) == ("urgent", "b")
    assert "Inspect b first" in summary.finding
    assert summary.finding.endswith("May be as weak: a. Also in alarm: c. Critical in the shaking: d.")


@pytest.mark.parametrize(
    ("ratio", "sd", "shown"),
    [(0.631, 0.001, "62-64%"), (0.63, 0.006, "62-64%"), (0.5, 0.0, "50-51%"), (0.1, 0.1, "0-30%")],
)
def test_a_range_never_has_equal_ends(ratio, sd, shown):
    whole = change(ratio, "warning", sd=sd)
    assert f"as a whole (95% range {shown})" in judged(whole).finding
    assert describe(whole.after).endswith(f"(95% range {shown})")


def test_no_inspector_is_sent_to_an_element_that_may_be_sound():
    summary = judged(change(0.7, "warning"), a=change(0.5, sd=0.3), b=change(0.9, sd=0.3))
    assert (summary.priority, summary.inspect_first) == ("high", None)
    assert "do not show where" in summary.finding


def test_a_group_stands_for_elements_that_are_unknown():
    bent = GroupChange(**vars(change(0.7, "warning")), elements=["a", "b"])
    halves = {"a": change(0.5, "warning", sd=0.2), "b": change(0.9, "warning", sd=0.3)}
    assert judged(change(0.9), groups={"bent": bent}, **halves).inspect_first == "bent"


def test_of_two_like_losses_that_with_the_drift_comes_first():
    low, high = change(0.5, "critical", drift=1.0), change(0.45, "critical", drift=0.2)
    assert judged(change(0.6, "warning"), low=low, high=high).inspect_first == "low"


@pytest.mark.parametrize(
    ("overall", "shaking", "priority"),
    [
        (change(0.98), {}, "low"),
        (change(0.81, sd=0.07), {}, "medium"),  # not sure enough for an alarm
        (change(0.95, lowest=0.7), {"ground": 4.0}, "medium"),
        (change(0.98), {"drift": 0.01}, "medium"),
        (change(0.98, lowest=0.5, highest_alarm="critical"), {"drift": 0.001}, "medium"),
        (change(0.98, lowest=0.5, highest_alarm="critical"), {"drift": 0.01}, "high"),
        (change(0.98, lowest=0.5, highest_alarm="critical"), {}, "high"),
        (change(0.98, lowest=0.5, highest_alarm="critical"), {"ground": 0.2}, "medium"),
        (change(1.0, sd=0.3), {"ground": 0.2}, "low"),
        (change(0.7, sd=0.2), {"ground": 0.2}, "unknown"),  # light shaking, but it hints at a loss
        (change(1.0, sd=0.3), {}, "unknown"),
        (change(1.0, sd=0.3), {"ground": None}, "unknown"),
    ],
)
def test_the_priority_with_no_alarm_at_the_end(overall, shaking, priority):
    assert judged(overall, **shaking).priority == priority


@pytest.mark.parametrize(("after", "further"), [(0.7, False), (0.62, True)])
def test_an_aftershock_says_what_it_changed(after, further):
    summary = judged(change(after, "warning", before=0.7, alarm_before="warning"))
    assert (summary.priority, summary.further_loss) == ("high", further)
    assert ("No further loss" in summary.finding) != further


def test_a_range_that_allows_for_healing_hides_no_further_loss():
    whole = change(0.62, "warning", before=0.7, alarm_before="warning")
    whole.after = Value(ratio=0.62, sd=0.05, status="holding")
    assert judged(whole).further_loss


def test_a_finding_is_no_surer_than_its_status_or_its_files(tmp_path):
    assert describe(Value(ratio=0.49, sd=0.29, status="unknown")).startswith("an uncertain share")
    tower = example("matrices")
    samples = Rig(tower).noise(30)
    samples[:, 1:] = np.roll(samples[:, 1:], 4, axis=0)  # the responses lag the force
    write_record(tmp_path / "late.csv", tower.sensors, samples)
    result = replay(tower, tmp_path / "late.csv")
    assert result.finding.startswith("Do not trust this result")
    assert result.priority not in ("low", "medium")
