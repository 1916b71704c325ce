"""The pages, in a real browser."""

import math
import re
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from stiffwatch import replay
from stiffwatch.cli.demo_feed import DAYS, RECORD_SECONDS, RECORDS_PER_DAY
from stiffwatch.cli.keys import keys, load_service_keys
from stiffwatch.monitoring.status.description import Description
from stiffwatch.reporting.mode_shapes import draw_shape
from stiffwatch.simulation.ambient import AmbientSpecimen, Loss
from stiffwatch.simulation.days import Schedule, play_days
from tests.live import EPOCH, running
from tests.processes import Api, free_port, program, wait_for
from tests.support import Rig, damaged_bridge, example, without_mid_sensors
from tests.traffic import NO_MODEL, RATE, calibrated, tower, traffic

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]
HOSTILE = '<img src=x onerror="console.error(1)">'
expect.set_options(timeout=90_000)


@contextmanager
def browser_page(width=1280):
    """It gathers the console's errors, and every address that is asked for."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.errors, page.addresses = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.addresses.append(request.url))
        yield page
        browser.close()


def test_the_demo_changes_live_alarms_and_goes_stale(start, tmp_path):
    port = free_port()
    demo, api = (
        start("demo", "--port", port, "--data-dir", tmp_path, stdout=subprocess.DEVNULL),
        Api(f"http://127.0.0.1:{port}"),
    )
    with browser_page() as page:
        wait_for(lambda: api.http.get("/readyz").is_success, 180)
        page.goto(api.address)
        page.locator("table").get_by_role("link", name="three-bent-bridge").press("Enter")
        value = page.locator('[data-element="bent1-lower"] .value')
        expect(value).to_have_text(re.compile(r"^(▲|◆) 0\.[4-8]"))
        expect(page.locator(".finding")).to_contain_text("bent1-lower has")
        motion = page.get_by_label("Ground motion over time").locator(".scatterlayer .js-line").first
        expect(motion).not_to_have_attribute("d", motion.get_attribute("d"))

        page.get_by_role("link", name="Alarms").click()
        page.locator("li", has_text="bent1-lower").get_by_role("button", name="Acknowledge").first.press(
            "Enter"
        )
        page.get_by_label("Note").fill(HOSTILE)
        page.get_by_label("Your name").fill("Ada")
        page.keyboard.press("Enter")
        expect(page.locator(".seen").first).to_contain_text(HOSTILE)
        assert [seen["by"] for alarm in api.alarms() for seen in alarm["acknowledgements"]] == ["Ada"]
        days = DAYS * RECORDS_PER_DAY * RECORD_SECONDS  # which are sent at full speed
        assert days < min(alarm["raised_time"] for alarm in api.alarms(kind="stiffness")) < days + 15
        windows = api.get("structures/three-bent-bridge/windows")["points"]
        *_, before = (window for window in windows if window["time"] <= days)
        assert before["ratios"]["overall"] == pytest.approx({"ratio": 1, "sd": 0.02}, abs=0.02)

        page.go_back()
        (ingest,) = (child for child in psutil.Process(demo.pid).children() if "demo-feed" in child.cmdline())
        expect(page.locator(".finding .status")).to_contain_text("s old")
        ingest.kill()
        expect(page.locator(".notice")).to_contain_text("Stale.")
        groups = api.get("structures/three-bent-bridge")["groups"]
        expect(page.locator("table .status.stale")).to_have_count(7 + len(groups))
        assert page.errors == []
        assert [address for address in page.addresses if not address.startswith(api.address)] == []
    demo.terminate()
    assert demo.wait(30) == 0


@pytest.mark.long
def test_on_a_phone_it_asks_for_the_token_replays_an_upload_and_reconnects(database, tmp_path, broken_record):
    bridge, port = example("bridge", lambda table: table.update(name=HOSTILE)), free_port()
    keys(tmp_path)
    tokens, _ = load_service_keys(tmp_path)
    with browser_page(width=375) as page:
        with running(database, tmp_path, bridge, tokens=tokens, port=port) as service:
            service.feed(bridge, damaged_bridge())
            page.goto(service.address)
            page.get_by_label("Token", exact=True).fill(tokens.read)
            page.keyboard.press("Enter")
            expect(page.locator("h1")).to_have_text(f"Inspect {HOSTILE} first")

            page.get_by_role("link", name="Replay").click()
            page.get_by_label("Record files").set_input_files(broken_record)
            page.get_by_role("button", name="Upload and replay").click()
            expect(page.locator("#token")).to_contain_text("operating token")
            page.get_by_label("Token", exact=True).fill(tokens.operate)
            page.keyboard.press("Enter")
            value = page.locator('[data-element="bent1-lower"] .value')
            page.get_by_label("Moment shown").fill("300")
            expect(value).to_have_text(re.compile(r"^(0\.9|1\.0)"))
            page.get_by_label("Moment shown").fill("850")
            page.get_by_role("button", name="Play").click()
            expect(page.locator("output")).to_have_text("16.0 s")
            expect(value).to_have_text(re.compile(r"^◆ 0\.(39|4[01])"))
            with page.expect_download() as download:
                page.get_by_role("button", name="History").click()
            assert download.value.path().read_text().count("\n") == 3201
            assert page.evaluate("document.documentElement.scrollWidth") == 375
            page.get_by_role("link", name="Structures").click()
            expect(page.locator(".fleet tbody tr")).to_have_count(1)
        expect(page.get_by_role("alert")).to_contain_text("Disconnected")
        with running(database, tmp_path, bridge, tokens=tokens, port=port):
            expect(page.locator("#connection")).to_be_hidden()
        assert [error for error in page.errors if "Failed to load resource" not in error] == []


def test_a_group_stands_for_elements_that_are_unknown(database, tmp_path):
    bridge = example("bridge", without_mid_sensors)
    with browser_page() as page, running(database, tmp_path, bridge) as service:
        service.feed(bridge, Rig(bridge).sudden_loss([0.7, 0.7, 1, 1, 1, 1]))
        for view in (f"structures/{bridge.name}", "events/1"):
            page.goto(f"{service.address}/#/{view}")
            expect(page.locator(".finding .lead")).to_contain_text(re.compile(r"bent1 (has 7|has 69|first)"))
            expect(page.locator(".legendtext")).to_contain_text(["As a whole", "bent1", "bent2", "bent3"])
            expect(page.locator(".card tbody tr").first).to_contain_text("As a whole")
            for half in ("lower", "upper"):
                value = page.locator(f'[data-element="bent1-{half}"] .value')
                expect(value).to_have_text(re.compile(r"^▲ \(0\.(69|7\d)\)$"))
            assert value.text_content() in service.text(f"{view}/drawing.svg")
        page.get_by_role("link", name="Alarms").click()
        page.locator("li", has_text="bent1 has").get_by_role("button", name="Acknowledge").click()
        page.get_by_label("Your name").fill("Ada")
        page.keyboard.press("Enter")
        wait_for(
            lambda: [a["acknowledged"] for a in service.alarms() if a["subject"] == "bent1"] == [True] * 2
        )
        assert page.errors == []


def test_the_trend_the_modes_and_the_learning_show_with_a_model_and_without(database, tmp_path):
    known, bare = calibrated(), tower(NO_MODEL.replace('"tower"', '"bare"').replace('"roof"', repr(HOSTILE)))
    specimen = AmbientSpecimen(tower(), 3, [Loss("storey1", 0.7, EPOCH + 115_000)])
    blocks = list(play_days(specimen, Schedule(2, 8, 300, EPOCH)))
    shaken = blocks[2].samples.copy()
    shaken[100 * RATE : 105 * RATE, 3] += 0.1 * np.random.default_rng(0).standard_normal(5 * RATE)
    blocks[2] = replace(blocks[2], samples=shaken)
    with browser_page(width=375) as page, running(database, tmp_path, known, bare) as service:
        service.delivery(known).finite(blocks, None, math.inf, own_dates=True)
        service.feed(bare, traffic(3))
        page.goto(f"{service.address}/#/structures/tower")
        expect(page.locator(".notice.change")).to_contain_text(
            re.compile("since about 2023-11-16 .* in storey1")
        )
        ratios = page.get_by_label("Trend of the stiffness")
        expect(ratios.locator(".legendtext")).to_have_text(["As a whole", "storey1"])
        for label in ("frequencies", "temperatures"):
            chart = page.get_by_label(f"Trend of the {label}")
            expect(chart.locator(".point")).to_have_count(16)
            expect(chart.locator(".shapelayer path")).to_have_count(2)  # the shaking and the change
        page.get_by_label("Span of the trend").select_option("Day")
        expect(chart.locator(".point")).to_have_count(8)
        expect(chart.locator(".shapelayer path")).to_have_count(1)
        page.get_by_label("Part in the trend").select_option("storey3")
        expect(ratios.locator(".legendtext")).to_have_text(["As a whole", "storey3"])
        assert_shapes_as_in_a_report(page, known, service.get("structures/tower/stiffness")["modes"])
        assert page.evaluate("document.documentElement.scrollWidth") == 375

        page.goto(f"{service.address}/#/structures/bare")
        expect(page.locator(".learning")).to_contain_text("3 of 12 windows")
        expect(page.locator(".finding")).to_contain_text("only the modes are measured")
        expect(page.get_by_label("Trend of the frequencies").locator(".point").first).to_be_visible()
        assert_shapes_as_in_a_report(page, bare, service.get("structures/bare/stiffness")["modes"])
        assert page.get_by_text("Measured against predicted").count() == 0
        assert (page.errors, page.locator("img").count()) == ([], 0)


def assert_shapes_as_in_a_report(page, structure, modes):
    expect(page.locator(".shape")).to_have_count(len(modes))
    drawn = "".join(draw_shape(Description.of(structure), mode["shape"]) for mode in modes)
    dots = page.locator(".shape circle").evaluate_all(
        "all => all.map((c) => [c.cx.baseVal.value, c.cy.baseVal.value])"
    )
    assert len(dots) >= 6
    np.testing.assert_allclose(dots, np.array(re.findall(r'cx="(.*?)" cy="(.*?)"', drawn), float), atol=0.06)


@pytest.mark.parametrize("kind", ["bridge", "matrices"])
def test_a_report_needs_no_other_file_and_keeps_names_as_text(kind, tmp_path):
    structure = example(kind, lambda table: table["channels"][-1].update(name=f"</script>{HOSTILE}"))
    losses = [0.5, *[1] * (len(structure.element_names) - 1)]
    result = replay(structure, Rig(structure).sudden_loss(losses, 10, 20))
    result.write_report(tmp_path / "report.html")
    with browser_page() as page:
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator(".finding p").first).to_have_text(
            re.compile(f"^First frequency .* as a whole .*Inspect {structure.element_names[0]} first")
        )
        expect(page.locator("figure .scatterlayer")).to_have_count(sum(map(len, result.figures().values())))
        expect(page.locator(".elements tbody tr").first).to_contain_text(
            re.compile(f"As a whole.*{result.final.overall.ratio:.2f}", re.DOTALL)
        )
        assert (result.inspect_first, next(iter(result.figures()["stiffness"]))) == (
            structure.element_names[0],
            "overall",
        )
        assert result.drawing() in (tmp_path / "report.html").read_text()
        assert not re.search(r"\bsafe\b", page.inner_text("body"))
        assert (page.errors, page.locator("img").count(), len(page.addresses)) == ([], 0, 1)
