import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from stiffwatch.api.app import create_app
from stiffwatch.monitoring.board import Board
from stiffwatch.storage.database import open_database
from stiffwatch.storage.store import Store
from stiffwatch.worker.station import Station
from tests.support import damaged_bridge, example
from tests.worker.test_station import send

NAME = '<b>Pont "1" é'


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with open_database(tmp_path_factory.mktemp("data")) as engine:
        board, store = Board(), Store(engine)
        station = Station(example("bridge", lambda table: table.update(name=NAME)), store, board)
        Station(example("shear"), store, board)
        send(station, damaged_bridge(), 0, simulated=True)
        store.commit([station.progress()])
        yield TestClient(create_app(board, store))


def test_stiffness_has_each_element_with_its_alarm(client):
    live = client.get(f"/api/v1/structures/{NAME}/stiffness").json()
    assert (live["structure"], live["samples"], live["simulated"]) == (NAME, 3200, True)
    assert live["utc"] == "1970-01-01T00:00:15.995000Z"
    assert live["elements"]["bent1-lower"]["ratio"] == pytest.approx(0.55, abs=0.02)
    assert [e["alarm"] for e in live["elements"].values()] == ["critical", *["none"] * 4, "warning"]


def test_a_structure_with_no_samples_is_unknown_and_not_healthy(client):
    live = client.get("/api/v1/structures/office/stiffness").json()
    assert (live["samples"], live["utc"], live["elements"]["storey1"]["status"]) == (0, None, "unknown")


def test_the_list_names_the_weakest_element(client):
    first, second = client.get("/api/v1/structures").json()["structures"]
    assert (first["weakest_element"], first["alarm"], second["name"]) == ("bent1-lower", "critical", "office")


def test_history_is_by_time_or_else_the_latest(client):
    def times(**query):
        return [
            p["time"] for p in client.get(f"/api/v1/structures/{NAME}/history", params=query).json()["points"]
        ]

    assert times(start=5, end=5.2) == [5.0, 5.1, 5.2]
    assert times(limit=2) == [15.8, 15.9]


def test_alarms_can_be_filtered(client):
    active = client.get("/api/v1/alarms", params={"active": True}).json()["alarms"]
    assert {(a["element"], a["level"]) for a in active} == {
        ("bent1-lower", "critical"),
        ("bent3-upper", "warning"),
    }
    assert client.get("/api/v1/alarms", params={"structure": "office"}).json() == {"alarms": []}


def test_metrics_carry_the_ratio_under_its_names(client):
    families = {family.name: family for family in text_string_to_metric_families(client.get("/metrics").text)}
    sample = families["stiffwatch_stiffness_ratio"].samples[0]
    assert sample.labels == {"structure": NAME, "element": "bent1-lower"}
    assert sample.value == pytest.approx(0.55, abs=0.02)


def test_the_page_keeps_names_as_text_and_says_what_is_simulated(client):
    page = client.get("/").text
    assert "&lt;b&gt;Pont" in page
    assert "<b>" not in page
    assert "simulated" in page


@pytest.mark.parametrize(
    ("route", "status"),
    [
        ("/healthz", 200),
        ("/readyz", 503),  # no worker runs here
        ("/api/v1/structures/absent/stiffness", 404),
        ("/api/v1/structures/absent/history", 404),
        ("/api/v1/structures/office/history?start=nan", 422),
        ("/api/v1/alarms?limit=0", 422),
    ],
)
def test_status(client, route, status):
    assert client.get(route).status_code == status


def test_every_api_route_has_a_typed_response(client):
    paths = client.get("/openapi.json").json()["paths"]
    schemas = [
        op["responses"]["200"]["content"]
        for path, item in paths.items()
        if path.startswith("/api")
        for op in item.values()
    ]
    assert len(schemas) >= 4
    assert all("$ref" in content["application/json"]["schema"] for content in schemas)
