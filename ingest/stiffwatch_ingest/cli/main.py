"""`stiffwatch-ingest`, and how errors reach the user."""

import gc
import logging
import os
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Annotated

import typer

from stiffwatch_ingest.cli import inspect, live_sources, replay
from stiffwatch_ingest.errors import InputError, StiffwatchError

SENDING_COMMANDS = replay.replay, live_sources.daq, live_sources.seedlink


def _print_version(asked: bool) -> None:
    for distribution in ("stiffwatch", "stiffwatch-ingest") if asked else ():
        with suppress(PackageNotFoundError):
            print(version(distribution))
            raise typer.Exit


VersionOption = Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")]

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (*SENDING_COMMANDS, inspect.inspect):
    app.command()(command)


@app.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True}, add_help_option=False
)
def simulate(context: typer.Context) -> None:
    """Shake a simulated copy of the structure. This needs the full `stiffwatch` package."""
    if not find_spec("stiffwatch"):
        raise InputError(
            "`simulate` needs the full stiffwatch package, and only stiffwatch-ingest is installed here. "
            "Run it on the service's machine, or send records from there with `replay`."
        )
    os.execv(sys.executable, [sys.executable, "-P", "-m", "stiffwatch", "ingest", "simulate", *context.args])


@app.callback()
def _options(_: VersionOption = False) -> None:
    """Send samples to a running `stiffwatch serve`."""


def run(commands: typer.Typer, name: str) -> None:
    # The matrices are small: more threads only wait for each other.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing and compiling make many objects, and little garbage
    logging.basicConfig(format="%(message)s")
    try:
        commands(prog_name=name)
    except StiffwatchError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def main() -> None:
    run(app, "stiffwatch-ingest")
