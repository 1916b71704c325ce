"""Temperatures from each source to the wire, on real sockets."""

import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from stiffwatch_ingest.block import TimedBlock
from stiffwatch_ingest.records.dated_blocks import dated_blocks
from stiffwatch_ingest.records.files import group_runs
from stiffwatch_ingest.records.temperatures import Temperatures
from stiffwatch_ingest.sources.daq import DaqSource
from stiffwatch_ingest.transport import wire
from stiffwatch_ingest.transport.delivery import Delivery
from stiffwatch_ingest.transport.sender import Destination, Sender
from stiffwatch_ingest.transport.spool import Spool
from tests.ingest.files import hut, npz_record, saved, thermometer
from tests.ingest.sources.test_commands import collecting, linked, rows
from tests.processes import free_port, run, wait_for
from tests.seedlink_server import packet, seedlink_server

NOON = 1_706_702_400.0  # 2024-01-31T12:00:00Z
COUNTED = {"unit": "m/s2", "sensitivity": 1.0}
STRUCTURE = 'name = "hut"\nsample_rate = 100.0\n' + "".join(
    f'[[channels]]\nname = "{name}"\nrole = "{role}"\nunit = "{unit}"\n'
    for name, role, unit in [
        ("air", "temperature", "degC"),
        ("base", "ground", "g"),
        ("roof", "response", "g"),
    ]
)


def readings_in(blocks):
    return [(name, utc - NOON, celsius) for block in blocks for name, utc, celsius in block.readings]


def station(**keys):
    air = thermometer(source="LKO", sensitivity=10.0, offset=-40.0) | keys
    return hut(base=COUNTED | {"source": "HN1"}, roof=COUNTED | {"source": "HN2"}, more=[air])


class Digitizer:
    def __init__(self, server):
        self.server, self.seconds = server, 0
        wait_for(lambda: server.clients == 2)

    def move_until(self, condition):
        def moved():
            for code in "HN1", "HN2":
                self.server.packets.append(packet(f"XX.HUT..{code}", NOON + 900 + self.seconds, [1] * 100))
            self.seconds += 1
            return condition()

        wait_for(moved)

    def measure(self, start, counts, rate=1.0):
        self.server.packets.append(packet("XX.HUT..LKO", NOON + start, counts, rate))


def test_seedlink_gives_a_reading_a_minute_and_each_once_across_a_restart():
    with seedlink_server(port := free_port()) as server:
        with linked(station(), port) as blocks:
            digitizer = Digitizer(server)
            digitizer.measure(0, [500] * 60 + [510] * 30)
            digitizer.move_until(lambda: readings_in(blocks))
        digitizer.measure(90, [530] * 30)
        digitizer.measure(300, [450, 9999, 460], rate=1 / 300)
        with linked(station(), port, blocks[-1].bookmark) as later:
            digitizer.move_until(lambda: len(readings_in(later)) >= 3)
            rows(later, 100 * digitizer.seconds - len(rows(blocks)))
    assert readings_in(blocks + later) == [
        ("air", 29.5, 10),
        ("air", 89.5, 12),
        ("air", 300, 5),
        ("air", 900, 6),
    ]
    assert later[-1].faults["bad_temperatures"] == 1
    assert np.array_equal(rows(blocks + later), np.ones((100 * digitizer.seconds, 2)))


@pytest.mark.parametrize("is_silent", [True, False], ids=["silent", "without a sensitivity"])
def test_motion_does_not_wait_for_a_thermometer(is_silent):
    sensors, faults = station(sensitivity=None, offset=0.0), {} if is_silent else {"bad_temperatures": 1}
    with seedlink_server(port := free_port()) as server, linked(sensors, port) as blocks:
        digitizer = Digitizer(server)
        if not is_silent:
            digitizer.measure(0, [500] * 90)
        digitizer.move_until(lambda: is_silent or (blocks and blocks[-1].faults))
        # A channel is awaited for 60 s.
        wait_for(lambda: sum(map(len, blocks)) == 100 * digitizer.seconds, 30)
    assert blocks[-1].faults == faults and not readings_in(blocks)


def test_daq_takes_thermometers_among_the_motion_or_in_packets_of_their_own():
    more = [thermometer(unit="degF"), thermometer("deck", sensitivity=0.01)]
    sensors = hut(base=COUNTED, roof=COUNTED, more=more)
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        endpoint, socket.linger = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", 0

        def send(values, **header):
            header = {"version": 1, "run": "a", "sample_rate": 100, "type": "float64"} | header
            socket.send_multipart([json.dumps(header).encode(), np.array(values, "<f8").tobytes()])

        with collecting(lambda stop: DaqSource(sensors, endpoint, 60, stop)) as blocks:
            socket.recv()
            for first in range(0, 7000, 1000):
                among = {"channels": ["base", "deck", "roof"], "unit": "mV"}
                send([[1000, 150, 2000]] * 1000, first=first, utc=NOON + first / 100, **among)
                own = {"run": "weather", "channels": ["AIR"], "unit": "°F", "sample_rate": 0.1}
                send([50 + first / 1000 * 3.6], first=first // 1000, utc=NOON + first / 100, **own)
            samples = rows(blocks, 7000)
    assert readings_in(blocks) == [("deck", pytest.approx(29.995), 15), ("air", 25, 15)]
    assert np.array_equal(samples, [[1, 2]] * 7000)
    assert blocks[-1].faults == {} and sum(block.starts_run for block in blocks) == 1


@contextmanager
def service():
    """Stores whatever it is sent. Gives its endpoint, and the header of each block."""
    headers, stop = [], threading.Event()

    def serve():
        stored = 0
        while not stop.is_set():
            if socket.poll(20):
                sender, *parts = socket.recv_multipart()
                header, samples = wire.decode_samples(parts)
                if len(samples) and header.first == stored:
                    headers.append(header)
                    stored += len(samples)
                taken, ended = None if len(samples) else stored, header.ends_stream
                reply = wire.Acknowledgement(stream=header.stream, next=stored, taken=taken, ended=ended)
                socket.send_multipart([sender, wire.encode_reply(reply)])

    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        endpoint, socket.linger = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", 0
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield endpoint, headers
        finally:
            stop.set()
            thread.join()


def replayed(tmp_path, *options):
    """Two records of 200 s, two hours apart."""
    records = [
        npz_record(tmp_path, f"{hour}.npz", 20_000, start=f"2024-01-31T{hour}:00") for hour in (12, 14)
    ]
    times = "11:00", "12:02", "13:00", "13:30", "14:00", "15:00"
    weather = saved(tmp_path, "time,air\n" + "".join(f"2024-01-31 {t},{n}\n" for n, t in enumerate(times)))
    with service() as (endpoint, headers):
        options = "--connect", endpoint, "--spool", tmp_path / "spool", "--speed", "max", *options
        done = run("ingest", "replay", saved(tmp_path, STRUCTURE, "hut.toml"), *records, weather, *options)
    assert done.returncode == 0, done.stderr
    return headers, done.stderr


def test_replay_sends_records_and_readings_under_their_own_dates(tmp_path):
    headers, _ = replayed(tmp_path, "--record-dates")
    assert [header.utc - NOON for header in headers if header.starts_run] == [0, 7200]
    assert {header.first: readings_in([header]) for header in headers if header.readings} == {
        0: [("air", -3600, 0)],
        8192: [("air", 120, 1)],
        20_000: [("air", 3600, 2), ("air", 5400, 3), ("air", 7200, 4)],
    }


def test_replay_moves_the_readings_to_the_present_with_their_records(tmp_path):
    began = time.time()
    headers, said = replayed(tmp_path)
    _, times, values = zip(*(reading for header in headers for reading in header.readings), strict=True)
    assert headers[0].utc > began and values == (0, 1, 3, 4) and list(times) == sorted(times)
    assert np.subtract(times, headers[0].utc)[[0, 1, 3]] == pytest.approx([-3600, 120, 200], abs=1e-3)
    assert "--record-dates" in said


def test_an_undated_record_cannot_be_sent_under_its_own_date(tmp_path):
    files = saved(tmp_path, STRUCTURE, "hut.toml"), npz_record(tmp_path)
    options = "--connect", f"tcp://127.0.0.1:{free_port()}", "--spool", tmp_path, "--record-dates"
    done = run("ingest", "replay", *files, *options)
    assert done.returncode == 2 and "record.npz: --record-dates needs a date" in done.stderr


def test_a_job_that_was_cut_short_sends_each_reading_once(tmp_path):
    whole = TimedBlock(
        np.zeros((20_000, 2)), True, utc=NOON, readings=[("air", NOON + t, 1.0) for t in (5, 90)]
    )

    def cut_short():
        yield whole.rows(0, 1000, 100.0)
        raise InterruptedError

    with service() as (endpoint, headers):
        delivery = Delivery(hut(), Destination(endpoint), tmp_path, 1 << 30)
        with pytest.raises(InterruptedError):
            delivery.finite(cut_short(), "job", np.inf, own_dates=True)
        delivery.finite([whole], "job", np.inf, own_dates=True)
    assert readings_in(headers) == [("air", 5, 1), ("air", 90, 1)]
    assert (headers[1].first, headers[1].utc) == (1000, NOON + 10)


def test_an_unfinished_job_keeps_the_name_that_earlier_releases_gave_it(tmp_path, monkeypatch):
    monkeypatch.setattr(Sender, "send", lambda *_: None)
    delivery = Delivery(hut(), Destination("tcp://127.0.0.1:5555"), tmp_path, 1 << 30)
    assert delivery.finite([], "x", np.inf).name == "job-hut-c4eb0d13daa9.spool"


def test_the_readings_of_a_long_gap_are_thinned_to_fit_a_header(tmp_path):
    sensors = hut(more=[thermometer("é" * 100)])
    runs = group_runs([npz_record(tmp_path, start="2024-01-31T12:00")], sensors)
    utc = NOON - 60 * np.arange(100_000.0)[::-1] - 0.123
    temperatures = Temperatures(utc, np.full((len(utc), 1), -12.3456), [])
    spool = Spool(tmp_path / "a.spool", sensors, 1 << 30)
    spool.append(list(dated_blocks(runs, temperatures, wire.most_readings(sensors.thermometer_names))))
    header, _ = wire.decode_samples(wire.encode_samples(*spool.read(0, 1)[0]))
    spool.close()
    times = [reading[1] for reading in header.readings]
    assert times[0] == utc[0] and times[-100:] == utc[-100:].tolist()
