"""`stiffwatch copy-store`"""

from pathlib import Path
from typing import Annotated

import typer

from stiffwatch.cli.common import say
from stiffwatch_ingest.errors import InputError, StiffwatchError


def copy_store(
    data_dir: Annotated[Path, typer.Argument(metavar="DATA_DIR", help="Of a service that is stopped.")],
    url: Annotated[
        str, typer.Argument(metavar="URL", envvar="STIFFWATCH_DATABASE", help="An empty PostgreSQL database.")
    ],
) -> None:
    """Copy everything in a data folder into PostgreSQL. The folder stays as it is."""
    from sqlalchemy.exc import DBAPIError

    from stiffwatch.storage import copying
    from stiffwatch.storage.database import DATABASE_FILE, open_folder, open_url, reason_of

    if not (data_dir / DATABASE_FILE).is_file():
        raise InputError(f"{data_dir}: there is no {DATABASE_FILE} here. Give the service's --data-dir.")
    try:
        with open_folder(data_dir) as source, open_url(url) as target:
            rows = copying.copy_store(source, target)
    except DBAPIError as error:
        raise StiffwatchError(f"nothing was copied: {reason_of(error)}.") from error
    say(f"Copied {sum(rows.values())} rows: {rows['structures']} structures, with {rows['events']} events.")
