"""The first tables."""

from alembic import op
from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Integer, LargeBinary, SmallInteger, Text

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "structures",
        Column("name", Text, primary_key=True),
        Column("checkpoint", LargeBinary, nullable=False),
        Column("stream", Text, nullable=False),
        Column("utc", Double, nullable=False),
        Column("simulated", Boolean, nullable=False),
    )
    op.create_table(
        "streams",
        Column("structure", Text, primary_key=True),
        Column("stream", Text, primary_key=True),
        Column("next", BigInteger, nullable=False),
    )
    op.create_table(
        "history",
        Column("structure", Text, primary_key=True),
        Column("sample", BigInteger, primary_key=True),
        Column("time", Double, nullable=False),
        Column("utc", Double, nullable=False),
        Column("f1_hz", Double, nullable=False),
        Column("alarm", SmallInteger, nullable=False),
        Column("elements", JSON, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "alarms",
        Column("id", Integer, primary_key=True),
        Column("structure", Text, nullable=False),
        Column("element", Text, nullable=False),
        Column("level", SmallInteger, nullable=False),
        Column("lowest_ratio", Double, nullable=False),
        Column("raised_time", Double, nullable=False),
        Column("raised_utc", Double, nullable=False),
        Column("cleared_utc", Double),
    )
    op.create_index("alarms_by_structure", "alarms", ["structure", "cleared_utc"])
