"""What the commands share. The part that ingest needs too is defined there."""

from pathlib import Path
from typing import Annotated

import typer

from stiffwatch_ingest.cli.common import DEFAULT_ENDPOINT as DEFAULT_ENDPOINT
from stiffwatch_ingest.cli.common import FromOption as FromOption
from stiffwatch_ingest.cli.common import JsonOption as JsonOption
from stiffwatch_ingest.cli.common import RecordArguments as RecordArguments
from stiffwatch_ingest.cli.common import StructureArgument as StructureArgument
from stiffwatch_ingest.cli.common import ToOption as ToOption
from stiffwatch_ingest.cli.common import err as err
from stiffwatch_ingest.cli.common import new_table as new_table
from stiffwatch_ingest.cli.common import out as out
from stiffwatch_ingest.cli.common import progress_bar as progress_bar
from stiffwatch_ingest.cli.common import say as say

ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a report that can be printed and forwarded.")
]
WithoutGroundOption = Annotated[bool, typer.Option("--without-ground", help="Leave the ground channels out.")]
PortOption = Annotated[int, typer.Option(min=0, max=65535, help="The HTTP port; 0 picks a free one.")]

ALARM_STYLES = {"none": "", "warning": "yellow", "critical": "bold red"}


def announce_compilation(has_filter: bool = True) -> None:
    from stiffwatch.monitoring.monitor import is_compiled

    if has_filter and not is_compiled():
        say("Compiling the filter. This takes about 30 s, and only the first time.", err)
