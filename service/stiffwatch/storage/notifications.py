"""Which revisions of alarms each webhook has yet to be told of."""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, delete, exists, func, select

from stiffwatch.monitoring.alarms.log import Alarm
from stiffwatch.storage.database import put
from stiffwatch.storage.schema import alarms, deliveries, notifications, webhooks

KEPT_SECONDS = 7 * 86400


@dataclass(frozen=True)
class Notification:
    """One revision of an alarm, to be posted to the webhooks."""

    id: int
    alarm_id: int
    alarm: Alarm  # as it was then


def register(connection: Connection, webhook: str, now: float) -> None:
    """A new webhook is not told of the past."""
    put(connection, webhooks, [{"webhook": webhook, "since_utc": now}], replace=False)


def undelivered(connection: Connection, webhook: str, after: int, limit: int) -> list[Notification]:
    same = (alarms.c.structure == notifications.c.structure) & (alarms.c.key == notifications.c.key)
    query = (
        select(notifications.c.id, alarms.c.id, notifications.c.alarm)
        .join(alarms, same)
        .where(*_is_undelivered(webhook))
    )
    rows = connection.execute(
        query.where(notifications.c.id > after).order_by(notifications.c.id).limit(limit)
    )
    return [Notification(id, alarm_id, Alarm(**alarm)) for id, alarm_id, alarm in rows]


def count_undelivered(connection: Connection, webhook: str) -> int:
    return (
        connection.scalar(select(func.count()).select_from(notifications).where(*_is_undelivered(webhook)))
        or 0
    )


def mark_delivered(connection: Connection, webhook: str, notification: int) -> None:
    put(connection, deliveries, [{"webhook": webhook, "notice": notification}])


def prune(connection: Connection, now: float) -> None:
    old = notifications.c.utc < now - KEPT_SECONDS
    connection.execute(
        delete(deliveries).where(deliveries.c.notice.in_(select(notifications.c.id).where(old)))
    )
    connection.execute(delete(notifications).where(old))


def _is_undelivered(webhook: str) -> list[ColumnElement[bool]]:
    since = select(webhooks.c.since_utc).where(webhooks.c.webhook == webhook).scalar_subquery()
    return [
        notifications.c.utc >= since,
        ~exists().where(deliveries.c.webhook == webhook, deliveries.c.notice == notifications.c.id),
    ]
