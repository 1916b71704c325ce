"""`stiffwatch keys`, and reading what it makes."""

import os
import re
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import say
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from stiffwatch.api.access import Tokens
    from stiffwatch.worker.listening import ServiceKeys

TOKEN_FILES = ("read.token", "operate.token")
PERMITTED = "permitted"
SHORTEST_TOKEN = 16


def keys(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to put them.")],
    senders: Annotated[
        list[str] | None,
        typer.Argument(metavar="SENDER...", help="A name for each machine that runs ingest."),
    ] = None,
) -> None:
    """Make the tokens and keys that a service needs off loopback. Run it again to add a sender."""
    import zmq

    from stiffwatch_ingest.transport.security import SECRET_FILE, SERVICE_FILE, read_key

    service = folder / "service"
    senders = senders or ([] if service.is_dir() else ["ingest"])
    for name in senders:
        if name.lower() == "service" or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII):
            raise InputError(
                f"{name!r} cannot name a sender. Use letters, digits, `-`, `_` and `.`, and not 'service'."
            )
    try:
        for name in TOKEN_FILES:
            _write_once(service / name, secrets.token_urlsafe(32).encode())
        for owner in ("service", *senders):
            _write_once(folder / owner / SECRET_FILE, zmq.curve_keypair()[1])
        for name in senders:
            _write_once(folder / name / SERVICE_FILE, zmq.curve_public(read_key(service / SECRET_FILE)))
            public = zmq.curve_public(read_key(folder / name / SECRET_FILE))
            (permit := service / PERMITTED / f"{name}.key").unlink(missing_ok=True)
            _write_once(permit, public)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Choose another folder.") from error
    say(f"For the service: serve --keys {service}")
    say(f"  Give {service / TOKEN_FILES[0]} to those who watch, and {service / TOKEN_FILES[1]} to operators.")
    for name in senders:
        say(f"For {name}: copy {folder / name} to its machine, and give it to ingest as --keys.")
    say(f"To shut a sender out, delete its file in {service / PERMITTED} and start the service again.")


def load_service_keys(folder: Path) -> tuple["Tokens", "ServiceKeys"]:
    from stiffwatch.api.access import Tokens
    from stiffwatch.worker.listening import ServiceKeys
    from stiffwatch_ingest.transport.security import SECRET_FILE, read_key

    if (folder / "service").is_dir():
        folder /= "service"
    tokens = Tokens(*(_read_token(folder / name) for name in TOKEN_FILES))
    if tokens.read == tokens.operate:
        raise InputError(
            f"{folder}: the two tokens are the same. Delete one, and run `stiffwatch keys` again."
        )
    return tokens, ServiceKeys(
        read_key(folder / SECRET_FILE), frozenset(map(read_key, (folder / PERMITTED).glob("*.key")))
    )


def _read_token(path: Path) -> str:
    from stiffwatch_ingest.text import open_text

    with open_text(path) as file:
        token = file.read(1000).strip()
    if not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},}}", token):
        raise InputError(
            f"{path}: a token is {SHORTEST_TOKEN} or more ASCII characters in a row. Use `stiffwatch keys`."
        )
    return token


def _write_once(path: Path, content: bytes) -> None:
    """Only its owner may read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content + b"\n")
