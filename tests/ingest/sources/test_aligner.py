import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stiffwatch_ingest.channels import sensors_from_table
from stiffwatch_ingest.sources import timeline
from stiffwatch_ingest.sources.aligner import Aligner
from stiffwatch_ingest.sources.channel_buffer import Trace
from stiffwatch_ingest.sources.faults import FaultCounter

EPOCH, RATE = 1_700_000_000.0, 200.0
SENSORS = sensors_from_table(
    {
        "name": "s",
        "sample_rate": RATE,
        "channels": [{"name": n, "role": "ground", "unit": "g"} for n in "abc"],
    }
)


def motion(times):
    return np.sin(2 * np.pi * 3.1 * times) + np.sin(2 * np.pi * 7.37 * times)


def recorded(channel, seconds=30, size=200, rate=RATE, true_rate=None, begin=0.0, clock="one"):
    times = begin + np.arange(round(seconds * rate)) / (true_rate or rate)
    return [
        Trace(channel, EPOCH + round(t[0], 4), rate, motion(t), clock, arrived=t[-1])
        for t in np.split(times, range(size, len(times), size))
    ]


def in_order(*channels):
    return sorted((trace for traces in channels for trace in traces), key=lambda trace: trace.arrived)


def stepped(traces, after, by):
    return [replace(p, start=p.start + by) if p.start >= EPOCH + after else p for p in traces]


class Played:
    def __init__(self, traces):
        faults, taken, self.sent_at = FaultCounter(), [], []
        self.aligner = Aligner(SENSORS, 4.0, faults)
        for trace in traces:
            self.aligner.add(trace)
            if fresh := list(self.aligner.take(trace.arrived)):
                taken += fresh
                self.sent_at.append(trace.arrived)
        taken += self.aligner.take(math.inf)
        self.faults = faults.counts
        self.samples = np.concatenate([a.samples for a in taken])
        self.times = np.concatenate([a.utc - EPOCH + np.arange(len(a)) / RATE for a in taken])
        self.runs = sum(a.starts_run for a in taken)
        self.error = np.abs(self.samples - motion(self.times)[:, None])


@given(st.lists(st.integers(40, 300), min_size=3, max_size=3), st.randoms(use_true_random=False))
def test_repeated_overlapping_swapped_and_lost_records_leave_every_other_sample_in_its_place(sizes, random):
    channels, lost = [recorded(n, 8, size) for n, size in enumerate(sizes)], 0
    for traces in channels:
        at = random.randrange(1, len(traces) - 2)
        one, two = traces[at : at + 2]
        match random.choice(["repeat", "overlap", "swap", "lose"]):
            case "repeat":
                traces.append(replace(one, arrived=two.arrived + random.random()))
            case "overlap":
                traces[at] = replace(one, values=np.concatenate([one.values, two.values[:10]]))
            case "swap":
                traces[at] = replace(one, arrived=two.arrived + 0.01)
            case "lose" if traces is not channels[0]:
                lost += len(traces.pop(at).values)
    played = Played(in_order(*channels))
    assert (len(played.samples), played.runs, np.isnan(played.samples).sum()) == (1600, 1, lost)
    assert np.nanmax(played.error) < 1e-4


def test_each_kind_of_disorder_is_counted():
    a, b, c = (recorded(n) for n in range(3))
    a[3], b[9] = replace(a[3], arrived=5.1), replace(b[9], values=motion(9 + np.arange(210) / RATE))
    played = Played(in_order(a, b, c[:20], c[21:], [replace(c[5], arrived=8)]))
    assert played.faults == {"reordered": 1, "overlaps": 1, "gaps": 1, "repeated": 1}


def test_a_slow_clock_another_rate_and_another_phase_stay_aligned():
    slow = recorded(1, 400, 400, true_rate=199.994)  # by the end it is 12 ms behind
    played = Played(in_order(recorded(0, 400, 400), slow, recorded(2, 400, 300, 250.0, begin=0.0013)))
    assert played.error[20:-20].max() < 0.008  # 0.06 ms of drift in a record, and 0.05 of rounding
    assert played.faults == {"drift": 2}


def test_a_rate_that_is_stated_as_measured_is_followed():
    played = Played(in_order(recorded(0, 200), recorded(1, 200, rate=199.994), recorded(2, 200)))
    assert played.error[20:-20].max() < 0.006


def test_a_silent_channel_holds_the_others_only_briefly_and_returns():
    c = recorded(2, 40)
    played = Played(in_order(recorded(0, 40), recorded(1, 40), c[:10], c[30:]))
    assert np.diff(played.sent_at).max() <= 5.01
    assert np.isnan(played.samples).sum(axis=0).tolist() == [0, 0, 4200]  # its first record back is late
    assert played.faults["silences"] == 1


def test_records_longer_than_the_wait_and_a_stalled_link_lose_nothing():
    traces = in_order(recorded(0, 60), recorded(1, 60, 700), recorded(2, 60, 100))
    played = Played([replace(p, arrived=45) if 20 < p.arrived < 45 else p for p in traces])
    assert played.error.max() < 1e-4
    played = Played(in_order(recorded(0, 60), recorded(1, 60, 1400), recorded(2, 60)))
    assert played.error[1400:].max() < 1e-4


def test_a_long_gap_in_all_begins_a_new_run():
    played = Played(in_order(*(recorded(n, 10) + recorded(n, 10, begin=1000) for n in range(3))))
    assert (len(played.samples), played.runs) == (4000, 2)
    assert played.error.max() < 1e-4


@pytest.mark.parametrize("sizes", [(200, 200, 200), (100, 400, 240)])
def test_a_clock_that_steps_back_loses_nothing_and_misaligns_nothing(sizes):
    played = Played(in_order(*(stepped(recorded(n, size=size), 12, -2) for n, size in enumerate(sizes))))
    assert played.samples == pytest.approx(np.tile(motion(np.arange(6000) / RATE), (3, 1)).T)
    assert (played.runs, played.faults) == (2, {"clock_steps": 1})


def test_a_recorder_whose_clock_steps_alone_is_left_out_until_it_steps_forward_again():
    other = stepped(stepped(recorded(2, 40, clock="two"), 10, -2), 28, 2)
    played = Played(in_order(recorded(0, 40), recorded(1, 40), other))
    assert np.nanmax(played.error) < 1e-4
    assert np.isnan(played.samples).sum(axis=0).tolist() == [0, 0, 4200]  # its first record back is late
    assert (played.runs, played.faults["clock_steps"]) == (1, 1)


@pytest.mark.parametrize("error", [-1e6, -5, 1e6])
def test_one_record_with_a_wild_date_costs_only_itself(error):
    a = recorded(0)
    a[10] = replace(a[10], start=a[10].start + error)
    played = Played(in_order(a, recorded(1), recorded(2)))
    assert (len(played.samples), played.runs, np.isnan(played.samples).sum()) == (6000, 1, 200)
    assert np.nanmax(played.error) < 1e-4


def test_a_buffer_that_is_sent_again_is_not_doubled_but_a_clock_set_far_back_is_followed():
    traces = in_order(*(recorded(n, 100) for n in range(3)))
    assert len(Played(traces + [replace(p, arrived=100 + p.arrived / 4) for p in traces]).samples) == 20_000
    played = Played(stepped(traces, 50, -3600))
    assert played.runs == 2
    assert len(played.samples) >= 75 * RATE


def test_memory_is_bounded_while_a_channel_is_awaited(monkeypatch):
    monkeypatch.setattr(timeline, "MOST_VALUES", 20_000)
    line, sent = timeline.Timeline(SENSORS, 4.0, FaultCounter()), 0
    for trace in recorded(0, 600, 1000):
        line.add(replace(trace, arrived=0))
        sent += sum(len(aligned) for aligned in line.take(0))
        assert sum(len(p.values) for p in line.buffers[0].traces) <= 20_000
    assert sent >= 100_000


@given(st.lists(st.integers(20, 600), min_size=3, max_size=3), st.sampled_from([-2.0, -2.0013, -9.0]))
def test_channels_that_show_a_step_at_different_records_never_mix_its_two_sides(sizes, step):
    played = Played(in_order(*(stepped(recorded(n, 20, size), 10.3, step) for n, size in enumerate(sizes))))
    assert np.nanmax(np.nanmax(played.samples, axis=1) - np.nanmin(played.samples, axis=1)) < 1e-3
    assert np.isfinite(played.samples).sum(axis=0).tolist() == [4000] * 3
