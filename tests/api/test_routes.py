import csv
import io
import json

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stiffwatch import read_record, replay
from stiffwatch.storage.database import open_folder, open_url
from tests.live import running
from tests.support import example, true_overall, two_earthquakes

NAME = '=<b>Pont "1" é'
WHOLE = true_overall(example("bridge"), [0.5, 1, 1, 1, 1, 1])


@pytest.fixture(scope="module")
def pont():
    return example("bridge", lambda table: table.update(name=NAME, alarms={"silence": 1e6}))


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def service(request, pont, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    office = example("shear", lambda table: table["alarms"].update(silence=1e6))
    url = request.param == "postgresql" and request.getfixturevalue("postgres").new_database()
    with (
        open_url(url) if url else open_folder(folder) as database,
        running(database, folder, office, pont) as service,
    ):
        service.feed(pont, two_earthquakes())
        yield service


def pages(service, route, key, **query):
    page = service.get(route, **query)
    return [
        page[key],
        *(pages(service, route, key, **query | {"cursor": page["next"]}) if page["next"] else []),
    ]


def test_stiffness_has_each_element_with_its_alarm(service):
    live = service.get(f"structures/{NAME}/stiffness")
    assert (live["structure"], live["samples"], live["utc"][-1]) == (NAME, 19200, "Z")
    assert live["elements"]["bent1-lower"]["ratio"] == pytest.approx(0.5, abs=0.02)
    assert [e["alarm"] for e in live["elements"].values()] == ["critical", *["none"] * 5]


def test_the_list_is_ranked_and_a_structure_with_no_samples_is_unknown(service):
    (first,), (second,) = pages(service, "structures", "structures", limit=1)
    assert (first["name"], first["priority"], first["weakest_element"]) == (NAME, "urgent", "bent1-lower")
    assert (first["inspect_first"], first["overall"]["ratio"]) == (
        "bent1-lower",
        pytest.approx(WHOLE, abs=0.01),
    )
    assert (second["priority"], second["stale"], second["data_age"], second["utc"]) == (
        "unknown",
        True,
        None,
        None,
    )


def test_channels_count_what_was_missing(service):
    found = service.get(f"structures/{NAME}/channels")
    assert (len(found["channels"]), found["missing_samples"], found["gaps"]) == (11, 800, 0)


def test_history_is_paged_thinned_and_cut_by_time(service):
    route = f"structures/{NAME}/history"
    points = service.get(route)["points"]
    assert [point for page in pages(service, route, "points", limit=25)[::-1] for point in page] == points
    assert service.get(route, start=points[5]["utc"], end=points[8]["utc"])["points"] == points[5:9]
    assert [point["time"] for point in service.get(route, every=20)["points"]] == [0, 20, 40, 60, 80]
    rows = list(csv.DictReader(io.StringIO(service.text(route, format="csv"))))
    assert [float(row["bent1-lower"]) for row in rows] == [
        p["elements"]["bent1-lower"]["ratio"] for p in points
    ]
    assert list(rows[0])[-2:] == ["overall", "overall_sd"]
    assert [float(row["overall"]) for row in rows] == [p["overall"]["ratio"] for p in points]
    assert points[-1]["overall"]["ratio"] == pytest.approx(WHOLE, abs=0.01)
    assert service.text(route, format="csv", every=20).count("\n") == 6


def test_a_confirmed_alarm_stays_until_it_is_acknowledged(service):
    assert [
        alarm for page in pages(service, "alarms", "alarms", limit=3) for alarm in page
    ] == service.alarms()
    assert service.alarms(structure="office") == []
    critical, replaced = service.alarms(active=True)
    assert (critical["level"], replaced["level"], bool(replaced["ended_utc"])) == (
        "critical",
        "warning",
        True,
    )
    outdated = service.post(f"alarms/{critical['id']}/acknowledge", by="Ada", revision=1)
    assert not outdated["acknowledged"]  # it has been confirmed since
    for alarm in (critical, replaced):
        seen = service.post(f"alarms/{alarm['id']}/acknowledge", by=" Ada ", note="=1+1\n<i>")
    assert [(each["by"], each["note"]) for each in seen["acknowledgements"]] == [("Ada", "=1+1\n<i>")]
    assert [(a["id"], a["acknowledged"]) for a in service.alarms(active=True)] == [(critical["id"], True)]


def test_an_events_files_hold_its_samples_and_its_history(service, pont, tmp_path):
    event = service.get("events")["events"][-1]
    reply = service.http.get(f"/api/v1/events/{event['id']}/waveforms.csv")
    assert (
        reply.headers["content-disposition"]
        == f"attachment; filename*=UTF-8''b-Pont--1--%C3%A9-event-{event['id']}.csv"
    )
    (tmp_path / "event.csv").write_bytes(reply.content)
    samples, trigger = read_record(pont, tmp_path / "event.csv"), round(event["time"] * 200)
    np.testing.assert_allclose(samples, two_earthquakes()[trigger - 2000 :][: len(samples)], rtol=2e-7)
    assert replay(pont, tmp_path / "event.csv").final.elements["bent1-lower"].ratio == pytest.approx(
        0.75, abs=0.02
    )

    table = np.loadtxt(
        io.StringIO(service.text(f"events/{event['id']}/history.csv")), delimiter=",", skiprows=1
    )
    assert (table[0, 0], len(table)) == (10.0, len(samples) - 2000)
    history = replay(pont, two_earthquakes()).history
    np.testing.assert_allclose(table[:, 3], history.ratio[trigger:, 0][: len(table)], atol=1e-6)
    np.testing.assert_allclose(table[:, -2], history.overall[trigger:][: len(table)], atol=1e-6)
    curve = service.get(f"events/{event['id']}/account")["curves"]["overall"]
    assert curve["ratio"][-1] == pytest.approx(table[-1, -2], abs=1e-4)
    report = service.text(f"events/{event['id']}/report.html")
    assert "Inspect bent1-lower first" in report
    assert "<b>Pont" not in report


def test_the_stream_gives_the_stiffness_the_ranking_and_the_alarms(service):
    messages = [
        part.split("\n") for part in service.text("stream", structure=NAME, seconds=0).split("\n\n")[:-1]
    ]
    found = {name.removeprefix("event: "): json.loads(data.removeprefix("data: ")) for name, data in messages}
    assert found["stiffness"]["samples"] == 19200
    assert found["structures"]["structures"][0]["priority"] == "urgent"
    assert found["alarms"]["alarms"][0]["element"] == "bent1-lower"


def test_an_upload_is_replayed_apart_from_the_live_state(service, bridge, broken_record):
    route, before = f"/api/v1/structures/{NAME}/replays", service.outcome(NAME)
    made = (
        service.http.post(route, files={"files": ("../../run one.csv", broken_record.read_bytes())})
        .raise_for_status()
        .json()
    )
    assert (made["records"], made["priority"]) == (["run one.csv"], "urgent")
    assert made["summary"]["elements"]["bent3-upper"]["after"]["ratio"] == pytest.approx(0.75, abs=0.03)
    assert service.text(f"replays/{made['id']}/history.csv").count("\n") == 3201
    assert service.get(f"replays/{made['id']}/account")["curves"]["time"][-1] == 15.995
    refused = service.http.post(route, files={"files": ("notes.csv", b"time,x\n0,1\n0.005,2\n")})
    assert (refused.status_code, "notes.csv" in refused.json()["detail"]) == (422, True)
    assert service.outcome(NAME) == before


def test_metrics_carry_the_ratio_under_its_names(service):
    families = {
        family.name: family for family in text_string_to_metric_families(service.http.get("/metrics").text)
    }
    (sample,) = (
        s for s in families["stiffwatch_stiffness_ratio"].samples if s.labels["element"] == "bent1-lower"
    )
    assert (sample.labels["structure"], sample.value) == (NAME, pytest.approx(0.5, abs=0.02))
    whole = {s.labels["structure"]: s.value for s in families["stiffwatch_overall_stiffness_ratio"].samples}
    assert whole == {"office": pytest.approx(1), NAME: pytest.approx(WHOLE, abs=0.01)}


@pytest.mark.parametrize(
    ("route", "status"),
    [
        ("/healthz", 200),
        ("/api/v1/structures/absent/stiffness", 404),
        ("/api/v1/structures/office/recent", 200),
        ("/api/v1/structures/office/history?start=nan", 422),
        ("/api/v1/events/99/waveforms.csv", 404),
        ("/api/v1/alarms?limit=0", 422),
        ("/static/..%2fapp.py", 404),
    ],
)
def test_status(service, route, status):
    assert service.http.get(route).status_code == status
