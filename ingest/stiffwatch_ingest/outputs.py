"""Writing files that people will open: whole or not at all, with their text kept as text."""

# ruff: noqa: PTH110, PTH113 (pathlib raises for a name that is too long, where os.path says no)
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from stiffwatch_ingest.errors import InputError


def refuse_overwriting(path: Path, inputs: Iterable[Path]) -> None:
    if os.path.exists(path) and any(os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: this is one of the inputs, and would be overwritten. Choose another name.")


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is complete. It may not be one of the `inputs`."""
    refuse_overwriting(path, inputs)
    direct = os.path.exists(path) and not os.path.isfile(path)  # such as a pipe, which must not be replaced
    target = path if direct else path.resolve()
    partial = target if direct else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not direct:
            partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from error
    finally:
        if not direct and os.path.isfile(partial):
            partial.unlink()


def csv_line(cells: Iterable[str]) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    texts = ("'" + cell if cell.startswith(("=", "+", "-", "@")) else cell for cell in cells)
    return ",".join('"' + t.replace('"', '""') + '"' if "," in t or '"' in t else t for t in texts) + "\n"
