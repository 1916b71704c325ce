"""The whole structure and groups, in the history and the alarms. Earlier rows stay as they are."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("history", sa.Column("overall", sa.JSON(), nullable=True))
    op.add_column("history", sa.Column("groups", sa.JSON(), nullable=True))
    op.add_column("alarms", sa.Column("group", sa.Text(), nullable=True))
