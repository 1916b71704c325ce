"""A real Prometheus and Alertmanager on loopback, with the files in deploy/ at other addresses."""

import json
import shutil
import time

import httpx2 as httpx

from stiffwatch.cli.keys import keys, load_service_keys
from tests.live import running
from tests.processes import background, free_port, program, wait_for
from tests.receiver import receiver
from tests.support import ROOT, Rig, broken_bridge, example, without_mid_sensors
from tests.traffic import calibrated, traffic

DEPLOY = ROOT / "deploy"


def rewritten(source, folder, changes):
    text = source.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    (folder / source.name).write_text(text)
    return folder / source.name


def test_every_panel_has_data_and_damage_reaches_a_webhook(bridge, database, tmp_path):
    prometheus, alertmanager = program("prometheus"), program("prometheus-alertmanager")
    scraper, router = (f"127.0.0.1:{free_port()}" for _ in range(2))
    sparse = example("bridge", lambda table: (without_mid_sensors(table), table.update(name="sparse")))
    keys(tmp_path)
    shutil.copy(DEPLOY / "prometheus/rules.yml", tmp_path)
    with (
        running(
            database, tmp_path, bridge, sparse, calibrated(), tokens=load_service_keys(tmp_path)[0]
        ) as service,
        receiver() as hook,
    ):
        changes = {
            "service:8000": service.address.removeprefix("http://"),
            "alertmanager:9093": router,
            "/keys/prometheus": tmp_path / "service",
            " 5s": " 500ms",
        }
        settings = rewritten(DEPLOY / "prometheus/prometheus.yml", tmp_path, changes)
        routes = rewritten(DEPLOY / "alertmanager.yml", tmp_path, {"http://127.0.0.1:5001/alerts": hook.url})
        with (
            background(
                alertmanager,
                f"--config.file={routes}",
                f"--web.listen-address={router}",
                "--cluster.listen-address=",
                f"--storage.path={tmp_path / 'router'}",
            ),
            background(
                prometheus,
                f"--config.file={settings}",
                f"--web.listen-address={scraper}",
                f"--storage.tsdb.path={tmp_path / 'series'}",
            ),
            httpx.Client(base_url=f"http://{scraper}/api/v1/", trust_env=False) as http,
        ):

            def values(expression):
                reply = http.get("query", params={"query": expression.replace("$structure", ".*")})
                return (
                    [float(row["value"][1]) for row in reply.json()["data"]["result"]]
                    if reply.is_success
                    else []
                )

            wait_for(lambda: values("stiffwatch_ready") == [1])
            assert not values("ALERTS{alertname='StiffnessLoss'}")
            service.feed(bridge, broken_bridge())
            alerts = wait_for(
                lambda: [
                    a["labels"]
                    for n in hook.taken
                    for a in n["alerts"]
                    if a["labels"]["severity"] == "critical"
                ]
            )
            assert (alerts[0]["alertname"], alerts[0]["subject"]) == ("StiffnessLoss", "bent1-lower")

            # Its bents are known only as groups, and its record ends in strong shaking.
            service.feed(sparse, Rig(sparse).noise(10, peak_g=0.4))
            wait_for(
                lambda: any(
                    n["groupLabels"] == {"alertname": "ShakingUnseen", "structure": "sparse"}
                    for n in hook.taken
                )
            )

            with service.stream(calibrated()) as send:
                send(traffic(5, storey1=0.7), readings=[("air", time.time() + 1000, 5.0)])
                wait_for(lambda: any(n["groupLabels"]["alertname"] == "LastingChange" for n in hook.taken))

            dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
            queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
            assert len(queries) > 10
            assert [query for query in queries if not any(value >= 0 for value in values(query))] == []
            rules = http.get("rules").json()["data"]["groups"][0]["rules"]
            assert {rule["health"] for rule in rules} == {"ok"}
