"""Running other stiffwatch commands as child processes that cannot outlive this one."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_CHILD = "STIFFWATCH_FOLLOW_PARENT"


@contextmanager
def child(*arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    # In a session of its own, so that Ctrl-C reaches only the parent, which stops the children in order.
    process = subprocess.Popen(
        [sys.executable, "-m", "stiffwatch", *map(str, arguments)],
        stdin=subprocess.PIPE,
        env=os.environ | {_CHILD: "1"},
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                process.kill()


def follow_parent() -> None:
    """In a `child`, stop when the parent has gone, even if it was killed: the pipe from it then closes."""

    def wait() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    if os.environ.pop(_CHILD, None):
        threading.Thread(target=wait, daemon=True).start()
