"""Running a library's parser in a process of its own, with limits on its memory and time.

On a damaged file those parsers can crash, hang, or allocate whatever size the file claims. The child
answers with plain arrays, so nothing is unpickled.
"""

import io
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.recording import MOST_BYTES, InputFile
from stiffwatch_ingest.text import printable

MOST_MEMORY = 2 << 30  # bytes of address space
SECONDS, SECONDS_PER_MB = 20.0, 0.5


def parse_apart(module: str, input_file: InputFile) -> dict[str, NDArray[Any]]:
    """What `parse(file)` of that module gives."""
    content = input_file.whole()
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-W", "ignore", "-m", __name__, module],
            input=content,
            capture_output=True,
            timeout=SECONDS + SECONDS_PER_MB * len(content) / 1e6,
            env=os.environ
            | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError("the file is damaged: reading it does not end. Export it again.") from None
    if done.returncode:
        reason = printable(done.stderr.decode(errors="replace").strip().rpartition("\n")[2], 200)
        raise InputError(f"the file is damaged, cut off or too large ({reason}). Export it again.")
    answer = io.BytesIO(done.stdout)
    return {
        name: np.load(answer, allow_pickle=False) for name in np.load(answer, allow_pickle=False).tolist()
    }


def _serve(module: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # only some systems have these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    variables = import_module(module).parse(io.BytesIO(sys.stdin.buffer.read()))
    if sum(value.nbytes for value in variables.values()) > MOST_BYTES:
        sys.exit(f"it unpacks to over {MOST_BYTES >> 20} MB")
    for value in (np.array(list(variables), str), *variables.values()):
        saved = io.BytesIO()  # NumPy cannot write to a pipe
        np.save(saved, value, allow_pickle=False)
        sys.stdout.buffer.write(saved.getbuffer())


if __name__ == "__main__":
    _serve(sys.argv[1])
