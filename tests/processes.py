"""Running the real command, and a real service on loopback."""

import socket
import subprocess
import sys
import time

import httpx

COMMAND = [sys.executable, "-m", "stiffwatch"]


def run(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except httpx.TransportError:
            pass
        time.sleep(0.05)
    raise TimeoutError(f"waited {seconds} s for {condition}")


class Service:
    """`stiffwatch serve`, which can be killed and started again on the same ports and data."""

    def __init__(self, start, folder, *structures):
        self._start, port = start, free_port()
        self.endpoint = f"tcp://127.0.0.1:{free_port()}"
        self.arguments = "serve", *structures, "--port", port, "--listen", self.endpoint, "--data-dir", folder
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False)

    def start(self):
        self.process = self._start(*self.arguments)
        wait_for(lambda: self.process.poll() is not None or self.http.get("/readyz").is_success)
        assert self.process.poll() is None
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, route, **query):
        return self.http.get(f"/api/v1/{route}", params=query).raise_for_status().json()
