"""A structure whose sensors show only groups of elements, or only the whole."""

import numpy as np
import pytest

from tests.live import running
from tests.support import Rig, example, true_overall, without_mid_sensors

ROUTE = "structures/three-bent-bridge"


def test_a_loss_in_a_bent_is_put_down_to_its_group(database, tmp_path):
    bridge = example("bridge", without_mid_sensors)
    with running(database, tmp_path, bridge) as service:
        service.feed(bridge, Rig(bridge).sudden_loss([0.7, 0.7, 1, 1, 1, 1]))
        live, (line,) = service.get(f"{ROUTE}/stiffness"), service.get("structures")["structures"]
        assert live["elements"]["bent1-lower"]["status"] == "unknown"
        assert (line["priority"], line["inspect_first"], line["reason"][:10]) == (
            "high",
            "bent1",
            "bent1 has ",
        )
        assert service.get(ROUTE)["groups"]["bent1"]["elements"] == ["bent1-lower", "bent1-upper"]
        ratios = (
            live["groups"]["bent1"]["ratio"],
            service.get(f"{ROUTE}/history")["points"][-1]["groups"]["bent1"]["ratio"],
            service.get("events/1/account")["curves"]["groups"]["bent1"]["ratio"][-1],
        )
        assert ratios == pytest.approx([0.7] * 3, abs=0.02)
        of_parts = {a["element"]: a["subject"] for a in service.alarms() if a["subject"] != "overall"}
        assert of_parts == {"bent1-lower": "bent1", "bent1-upper": "bent1"}
        metrics = service.http.get("/metrics").text
        assert 'stiffwatch_group_alarm_level{structure="three-bent-bridge",group="bent1"} 1' in metrics
        assert 'subject="bent1-lower"' not in metrics

        factors = service.post(f"{ROUTE}/baselines", by="Ada", stiffness="current")["factors"]
        assert list(factors.values()) == pytest.approx([0.7, 0.7, 1, 1, 1, 1], abs=0.02)


def whole_only(table):
    damping = example("bridge").damping
    table["baseline"] = {
        "mass_damping": damping.mass,
        "stiffness_damping": damping.stiffness,
        "whole_only": True,
    }


def test_the_whole_alone_raises_an_alarm_and_can_be_the_new_baseline(database, tmp_path):
    bridge = example("bridge", whole_only)
    rig, whole = Rig(bridge), true_overall(bridge, [0.7] * 6)
    with running(database, tmp_path, bridge) as service:
        service.feed(bridge, rig.sudden_loss([0.7] * 6))
        live, (line,) = service.get(f"{ROUTE}/stiffness"), service.get("structures")["structures"]
        assert {element["status"] for element in live["elements"].values()} == {"unknown"}
        assert (line["priority"], line["inspect_first"], line["overall"]["alarm"]) == (
            "high",
            None,
            "warning",
        )
        assert "as a whole" in line["reason"]
        assert [(alarm["subject"], alarm["state"]) for alarm in service.alarms()] == [
            ("overall", "confirmed")
        ]
        assert service.text(f"{ROUTE}/history", format="csv").splitlines()[-1].split(",")[3] == "1"
        made = service.post(f"{ROUTE}/baselines", by="Ada", stiffness="current")
        assert made["overall_factor"] == made["overall_replaced"]["ratio"] == pytest.approx(whole, abs=0.02)
    with running(database, tmp_path, bridge) as service:
        service.feed(bridge, rig.noise(10))
        after = service.get(f"{ROUTE}/stiffness")
        assert (after["overall"]["ratio"], after["alarm"]) == (pytest.approx(1, abs=0.02), "none")
        assert after["f1_hz"] == pytest.approx(live["f1_hz"], rel=0.01)


def test_plots_show_what_the_sensors_read_whatever_their_fitted_gains(database, tmp_path):
    def with_gains(table):
        whole_only(table)
        for channel in table["channels"]:
            channel["gain"] = 2.0

    samples, peaks = Rig(example("bridge")).noise(8), []
    for name, change in (("plain", whole_only), ("fitted", with_gains)):
        bridge = example(
            "bridge", lambda table, name=name, change=change: (change(table), table.update(name=name))
        )
        with running(database, tmp_path, bridge) as service:
            service.feed(bridge, samples)
            curves = service.get(f"structures/{name}/recent")
        chosen = next(iter(curves["inputs"].values())), curves["responses"]["deck1"]
        peaks.append([np.nanmax(np.abs(np.array(curve["measured"], float))) for curve in chosen])
    assert peaks[1] == pytest.approx(peaks[0], rel=1e-3)
    assert peaks[1][0] == pytest.approx(np.abs(samples[:, 0] - np.median(samples[:, 0])).max(), rel=1e-3)
