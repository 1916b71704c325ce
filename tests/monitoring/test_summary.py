import numpy as np

from stiffwatch import replay
from stiffwatch.monitoring.events.summary import ElementChange, Summary, Value, describe, judge
from stiffwatch_ingest.records.files import write_record
from tests.support import Rig, example


def test_a_finding_names_the_elements_that_may_be_as_weak():
    def change(ratio, alarm):
        after = Value(ratio=ratio, sd=0.05, status="tracking")
        return ElementChange.model_construct(after=after, alarm=alarm, highest_alarm="critical")

    ends = {"a": (0.26, "critical"), "b": (0.22, "critical"), "c": (0.7, "warning"), "d": (0.9, "none")}
    _, finding = judge(Summary.model_construct(elements={name: change(*end) for name, end in ends.items()}))
    assert finding.startswith("Inspect b first")
    assert finding.endswith("May be as weak: a. Also in alarm: c. Critical in the shaking: d.")


def test_a_finding_is_no_surer_than_its_status_or_its_files(tmp_path):
    assert describe(Value(ratio=0.49, sd=0.29, status="unknown")).startswith("an uncertain share")
    tower = example("matrices")
    samples = Rig(tower).noise(30)
    samples[:, 1:] = np.roll(samples[:, 1:], 4, axis=0)  # the responses lag the force
    write_record(tmp_path / "late.csv", tower.sensors, samples)
    result = replay(tower, tmp_path / "late.csv")
    assert result.finding.startswith("Do not trust this result")
    assert result.priority not in ("low", "medium")
