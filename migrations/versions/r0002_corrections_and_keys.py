"""Corrections with their audit trail, sketches of past forecasts, and API keys."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("batch", "resume"):
        op.add_column("models", sa.Column(name, sa.Integer, nullable=False, server_default="0"))
    op.execute(
        'UPDATE models SET batch = (SELECT coalesce(max("last"), 0) FROM jobs '
        "WHERE model_key = models.key AND mode = 'batch')"
    )
    op.add_column("observations", sa.Column("sketch", sa.JSON))
    owner = sa.ForeignKey("models.key", name="fk_superseded_model_key", ondelete="CASCADE")
    op.create_table(
        "superseded",
        sa.Column("model_key", sa.Integer, owner, nullable=False),
        sa.Column("correction", sa.Integer, nullable=False),
        sa.Column("t", sa.Integer, nullable=False),
        sa.Column("superseded_at", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("time", sa.Text),
        sa.Column("data", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON),
        sa.Column("next_forecast", sa.JSON),
        sa.PrimaryKeyConstraint("model_key", "correction", "t", name="pk_superseded"),
    )
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("scope", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("created_at", sa.Text, nullable=False),
        sa.Column("revoked_at", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_api_keys"),
    )
    if op.get_context().dialect.name == "postgresql":  # reuse the space of replaced parts soon
        op.execute("ALTER TABLE cloud_parts SET (toast.autovacuum_vacuum_scale_factor = 0.05)")
