"""Deleting what is too old or too much. Alarms of a loss, windows, baselines and harmful events stay."""

from sqlalchemy import Connection, delete, exists, select, update

from stiffwatch.model.structure import Structure
from stiffwatch.storage import waveforms
from stiffwatch.storage.schema import acknowledgements, alarms, chunks, events, history


def prune(connection: Connection, structure: Structure, samples: int) -> None:
    name, seconds = structure.name, structure.retention.history_days * 86400
    oldest = samples - round(seconds * structure.sample_rate)
    connection.execute(delete(history).where(history.c.structure == name, history.c.sample < oldest))
    faults = select(alarms.c.id).where(
        alarms.c.structure == name,
        alarms.c.kind.in_(["sensor", "silence", "coverage"]),
        alarms.c.state == "recovered",
        alarms.c.raised_time < oldest / structure.sample_rate,
    )
    connection.execute(delete(acknowledgements).where(acknowledgements.c.alarm.in_(faults)))
    connection.execute(delete(alarms).where(alarms.c.id.in_(faults.correlate(None))))
    _prune_waveforms(connection, name, structure.retention.event_megabytes * 1e6)
    trivial = events.c.structure == name, ~events.c.harmful, ~events.c.has_waveforms
    connection.execute(delete(events).where(*trivial, events.c.trigger < oldest))


def _prune_waveforms(connection: Connection, name: str, most_bytes: float) -> None:
    """The harmless go first, and of those the oldest: aftershocks must not push out the main shock."""
    excess = waveforms.kept_bytes(connection, name) - most_bytes
    if excess <= 0:
        return
    having = events.c.structure == name, events.c.has_waveforms
    query = select(events.c.id, events.c.first, events.c.stop).where(*having, events.c.ended)
    needed = exists().where(*having, events.c.first < chunks.c.stop, events.c.stop > chunks.c.first)
    for event in connection.execute(query.order_by(events.c.harmful, events.c.id)).all():
        connection.execute(update(events).where(events.c.id == event.id).values(has_waveforms=False))
        unneeded = delete(chunks).where(*waveforms.overlapping(name, event.first, event.stop), ~needed)
        excess -= sum(connection.scalars(unneeded.returning(chunks.c.size)))
        if excess <= 0:
            return
