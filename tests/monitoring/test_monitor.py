from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stiffwatch import History, InputError, Monitor
from tests.support import damaged_bridge, example


@pytest.fixture(scope="module")
def samples():
    faulty = damaged_bridge().copy()
    faulty[700:900, 4] = np.nan
    faulty[1000, 6] = 30.0
    faulty[1200:1230, :3] = np.nan
    faulty[2200:, 1] = faulty[2200, 1]
    return faulty


def assert_same(found, expected):
    for field in fields(History):
        np.testing.assert_array_equal(getattr(found, field.name), getattr(expected, field.name), field.name)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 3200), max_size=12))
def test_results_depend_neither_on_the_blocks_nor_on_restarts_between_them(bridge, samples, cuts):
    unbroken, monitor, parts = Monitor(bridge), Monitor(bridge), []
    expected = unbroken.process(samples)
    for block in np.split(samples, sorted(cuts)):
        parts.append(monitor.process(block))
        saved, monitor = monitor.checkpoint(), Monitor(bridge)
        monitor.restore(saved)
    assert_same(History.concatenate(parts), expected)
    assert monitor.estimate() == unbroken.estimate()


def test_one_sample_at_a_time_gives_the_same(bridge, samples):
    monitor = Monitor(bridge)
    assert_same(
        History.concatenate([monitor.process(row[None]) for row in samples]), Monitor(bridge).process(samples)
    )


def test_a_damaged_checkpoint_is_refused(bridge):
    saved = bytearray(Monitor(bridge).checkpoint())
    saved[-50] ^= 1
    with pytest.raises(InputError, match="damaged"):
        Monitor(bridge).restore(bytes(saved))


def test_a_checkpoint_survives_new_alarm_limits_but_not_a_new_model(bridge):
    monitor = Monitor(bridge)
    monitor.process(damaged_bridge())
    relimited = Monitor(example("bridge", lambda table: table.update(alarms={"warning": 0.9})))
    relimited.restore(monitor.checkpoint())
    assert relimited.estimate() == monitor.estimate()
    with pytest.raises(InputError, match="changed"):
        Monitor(example("bridge", lambda table: table["model"]["bents"][0].update(height=2.7))).restore(
            monitor.checkpoint()
        )


def test_samples_of_the_wrong_shape_are_refused(bridge):
    with pytest.raises(InputError, match="a column for each of table1"):
        Monitor(bridge).process(np.zeros((11, 200)))


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.integers(0, 3100), st.integers(1, 400), st.integers(0, 10), st.floats()), max_size=8
    )
)
def test_no_values_make_the_estimate_other_than_finite(bridge, faults):
    samples = damaged_bridge().copy()
    for start, length, channel, value in faults:
        samples[start : start + length, channel] += value
    history = Monitor(bridge).process(samples)
    assert np.isfinite([history.ratio, history.sd]).all()
    assert np.isfinite(history.f1_hz).all()


def test_a_checkpoint_restores_no_setting():
    def with_baseline(sd):
        baseline = {"stiffness_sd": {"bent1-lower": sd}, "mass_damping": 0.8, "stiffness_damping": 6e-4}
        return example("bridge", lambda table: table.update(baseline=baseline))

    samples, earlier, later = damaged_bridge(), Monitor(with_baseline(0.01)), Monitor(with_baseline(0.2))
    earlier.process(samples[:1000])
    later.restore(earlier.checkpoint())
    assert earlier.process(samples[1000:1500]).sd[-1, 0] < 0.1
    assert later.process(samples[1000:1500]).sd[-1, 0] > 0.17
