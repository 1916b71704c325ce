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
FromOption = Annotated[
    float, typer.Option("--from", metavar="SECONDS", help="Use each run from this long after its start.")
]
ToOption = Annotated[
    float, typer.Option("--to", metavar="SECONDS", show_default="its end", help="Use each run up to here.")
]

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"  # as in the wire module, which would bring NumPy with it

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
