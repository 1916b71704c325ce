"""The two sources on real sockets, and the commands against a real service."""

import json
import signal
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zmq

from stiffwatch_ingest.channels import sensors_from_table
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.sources.daq import DaqSource
from stiffwatch_ingest.sources.seedlink import SeedLinkSource
from stiffwatch_ingest.transport.spool import Spool
from tests.ingest.files import stationxml
from tests.live import EPOCH, running
from tests.processes import free_port, run, wait_for
from tests.seedlink_server import packet, seedlink_server
from tests.support import EXAMPLES, ROOT, example

CODES = "HN1", "HN2", "HN3", "HN4"
COUNTS = np.random.default_rng(0).integers(-999, 999, (6000, 4))


def sensors_with(*changes):
    channel = {"role": "ground", "unit": "m/s2", "sensitivity": 1.0}
    channels = [channel | {"name": code} | change for code, change in zip(CODES, changes, strict=False)]
    return sensors_from_table({"name": "hut", "sample_rate": 100.0, "channels": channels})


def packets(version=2, step_at=None):
    """Each channel has records of its own length, sent as they are filled."""
    made = []
    for code, counts, size in zip(CODES, COUNTS.T, (100, 50, 200, 125), strict=True):
        for first in range(0, len(counts), size):
            start = EPOCH + first / 100 - 2 * (step_at is not None and first >= step_at)
            made.append(
                (first + size, packet(f"XX.HUT..{code}", start, counts[first:][:size], 100.0, version))
            )
    return [one for _, one in sorted(made, key=lambda pair: pair[0])]


@contextmanager
def collecting(make_source, bookmark=None):
    stop, blocks = threading.Event(), []
    source = make_source(stop)
    thread = threading.Thread(target=lambda: blocks.extend(source(bookmark)))
    thread.start()
    try:
        yield blocks
    finally:
        stop.set()
        thread.join()


def linked(sensors, port, bookmark=None):
    return collecting(lambda stop: SeedLinkSource(sensors, f"127.0.0.1:{port}", "XX.HUT", 60, stop), bookmark)


def rows(blocks, least=0):
    wait_for(lambda: sum(len(block) for block in blocks) >= least)
    return np.concatenate([block.samples for block in blocks])


def publish(server, more):
    assert server.is_streaming.wait(90)
    server.packets += more


@pytest.mark.filterwarnings("ignore")
def test_obspy_reads_the_test_server():
    from obspy import UTCDateTime
    from obspy.clients.seedlink.basic_client import Client

    with seedlink_server(port := free_port(), packets()):
        start = UTCDateTime(EPOCH)
        stream = Client("127.0.0.1", port, 60).get_waveforms("XX", "HUT", "", "HN2", start, start + 60)
    assert [trace.data.tolist() for trace in stream.merge()] == [COUNTS[:, 1].tolist()]


@pytest.mark.parametrize(("v4", "first_number"), [(False, 0), (False, 9000), (True, 9000)])
def test_a_server_that_restarts_and_may_number_anew_loses_and_doubles_nothing(v4, first_number):
    port, every = free_port(), packets(3 if v4 else 2)
    with linked(sensors_with({}, {}, {}, {}), port) as blocks:
        with seedlink_server(port, v4=v4) as server:
            publish(server, every[:101])
            rows(blocks, 2000)
        with seedlink_server(port, every[:200], first_number, v4) as server:
            publish(server, every[200:])
            assert np.array_equal(rows(blocks, 6000), COUNTS)
    assert [block.starts_run for block in blocks].count(True) == 1
    assert blocks[-1].faults["disconnections"] >= 1


def test_it_resumes_from_bookmarks_on_both_sides_of_a_clock_step():
    port, sensors = free_port(), sensors_with({}, {}, {}, {})
    with seedlink_server(port) as server:
        with linked(sensors, port) as blocks:
            publish(server, packets(step_at=3000))
            assert np.array_equal(rows(blocks, 6000), COUNTS)
        for count in (7, 295, 300, 301, 330, 590):
            done = len(rows(blocks[:count]))
            with linked(sensors, port, blocks[count - 1].bookmark) as rest:
                assert np.array_equal(rows(rest, 6000 - done), COUNTS[done:]), count


def test_a_damaged_record_is_counted_and_costs_only_itself():
    port, every = free_port(), packets()
    every[40] = replace(every[40], payload=b"\xff" * 512)
    with seedlink_server(port) as server, linked(sensors_with({}, {}, {}, {}), port) as blocks:
        publish(server, every)
        samples = rows(blocks, 6000)
    assert np.isnan(samples).sum() == len(COUNTS) // sum(p.stream == every[40].stream for p in every)
    assert np.nanmax(np.abs(samples - COUNTS)) == 0
    assert blocks[-1].faults == {"malformed": 1, "gaps": 1}


def test_sensitivity_polarity_and_delay_come_by_hand_or_from_stationxml(tmp_path):
    (xml := tmp_path / "hut.xml").write_text(stationxml(("HN3", 2000, 1.0), ("HN3", 2020, -4000.0)))
    by_hand = {"sensitivity": 2000.0, "polarity": -1, "delay": 0.013}
    sensors = sensors_with({"sensitivity": 1000.0}, by_hand, {"sensitivity": None, "stationxml": str(xml)})
    times, port = np.arange(100) / 100, free_port()
    with seedlink_server(port) as server, linked(sensors, port) as blocks:
        for second in range(5):
            for code, gain, lag in ("HN1", 1000, 0), ("HN2", -2000, 0.013), ("HN3", -4000, 0.00446):
                counts = np.rint(gain * np.sin(6 * np.pi * (times - lag)))
                publish(server, [packet(f"XX.HUT..{code}", EPOCH + second, counts)])
        samples = rows(blocks, 450)[20:]
    assert samples.max() > 0.99
    assert np.ptp(samples, axis=1).max() < 0.004  # 1 ms would give 0.019


def test_counts_with_no_sensitivity_are_refused():
    with seedlink_server(port := free_port()) as server:
        stop, sensors = threading.Event(), sensors_with({"sensitivity": None})
        threading.Thread(target=publish, args=(server, packets())).start()
        with pytest.raises(InputError, match="give channel 'HN1' a `sensitivity`"):
            next(SeedLinkSource(sensors, f"127.0.0.1:{port}", "XX.HUT", 4, stop)(None))
        stop.set()


def test_packets_keep_their_order_through_junk_repeats_a_clock_step_and_a_restart():
    sensors = sensors_with({"sensitivity": 2.0}, {"polarity": -1})
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        endpoint, socket.linger = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", 0

        def send(first, run="a", step=0):
            header = {"version": 1, "run": run, "first": first, "utc": EPOCH + first / 100 + step}
            header |= {"sample_rate": 100, "channels": ["hn2", "spare", "hn1"], "unit": "V", "type": "int32"}
            socket.send_multipart(
                [json.dumps(header).encode(), COUNTS[first:][:10, :3].astype("<i4").tobytes()]
            )

        with collecting(lambda stop: DaqSource(sensors, endpoint, 60, stop)) as blocks:
            socket.recv()
            socket.send(b"junk")
            for first in (0, 20, 10, 10):
                send(first)
            send(30, step=-2)
            send(0, "b")
            samples = rows(blocks, 50)
    assert np.array_equal(samples, COUNTS[[*range(40), *range(10)]][:, [2, 0]] * [0.5, -1])
    assert blocks[-1].faults == {"malformed": 1, "reordered": 2, "repeated": 2, "clock_steps": 1}
    assert sum(block.starts_run for block in blocks) == 2


def test_the_example_publisher_feeds_the_service(start, database, tmp_path):
    recorder = f"tcp://127.0.0.1:{free_port()}"
    with (
        running(database, tmp_path, example("shear")) as service,
        subprocess.Popen([sys.executable, ROOT / "examples/daq_publisher.py", recorder]) as publisher,
    ):
        try:
            options = "--recorder", recorder, "--connect", service.endpoint
            ingest = start("ingest", "daq", EXAMPLES["shear"], *options, stderr=subprocess.PIPE)
            wait_for(lambda: service.get("structures/office/stiffness")["samples"] >= 30)
        finally:
            publisher.kill()
        ingest.send_signal(signal.SIGINT)
        assert ingest.wait() == 0
        assert "Traceback" not in ingest.stderr.read()


def test_ingest_that_is_killed_or_stopped_with_no_service_keeps_every_sample_once(start, tmp_path):
    text = 'name = "hut"\nsample_rate = 100.0\n'
    text += "".join(
        f'[[channels]]\nname = "{c}"\nrole = "ground"\nunit = "m/s2"\nsensitivity = 1\n' for c in CODES
    )
    (structure := tmp_path / "hut.toml").write_text(text)
    port, every, folder = free_port(), packets(), tmp_path / "spool"
    options = "--server", f"127.0.0.1:{port}", "--station", "XX.HUT", "--spool", folder, "--wait", 60
    command = "ingest", "seedlink", structure, *options, "--connect", f"tcp://127.0.0.1:{free_port()}"

    def is_spooled(row):
        return any(COUNTS[row].astype("<f8").tobytes() in file.read_bytes() for file in folder.iterdir())

    with seedlink_server(port) as server:
        ingest = start(*command)
        publish(server, every[:150])
        wait_for(lambda: is_spooled(1500) or is_spooled(1510))
        ingest.kill()
        ingest.wait()
        server.packets += every[150:]
        ingest = start(*command)
        wait_for(lambda: is_spooled(5999) or is_spooled(5998))
        ingest.terminate()
        assert ingest.wait() == 0
    with closing(Spool(next(folder.glob("*.spool")), sensors_with({}, {}, {}, {}), 1 << 30)) as spool:
        spooled = spool.read(0, 10_000)
    assert np.array_equal(np.vstack([samples for _, samples in spooled]), COUNTS)
    assert sum(header.starts_run for header, _ in spooled) == 1


def test_a_channel_that_names_no_stream_is_refused_with_the_remedy():
    done = run("ingest", "seedlink", EXAMPLES["shear"])
    assert done.returncode == 2
    assert "channel 'basement'" in done.stderr and "--station" in done.stderr
