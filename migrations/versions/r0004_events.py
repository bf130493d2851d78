"""The feed of events, and each model's verdict."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("models", sa.Column("verdict", sa.JSON))
    owner = sa.ForeignKey("models.key", name="fk_events_model_key", ondelete="CASCADE")
    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("model_key", sa.Integer, owner, nullable=False),
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("t", sa.Integer, nullable=False),
        sa.Column("time", sa.Text),
        sa.Column("recorded_at", sa.Text, nullable=False),
        sa.Column("facts", sa.JSON, nullable=False),
        sa.Column("book", sa.Text),
        sa.Column("stands", sa.Boolean, nullable=False),
        sa.Column("imported", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
    )
    op.create_index("ix_events_model_key_id", "events", ["model_key", "id"])
    counts = op.create_table(
        "event_counts",
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("type", name="pk_event_counts"),
    )
    types = "breach", "outlier", "verdict", "failure", "correction", "imported"
    op.bulk_insert(counts, [{"type": name, "count": 0} for name in types])
