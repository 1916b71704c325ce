"""The CURVE keys with which a sender and the service know each other, and where they are needed."""

import ipaddress
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.text import open_text

SECRET_FILE, SERVICE_FILE = "secret.key", "service.key"
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class SenderKeys:
    """The CURVE keys with which a sender reaches a service off loopback."""

    secret: bytes = field(repr=False)
    service: bytes  # its public key

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(read_key(folder / SECRET_FILE), read_key(folder / SERVICE_FILE))

    def apply(self, socket: "zmq.Socket[bytes]") -> None:
        socket.curve_secretkey, socket.curve_publickey = self.secret, zmq.curve_public(self.secret)
        socket.curve_serverkey = self.service


def read_key(path: Path) -> bytes:
    with open_text(path) as file:
        text = file.read(1000).strip()
    if not _Z85_KEY.fullmatch(text):
        raise InputError(f"{path}: this is not a key. Copy it again from what `stiffwatch keys` made.")
    return text.encode()


def is_loopback(host: str) -> bool:
    """By its spelling alone: what another name resolves to may change."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def stays_on_machine(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    return scheme == "ipc" or (scheme == "tcp" and is_loopback(address.rpartition(":")[0]))


def require_endpoint(endpoint: str, option: str) -> None:
    if not re.fullmatch(r"ipc://.+|tcp://[^;]+:(\d{1,5}|\*)", endpoint):
        raise InputError(f"{option} {endpoint}: this is no address. Use the form tcp://127.0.0.1:5555.")
