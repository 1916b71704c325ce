"""Telling other systems of each change of an alarm, until they have taken it."""

import hashlib
import http.client
import logging
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from urllib.parse import urlsplit

from sqlalchemy.exc import DBAPIError

from stiffwatch.api.alarm_revision import AlarmRevision
from stiffwatch.storage import notifications
from stiffwatch.storage.database import Database, reason_of
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.transport.security import is_loopback

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25
FIRST_WAIT, LONGEST_WAIT = 1.0, 60.0  # s; it doubles in between
TIMEOUT = 10.0
PAGE = 100


def by_key(addresses: Iterable[str]) -> dict[str, str]:
    """Each by a hash, because an address often holds a secret."""
    for number, address in enumerate(addresses := list(addresses), 1):
        try:
            parts = urlsplit(address)
            valid = (
                parts.scheme in ("http", "https")
                and parts.hostname
                and parts.port != 0
                and not parts.username
            )
        except ValueError:
            valid = False
        if not valid or not address.isascii() or not address.isprintable() or " " in address:
            raise InputError(
                f"--webhook number {number} is no plain address. Use the form https://host/path."
            )
    return {hashlib.sha256(address.encode()).hexdigest()[:16]: address for address in addresses}


@contextmanager
def notifying(database: Database, webhooks: Mapping[str, str]) -> Iterator[None]:
    stop = threading.Event()
    with database.writing() as connection:
        for key in webhooks:
            notifications.register(connection, key, time.time())
    for key, address in webhooks.items():
        threading.Thread(
            target=_Webhook(database, key, address, stop).run, name="webhook", daemon=True
        ).start()
    try:
        yield
    finally:
        stop.set()


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would arrive as a GET without the alarm, and pass for delivered."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class _Webhook:
    def __init__(self, database: Database, key: str, address: str, stop: threading.Event) -> None:
        self._database, self._key, self._address, self._stop = database, key, address, stop
        self._host = urlsplit(address).hostname or ""
        proxies = urllib.request.ProxyHandler({} if is_loopback(self._host) else None)
        self._opener = urllib.request.build_opener(_NoRedirects, proxies)
        self._rejected: dict[int, tuple[float, float]] = {}  # by id: when it is due again, and the wait

    def run(self) -> None:
        wait, failing = POLL_SECONDS, False
        while not self._stop.wait(wait):
            try:
                self._deliver()
                wait, failing = POLL_SECONDS, False
            except (OSError, http.client.HTTPException, DBAPIError) as error:
                if not failing:
                    reason = reason_of(error) if isinstance(error, DBAPIError) else error
                    log.warning(
                        "The webhook at %s is not being told (%s). It is tried again.", self._host, reason
                    )
                wait, failing = _longer(wait), True

    def _deliver(self) -> None:
        """In order. But one that the receiver rejects does not hold up the rest."""
        after = 0
        while True:
            with self._database.reading() as connection:
                undelivered = notifications.undelivered(connection, self._key, after, PAGE)
            for notification in undelivered:
                if (
                    not self._stop.is_set()
                    and time.monotonic() >= self._rejected.get(notification.id, (0, 0))[0]
                ):
                    self._post(notification)
            if len(undelivered) < PAGE:
                return
            after = undelivered[-1].id

    def _post(self, notification: notifications.Notification) -> None:
        body = AlarmRevision.of(notification.alarm_id, notification.alarm).model_dump_json().encode()
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": f"{notification.alarm_id}-{notification.alarm.revision}",
        }
        try:
            self._opener.open(urllib.request.Request(self._address, body, headers), timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            if not self._rejected:
                log.warning("The webhook at %s answers %d. It is tried again.", self._host, error.code)
            wait = _longer(self._rejected.get(notification.id, (0, 0))[1])
            self._rejected[notification.id] = time.monotonic() + wait, wait
            return
        self._rejected.pop(notification.id, None)
        with self._database.writing() as connection:
            notifications.mark_delivered(connection, self._key, notification.id)


def _longer(wait: float) -> float:
    return min(max(2 * wait, FIRST_WAIT), LONGEST_WAIT)
