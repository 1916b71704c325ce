"""The list of commands."""

import io
import sys

import typer

from stiffwatch.cli import (
    calibrate,
    copy_store,
    demo,
    demo_feed,
    identify,
    keys,
    modes,
    replay,
    serve,
    simulate,
)
from stiffwatch_ingest.cli import inspect
from stiffwatch_ingest.cli.main import SENDING_COMMANDS, VersionOption, run

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command(hidden=True)(demo_feed.demo_feed)
app.command()(replay.replay)
app.command()(calibrate.calibrate)
app.command()(identify.identify)
app.command()(modes.modes)
app.command()(inspect.inspect)
app.command()(serve.serve)
app.command()(keys.keys)
app.command()(copy_store.copy_store)
ingest = typer.Typer(no_args_is_help=True, help="Send samples to a running `stiffwatch serve`.")
for command in (*SENDING_COMMANDS, simulate.simulate):
    ingest.command()(command)
app.add_typer(ingest, name="ingest")


@app.callback()
def _options(_: VersionOption = False) -> None:
    """How much stiffness each element of a structure has left, from its accelerometers."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may have letters that the locale lacks
        encoding = "utf-8" if sys.stdout.encoding == "ascii" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    run(app, "stiffwatch")
