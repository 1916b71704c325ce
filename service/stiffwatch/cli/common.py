"""What the commands share: arguments, consoles, progress."""

from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

StructureArgument = Annotated[Path, typer.Argument(metavar="STRUCTURE", help="The structure file.")]
RecordArguments = Annotated[
    list[Path], typer.Argument(metavar="RECORD...", help="Record files: consecutive runs, in order.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a report that can be printed and forwarded.")
]
WithoutGroundOption = Annotated[bool, typer.Option("--without-ground", help="Leave the ground channels out.")]
PortOption = Annotated[int, typer.Option(min=0, max=65535, help="The HTTP port; 0 picks a free one.")]

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"  # as in the wire module, which would bring NumPy with it
ALARM_STYLES = {"none": "", "warning": "yellow", "critical": "bold red"}

# Markup is off, so that a name such as "[red]" stays text.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def say(text: str, console: Console = out, style: str = "") -> None:
    """A line that is not broken, so that paths and addresses in it can be copied."""
    console.print(text, soft_wrap=True, style=style)


def progress_bar() -> Progress:
    return Progress(console=err, transient=True, disable=not err.is_terminal)


def new_table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(first, overflow="fold")
    for heading in others:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def announce_compilation() -> None:
    from stiffwatch.monitoring.monitor import is_compiled

    if not is_compiled():
        say("Compiling the filter. This takes about 30 s, and only the first time.", err)
