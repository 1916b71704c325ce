"""The tables as they are today. A change here needs a migration in `migrations/versions`."""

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
)

metadata = MetaData()

structures = Table(
    "structures",
    metadata,
    Column("name", Text, primary_key=True),
    Column("checkpoint", LargeBinary, nullable=False),
    Column("stream", Text, nullable=False),  # the one that sent the latest sample
    Column("utc", Double, nullable=False),  # of that sample
    Column("simulated", Boolean, nullable=False),
)

streams = Table(
    "streams",
    metadata,
    Column("structure", Text, primary_key=True),
    Column("stream", Text, primary_key=True),
    Column("next", BigInteger, nullable=False),
)

history = Table(
    "history",
    metadata,
    Column("structure", Text, primary_key=True),
    Column("sample", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("utc", Double, nullable=False),
    Column("f1_hz", Double, nullable=False),
    Column("alarm", SmallInteger, nullable=False),
    Column("elements", JSON, nullable=False),  # name: [ratio, sd, status]
    sqlite_with_rowid=False,
)

alarms = Table(
    "alarms",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("structure", Text, nullable=False),
    Column("element", Text, nullable=False),
    Column("level", SmallInteger, nullable=False),  # the highest that it has reached
    Column("lowest_ratio", Double, nullable=False),
    Column("raised_time", Double, nullable=False),
    Column("raised_utc", Double, nullable=False),
    Column("cleared_utc", Double),
    Index("alarms_by_structure", "structure", "cleared_utc"),
)
