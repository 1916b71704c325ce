"""The socket on which samples arrive, and who may use it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import zmq
from zmq.auth.thread import ThreadAuthenticator

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.transport import wire
from stiffwatch_ingest.transport.security import require_endpoint, stays_on_machine

QUEUED_MESSAGES = 256  # for each sender: more than its window


@dataclass(frozen=True)
class ServiceKeys:
    """The service's secret CURVE key, and the senders that it admits."""

    secret: bytes = field(repr=False)
    senders: frozenset[bytes]  # their public keys

    def callback(self, domain: str, key: bytes) -> bool:
        """As ZeroMQ's authenticator calls it. Without one, CURVE would admit any key."""
        return key in self.senders


@contextmanager
def listening(endpoint: str, service_keys: ServiceKeys | None) -> Iterator["zmq.Socket[bytes]"]:
    require_endpoint(endpoint, "--listen")
    if not service_keys and not stays_on_machine(endpoint):
        raise InputError(
            f"--listen {endpoint}: anyone who can reach it could send samples. Make keys with "
            "`stiffwatch keys`, and give the service's folder as --keys."
        )
    with zmq.Context() as context, ExitStack() as stack:
        if service_keys:
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback("*", service_keys)
        socket = stack.enter_context(context.socket(zmq.ROUTER))
        socket.linger = 500  # ms, for the last acknowledgements
        socket.maxmsgsize, socket.rcvhwm, socket.backlog = wire.MOST_PART_BYTES, QUEUED_MESSAGES, 1024
        socket.tcp_keepalive, socket.ipv6 = 1, "[" in endpoint
        if service_keys:
            socket.curve_secretkey, socket.curve_server = service_keys.secret, True
        try:
            socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
        except zmq.ZMQError as error:
            raise InputError(
                f"--listen {endpoint}: {zmq.strerror(error.errno or 0)}. Choose a free port, in the form "
                f"{wire.DEFAULT_ENDPOINT}."
            ) from error
        yield socket
