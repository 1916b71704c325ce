"""Windows of ambient motion, posted temperatures and learned baselines. Earlier rows stay as they are."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.create_table(
        "windows",
        sa.Column("structure", sa.Text(), nullable=False),
        sa.Column("sample", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("utc", sa.Double(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("structure", "sample"),
    )
    op.create_index("windows_by_utc", "windows", ["structure", "utc", "sample"], unique=False)
    op.create_table(
        "checkpoint_parts",
        sa.Column("structure", sa.Text(), nullable=False),
        sa.Column("part", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("structure", "part"),
    )
    op.create_table(
        "readings",
        sa.Column("structure", sa.Text(), nullable=False),
        sa.Column("thermometer", sa.Text(), nullable=False),
        sa.Column("utc", sa.Double(), nullable=False),
        sa.Column("celsius", sa.Double(), nullable=False),
        sa.Column("posted_utc", sa.Double(), nullable=False),
        sa.Column("taken", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("structure", "thermometer", "utc"),
    )
    op.create_index("readings_by_state", "readings", ["taken", "structure", "utc"], unique=False)
    op.create_table(
        "learned_baselines",
        sa.Column("structure", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("content", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("structure"),
    )
    op.add_column("alarms", sa.Column("began_utc", sa.Double(), nullable=True))
    op.add_column("alarms", sa.Column("ambient_utc", sa.Double(), nullable=True))
