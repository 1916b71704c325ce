"""Writes what a release stores, with that release's own code, into an archive. See README.md."""

import dataclasses
import json
import multiprocessing
import socket
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx2 as httpx
import numpy as np

import stiffwatch
from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.motions import white_noise
from stiffwatch.simulation.sequence import as_inputs
from stiffwatch.simulation.specimen import Specimen

try:
    from stiffwatch_ingest.records.files import write_record
    from stiffwatch_ingest.transport.delivery import Delivery, Destination, TimedBlock
except ImportError:  # 9c46eeb
    from stiffwatch_ingest.delivery import Block, Delivery, Destination, Reading

    from stiffwatch_ingest.records import write_record

    def TimedBlock(samples, starts_run, **more):
        return Reading(Block(samples, starts_run), **more)


EXAMPLES = Path(stiffwatch.__file__).parents[2] / "examples"
COMMAND = [sys.executable, "-m", "stiffwatch"]
EPOCH = 1_700_000_000.0  # long ago, so that no answer but `data_age` depends on the day of the test
OFFICE = "structures/office"


class Rig:
    """A simulated specimen that differs from its file, and the file as `calibrate` writes it."""

    def __init__(self, path, text):
        path.write_text(text)
        written, self.rng = stiffwatch.load_structure(path), np.random.default_rng(0)
        built = written.rebased({name: self.rng.uniform(0.9, 1.1) for name in written.element_names})
        self.specimen, record = Specimen(built, self.rng), path.with_suffix(".csv")
        write_record(record, written.sensors, self.shake(20))
        subprocess.run([*COMMAND, "calibrate", path, record, "--out", path], check=True)
        record.unlink()
        self.structure = stiffwatch.load_structure(path)

    def shake(self, seconds, loss=1.0, peak=0.7):
        self.specimen.weaken(np.asarray(loss))
        motion = white_noise(self.rng, seconds, self.specimen.rate, peak)
        return self.specimen.shake(as_inputs(self.specimen, motion)).samples

    def rest(self, seconds):
        return self.shake(seconds, peak=0.0)

    def model(self):
        structure = self.structure
        return {
            "frequencies_hz": natural_modes(structure.model, 3).frequencies_hz.tolist(),
            "damping": vars(structure.damping),
            "baseline": structure.baseline.model_dump(),
            "channels": [
                {"name": c.name, "gain": c.gain, "noise": c.noise} for c in structure.sensors.channels
            ],
        }


def write_checkpoint(folder):
    rig = Rig(folder / "bridge.toml", (EXAMPLES / "bridge.toml").read_text())
    monitor, truth = stiffwatch.Monitor(rig.structure), [0.5, 1, 1, 1, 1, 0.75]
    monitor.process(np.vstack([rig.shake(6), rig.shake(10, truth)]))
    (folder / "bridge.checkpoint").write_bytes(monitor.checkpoint())
    np.save(folder / "bridge-next.npy", rig.shake(4).astype("f4"))
    return {"model": rig.model(), "estimate": dataclasses.asdict(monitor.estimate()), "truth": truth}


def write_store(folder):
    text = (EXAMPLES / "shear.toml").read_text()
    rig = Rig(folder / "office.toml", text.replace("[alarms]", "[events]\nbefore = 2\nafter = 4\n\n[alarms]"))
    port, endpoint = free_port(), f"tcp://127.0.0.1:{free_port()}"
    webhook = f"http://127.0.0.1:{free_port()}/hook"  # where nothing listens
    options = "--port", str(port), "--listen", endpoint, "--data-dir", "data", "--webhook", webhook
    http = httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1/", trust_env=False, timeout=300)
    readings, sent = multiprocessing.Queue(), []
    delivery = Delivery(rig.structure.sensors, Destination(endpoint, None), folder / "spool", 1 << 30, True)
    ingest = multiprocessing.get_context("fork").Process(
        target=delivery.live, args=(lambda _: iter(readings.get, None),), daemon=True
    )

    def send(*parts):
        count = sum(map(len, sent))
        sent.append(np.vstack(parts))
        readings.put(TimedBlock(sent[-1], not count, utc=EPOCH + count / 100, bookmark=f"after {len(sent)}"))

    def store(*parts):
        send(*parts)
        for _ in range(600):
            time.sleep(0.5)
            with suppress(httpx.TransportError):
                if http.get(f"{OFFICE}/stiffness").json()["samples"] == sum(map(len, sent)):
                    return time.sleep(2)
        raise TimeoutError

    def post(route, **request):
        http.post(route, **request).raise_for_status()

    ingest.start()
    service = subprocess.Popen([*COMMAND, "serve", "office.toml", *options], cwd=folder)
    try:
        store(rig.rest(12), rig.shake(5), rig.shake(9, [1, 0.7, 1]), rig.rest(14))
        post("alarms/1/acknowledge", json={"by": "Operator", "note": "Crew sent"})
        post(f"{OFFICE}/baselines", json={"by": "Operator", "note": "Accepted", "stiffness": "current"})
        outage = rig.rest(20)
        outage[1000:1400, 1] = np.nan
        store(outage, rig.shake(4), rig.shake(9, [1, 1, 0.7]), rig.rest(14))
        store(rig.shake(3), rig.shake(6, [0.45, 1, 1]))
        post(f"{OFFICE}/replays", files={"files": ("run.csv", http.get("events/1/waveforms.csv").content)})
        answers = {route: answer(http.get(route).raise_for_status()) for route in routes(http)}
        service.kill()
        service.wait()
        send(rig.shake(5), rig.rest(14))
        time.sleep(3)
    finally:
        service.kill()
        ingest.kill()
        ingest.join()
    return {
        "model": rig.model(),
        "answers": answers,
        "webhook": webhook,
        "bookmark": f"after {len(sent)}",
        "samples": sum(map(len, sent)),
        "truth": [0.45, 1, 0.7],  # over the operator's baseline
    }


def routes(http):
    yield from ("structures", OFFICE, "alarms", "events", "replays")
    yield from (f"{OFFICE}/{part}" for part in ("stiffness", "channels", "history", "baselines", "recent"))
    yield from (f"{OFFICE}/history?format=csv", "replays/1/account", "replays/1/history.csv")
    for event in http.get("events").json()["events"]:
        yield from (f"events/{event['id']}/{part}" for part in ("account", "waveforms.csv", "history.csv"))


def answer(response):
    return response.json() if "json" in response.headers["content-type"] else response.text


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        recorded = {"bridge": write_checkpoint(folder), "office": write_store(folder)}
        (folder / "recorded.json").write_text(json.dumps(recorded))
        with tarfile.open(Path(__file__).with_name(f"{sys.argv[1]}.tar.xz"), "w:xz", preset=9) as archive:
            archive.add(folder, ".", filter=without_owner)
