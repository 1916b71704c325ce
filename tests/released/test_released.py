"""What users stored with an earlier release opens whole."""

import csv
import dataclasses
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from stiffwatch import Monitor, load_structure
from stiffwatch.api.notifications import webhooks
from stiffwatch.model.modes import natural_modes
from stiffwatch.monitoring import checkpoint
from stiffwatch.storage import commits, notifications
from stiffwatch.storage.checkpoints import QUICK
from stiffwatch.storage.database import open_folder
from tests.live import Bench, running
from tests.processes import wait_for
from tests.receiver import receiver
from tests.support import true_overall

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
MAY_DIFFER = {"data_age", "version"}  # they go by today's date, and today's release
# Fields that checkpoints have given up on purpose: settings, and what is worked out afresh.
NO_LONGER_STORED = {
    "screen.channels.impossible",
    *(f"tracker.{name}_noise" for name in ("channel", "input", "load")),
    *(f"tracker.channels.{name}" for name in ("input", "least_noise", "most_noise", "scale")),
    *(f"tracker.parameters.{name}" for name in ("baseline_variance", "freedom", "highest", "lowest")),
    *(f"tracker.parameters.{name}" for name in ("amplification", "visible_amplification")),
    *(f"tracker.parameters.{name}" for name in ("lasting_variance", "visible", "visible_sd")),
    "tracker.latest_f1_hz",  # it follows from `overall`
    "tracker.parameters.last_learned",  # the elements' are in `tracker.subjects`, and the damping needs none
}
TOLERANCE = 0.05  # on a ratio that today's estimator has worked on


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name.partition(".")[0])
def recorded(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return json.loads((tmp_path / "recorded.json").read_text())


@pytest.fixture
def office(recorded, tmp_path):
    return load_structure(tmp_path / "office.toml")


@pytest.fixture
def store(recorded, tmp_path, monkeypatch):
    monkeypatch.setattr(notifications, "KEPT_SECONDS", 1e10)  # as if the upgrade came within a week
    with open_folder(tmp_path / "data") as database:
        yield database


def differences(old, new, place=""):
    """Where `new` lacks a value of `old`, or has another. It may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key not in new:
                yield f"{place}/{key} is gone"
            elif key not in MAY_DIFFER:
                yield from differences(old[key], new[key], f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif new != (pytest.approx(old, rel=1e-9) if isinstance(old, float) and new != old else old):
        yield f"{place} was {old!r:.200}, and is {new!r:.200}"


def columns(text):
    return {name: values for name, *values in zip(*csv.reader(text.splitlines()), strict=True)}


def fields(arrays):
    """The content of each array, and of each field of a record, that is not all zeros."""
    found = {}
    for name, array in arrays.items():
        if array.dtype.names:
            found |= fields({f"{name}.{field}": array[field] for field in array.dtype.names})
        elif array.any():
            found[name] = array
    return found


def begins_with(new, old):
    """An array by subject has grown, since `overall` and the groups come after the elements."""
    return new.ndim == old.ndim and new[tuple(map(slice, old.shape))].tobytes() == old.tobytes()


def check_readings(old, new, gains):
    """The release divided live plots by the fitted gains. Checks today's beside them, and takes both out."""
    for kind in ("inputs", "responses"):
        for name, curve in old[kind].items():
            for key in curve.keys() & {"measured", "predicted"}:
                was, now = (np.array(each[kind][name].pop(key), float) for each in (old, new))
                np.testing.assert_allclose(now, gains[name] * was, atol=2e-4 * np.nanmax(np.abs(was)))
            assert curve.pop("fit", None) == pytest.approx(new[kind][name].get("fit"))


@pytest.mark.parametrize("name", ["office", "bridge"])
def test_a_calibrated_file_gives_the_same_model(recorded, tmp_path, name):
    structure = load_structure(tmp_path / f"{name}.toml")
    model = {
        "frequencies_hz": natural_modes(structure.model, 3).frequencies_hz.tolist(),
        "damping": vars(structure.damping),
        "baseline": structure.baseline.model_dump(),
        "channels": [vars(channel) for channel in structure.sensors.channels],
    }
    assert list(differences(recorded[name]["model"], model)) == []


def test_a_monitor_goes_on_from_its_checkpoint(recorded, tmp_path):
    monitor, bridge = Monitor(load_structure(tmp_path / "bridge.toml")), recorded["bridge"]
    monitor.restore((tmp_path / "bridge.checkpoint").read_bytes())
    assert list(differences(bridge["estimate"], dataclasses.asdict(monitor.estimate()))) == []
    history = monitor.process(np.load(tmp_path / "bridge-next.npy"))
    assert np.abs(history.ratio - bridge["truth"]).max() < TOLERANCE
    assert (history.alarms == [2, 0, 0, 0, 0, 1]).all()


def test_no_field_of_a_checkpoint_is_lost_by_accident(office, store):
    """A field that `restore` does not find keeps its starting value, and most would show in no result."""
    with store.reading() as connection:
        old = commits.load(connection, office.name).checkpoint
    Bench(office, store).store()
    with store.reading() as connection:
        new = commits.load(connection, office.name).checkpoint
    before, after = (
        fields({**checkpoint.unpack(monitor)[0], **checkpoint.unpack(detector)[0]})
        for monitor, detector in ((old.monitor, old.detector), (new.parts[QUICK], new.detector))
    )
    lost = {name for name, was in before.items() if not any(begins_with(now, was) for now in after.values())}
    assert not (unexplained := lost - NO_LONGER_STORED), " ".join(sorted(unexplained))


def test_the_api_gives_all_that_it_gave(recorded, office, store, tmp_path):
    answers, gains = recorded["office"]["answers"], {c.name: c.gain for c in office.sensors.channels}
    going_on = answers["events"]["events"][0]  # today's code takes it up, and sums it up anew
    with running(store, tmp_path / "spool", office) as service:
        wait_for(lambda: service.get(f"events/{going_on['id']}")["summary"]["overall"])
        finding = service.get(f"events/{going_on['id']}")["summary"]["finding"]
        assert finding.endswith(going_on["summary"]["finding"])
        going_on["summary"]["finding"] = answers[f"events/{going_on['id']}/account"]["summary"]["finding"] = (
            finding
        )
        for route, old in answers.items():
            reply = service.http.get(f"/api/v1/{route}").raise_for_status()
            old, new = (columns(old), columns(reply.text)) if isinstance(old, str) else (old, reply.json())
            if route == "structures/office/recent":
                check_readings(old, new, gains)
            assert list(differences(old, new, route))[:10] == []
        for route in ("events/1", "replays/1"):
            assert "storey2" in service.text(f"{route}/report.html")


def test_the_spool_ends_the_open_event_and_known_damage_stays(recorded, office, store, tmp_path):
    recorded, bookmarks = recorded["office"], []
    old_events, old_alarms = (recorded["answers"][name][name] for name in ("events", "alarms"))
    (provisional,) = (alarm for alarm in old_alarms if alarm["state"] == "provisional")
    assert [event["ended"] for event in old_events] == [False, True, True]

    with running(store, tmp_path / "spool", office) as service:
        delivery = dataclasses.replace(service.delivery(office), simulated=True)
        delivery.live(lambda bookmark: bookmarks.append(bookmark) or [])
        stiffness, channels = (service.get(f"structures/office/{part}") for part in ("stiffness", "channels"))
        events, alarms = service.get("events")["events"], {alarm["id"]: alarm for alarm in service.alarms()}
        points = service.get("structures/office/history")["points"]
        factors = service.get("structures/office/baselines")["baselines"][0]["factors"]
        samples = columns(service.text(f"events/{events[0]['id']}/waveforms.csv"))["roof"]

    assert (bookmarks, stiffness["samples"], channels["gaps"]) == (
        [recorded["bookmark"]],
        recorded["samples"],
        0,
    )
    assert [alarm["message"] for alarm in alarms.values() if alarm["kind"] == "system"] == []
    for elements in (
        stiffness["elements"],
        {n: e["after"] for n, e in events[0]["summary"]["elements"].items()},
    ):
        ratios = [elements[name]["ratio"] for name in office.element_names]
        assert ratios == pytest.approx(recorded["truth"], abs=TOLERANCE)

    assert (points[0]["overall"], points[-1]["overall"]["ratio"]) == (
        None,
        pytest.approx(true_overall(office.rebased(factors), recorded["truth"]), abs=TOLERANCE),
    )
    assert (events[0]["id"], events[0]["ended"]) == (old_events[0]["id"], True)
    began = {name: {"before": e["before"]} for name, e in old_events[0]["summary"]["elements"].items()}
    assert list(differences(began, events[0]["summary"]["elements"])) == []
    assert list(differences(old_events[1:], events[1:])) == []
    earlier = columns(recorded["answers"][f"events/{events[0]['id']}/waveforms.csv"])["roof"]
    assert samples[: len(earlier)] == earlier
    assert len(samples) > len(earlier) + 500
    assert np.isfinite(np.array(samples, float)).all()

    assert (alarms[provisional["id"]]["state"], alarms[provisional["id"]]["level"]) == (
        "confirmed",
        "critical",
    )
    settled = [alarm for alarm in old_alarms if alarm is not provisional]
    assert list(differences(settled, [alarms[alarm["id"]] for alarm in settled])) == []


def test_undelivered_posts_are_delivered(recorded, office, store, tmp_path):
    alarms = recorded["office"]["answers"]["alarms"]["alarms"]
    owed = {(alarm["id"], revision + 1) for alarm in alarms for revision in range(alarm["revision"])}
    assert {alarm["kind"] for alarm in alarms} == {"stiffness", "sensor"}
    with receiver() as hook:
        hooks = dict.fromkeys(webhooks.by_key([recorded["office"]["webhook"]]), hook.url)
        with running(store, tmp_path / "spool", office, hooks=hooks):
            wait_for(lambda: len(hook.taken) >= len(owed), 20)
    assert sorted((post["id"], post["revision"]) for post in hook.taken) == sorted(owed)
