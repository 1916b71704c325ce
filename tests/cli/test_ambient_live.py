"""Ambient motion through real processes, with a kill in mid-window."""

from tests.processes import Service, wait_for
from tests.receiver import receiver
from tests.traffic import WINDOW
from tests.traffic_files import Files


def state(service, name):
    return service.get(f"structures/{name}/stiffness")


def test_a_kill_in_mid_window_changes_neither_the_trend_nor_what_is_learned(start, tmp_path):
    files = Files(tmp_path)
    with receiver() as hook:
        service = Service(
            start, tmp_path / "data", files.calibrated, files.new, "--webhook", hook.url
        ).start()
        senders = [
            start(*files.ingest(path), "--connect", service.endpoint, "--speed", 1200)
            for path in (files.calibrated, files.new)
        ]
        wait_for(
            lambda: state(service, "tower")["samples"] > 4.3 * WINDOW and state(service, "new")["samples"]
        )
        assert state(service, "new")["learning"]["state"] == "collecting"
        service.kill()
        service.start()
        assert [sender.wait(60) for sender in senders] == [0, 0]
        files.check(service)
        told = {("tower", "change"), ("new", "change"), ("new", "system")}
        wait_for(lambda: told <= {(alarm["structure"], alarm["kind"]) for alarm in hook.taken})
