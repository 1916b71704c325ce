"""The tables as they are today. A change here needs a migration in `migrations/versions`.

A `utc` is seconds since 1970. `sample`, `first`, `trigger` and `stop` count a structure's samples.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()


def _id() -> Column[int]:
    return Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _required(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _optional(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in kinds.items()]


def _key(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True, autoincrement=False) for name, kind in kinds.items()]


# Only its `owner`, the worker that claimed it last, may write a structure's results.
# `posting` holds its `Snapshot`, and `chronicle` the checkpoint of its `EventDetector`.
structures = Table(
    "structures",
    metadata,
    *_key(name=Text),
    *_required(owner=Text, path=Text),
    Column("revision", BigInteger, nullable=False, server_default="0"),  # rises with each commit
    *_optional(stream=Text, posting=Text, monitor=LargeBinary, chronicle=LargeBinary),
)

# The monitor's state. `structures.monitor` says where it ends. In that row, each commit would write it all.
checkpoint_parts = Table(
    "checkpoint_parts", metadata, *_key(structure=Text, part=BigInteger), *_required(content=LargeBinary)
)

workers = Table(
    "workers",
    metadata,
    *_key(owner=Text),
    *_required(endpoint=Text, node=Text, heard_utc=Double, dropped_messages=JSON),
)

descriptions = Table("descriptions", metadata, *_key(key=Text), *_required(content=Text))

streams = Table(
    "streams",
    metadata,
    *_key(structure=Text, stream=Text),
    *_required(next=BigInteger, skipped=BigInteger, ended=Boolean),
)

# `overall` is [ratio, sd, status], and `elements` and `groups` give that for each name.
history = Table(
    "history",
    metadata,
    *_key(structure=Text, sample=BigInteger),
    *_required(time=Double, utc=Double, f1_hz=Double, alarm=SmallInteger, elements=JSON),
    *_optional(overall=JSON, groups=JSON),
    Index("history_by_utc", "structure", "utc"),
)

# `content` is the rest of a `StoredWindow`, as compressed JSON.
windows = Table(
    "windows",
    metadata,
    *_key(structure=Text, sample=BigInteger),
    *_required(time=Double, utc=Double, content=LargeBinary),
    Index("windows_by_utc", "structure", "utc", "sample"),
)

# Temperatures that were posted. One is `taken` once it is part of the structure's checkpoint.
readings = Table(
    "readings",
    metadata,
    *_key(structure=Text, thermometer=Text, utc=Double),
    *_required(celsius=Double, posted_utc=Double, taken=Boolean),
    Index("readings_by_state", "taken", "structure", "utc"),
)

# Pieces of `Waveforms`. Those that are not `kept` for an event are the pre-event buffer, and soon go.
chunks = Table(
    "chunks",
    metadata,
    *_key(structure=Text, kept=Boolean, first=BigInteger),
    *_required(stop=BigInteger, size=Integer, content=LargeBinary),
)

events = Table(
    "events",
    metadata,
    _id(),
    *_required(
        structure=Text, trigger=BigInteger, first=BigInteger, stop=BigInteger, time=Double, utc=Double
    ),
    *_required(ended=Boolean, priority=Text, harmful=Boolean, has_waveforms=Boolean, simulated=Boolean),
    *_required(description=Text, summary=Text),
    UniqueConstraint("structure", "trigger", name="one_event_at_a_time"),
    Index("events_by_priority", "priority", "utc"),
    sqlite_autoincrement=True,
)

alarms = Table(
    "alarms",
    metadata,
    _id(),
    *_required(structure=Text, key=Text, kind=Text, subject=Text, level=Text, state=Text, message=Text),
    *_required(raised_time=Double, raised_utc=Double, revision=Integer),
    *_optional(lowest_ratio=Double, settled_ratio=Double, confirmed_utc=Double, ended_utc=Double),
    *_optional(acknowledged_revision=Integer, group=Text, began_utc=Double, ambient_utc=Double),
    UniqueConstraint("structure", "key", name="one_alarm_for_a_cause"),
    Index("alarms_by_state", "state"),
    sqlite_autoincrement=True,
)

acknowledgements = Table(
    "acknowledgements",
    metadata,
    _id(),
    *_required(alarm=BigInteger, revision=Integer, by=Text, note=Text, utc=Double),
    Index("acknowledgements_by_alarm", "alarm"),
)

# Each revision of each alarm, for the webhooks.
notifications = Table(
    "notices",
    metadata,
    _id(),
    *_required(structure=Text, key=Text, revision=Integer, utc=Double, alarm=JSON),
    UniqueConstraint("structure", "key", "revision", name="one_notice_for_a_revision"),
    sqlite_autoincrement=True,
)

# A webhook goes by a hash of its address, which may hold a secret.
webhooks = Table("webhooks", metadata, *_key(webhook=Text), *_required(since_utc=Double))
deliveries = Table("deliveries", metadata, *_key(webhook=Text, notice=BigInteger))

baselines = Table(
    "baselines",
    metadata,
    _id(),
    *_required(structure=Text, stiffness=Text, by=Text, note=Text, requested_utc=Double),
    *_optional(applied_utc=Double, sample=BigInteger, model=Text, factors=JSON, replaced=JSON),
    Index("baselines_by_state", "applied_utc"),
)

# A `Baseline` that the service has learned, for the structure with this fingerprint.
learned_baselines = Table(
    "learned_baselines", metadata, *_key(structure=Text), *_required(fingerprint=Text, content=Text)
)

replays = Table(
    "replays",
    metadata,
    _id(),
    *_required(structure=Text, utc=Double, records=JSON, finding=Text, priority=Text),
    *_required(account=LargeBinary, history=LargeBinary),  # both gzipped
    sqlite_autoincrement=True,
)
