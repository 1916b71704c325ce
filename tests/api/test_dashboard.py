"""The pages, in a real browser."""

import re
import subprocess
from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from stiffwatch import replay
from stiffwatch.cli.keys import keys, load_service_keys
from tests.live import running
from tests.processes import Api, free_port, program, wait_for
from tests.support import Rig, damaged_bridge, example, without_mid_sensors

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
        assert min(alarm["raised_time"] for alarm in api.alarms(kind="stiffness")) < 15

        page.go_back()
        (ingest,) = (child for child in psutil.Process(demo.pid).children() if "simulate" in child.cmdline())
        expect(page.locator(".finding .status")).to_contain_text("s old")
        ingest.kill()
        expect(page.locator(".notice")).to_contain_text("Stale.")
        expect(page.locator("table .status.stale")).to_have_count(7)
        assert page.errors == []
        assert [address for address in page.addresses if not address.startswith(api.address)] == []
    demo.terminate()
    assert demo.wait(30) == 0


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
