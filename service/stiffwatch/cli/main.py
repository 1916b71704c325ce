"""The list of commands, and how errors reach the user."""

import gc
import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from stiffwatch.cli import (
    calibrate,
    copy_store,
    demo,
    identify,
    ingest,
    inspect,
    keys,
    live_sources,
    modes,
    replay,
    serve,
)
from stiffwatch_ingest.errors import InputError, StiffwatchError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(replay.replay)
app.command()(calibrate.calibrate)
app.command()(identify.identify)
app.command()(modes.modes)
app.command()(inspect.inspect)
app.command()(serve.serve)
app.command()(keys.keys)
app.command()(copy_store.copy_store)
ingest.app.command()(live_sources.daq)
ingest.app.command()(live_sources.seedlink)
app.add_typer(ingest.app, name="ingest")


def _print_version(asked: bool) -> None:
    if asked:
        print(version("stiffwatch"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """How much stiffness each element of a structure has left, from its accelerometers."""


def main() -> None:
    # The matrices are small: more threads only wait for each other.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing and compiling make many objects, and little garbage
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="stiffwatch")
    except StiffwatchError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
