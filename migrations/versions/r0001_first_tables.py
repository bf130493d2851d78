"""Models, their logs of observations, their jobs and their clouds."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _owner(table: str) -> sa.Column[int]:
    owner = sa.ForeignKey("models.key", name=f"fk_{table}_model_key", ondelete="CASCADE")
    return sa.Column("model_key", sa.Integer, owner, nullable=False)


def upgrade() -> None:
    op.create_table(
        "models",
        sa.Column("key", sa.Integer, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("settings", sa.JSON, nullable=False),
        sa.Column("accepted", sa.Integer, nullable=False),
        sa.Column("applied", sa.Integer, nullable=False),
        sa.Column("jobs", sa.Integer, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("failure", sa.Text),
        sa.PrimaryKeyConstraint("key", name="pk_models"),
        sa.UniqueConstraint("id", name="uq_models_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "observations",
        _owner("observations"),
        sa.Column("t", sa.Integer, nullable=False),
        sa.Column("time", sa.Text),
        sa.Column("instant", sa.BigInteger),
        sa.Column("data", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON),
        sa.Column("posterior", sa.JSON),
        sa.PrimaryKeyConstraint("model_key", "t", name="pk_observations"),
        sa.UniqueConstraint("model_key", "instant", name="uq_observations_model_key_instant"),
    )
    op.create_table(
        "jobs",
        _owner("jobs"),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("mode", sa.Text, nullable=False),
        sa.Column("first", sa.Integer, nullable=False),
        sa.Column("last", sa.Integer, nullable=False),
        sa.Column("order", sa.JSON),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.JSON),
        sa.Column("summary", sa.JSON),
        sa.PrimaryKeyConstraint("model_key", "number", name="pk_jobs"),
        sa.UniqueConstraint(
            "model_key", "idempotency_key", name="uq_jobs_model_key_idempotency_key"
        ),
    )
    op.create_index("ix_jobs_status_model_key_number", "jobs", ["status", "model_key", "number"])
    op.create_table(
        "cloud_parts",
        _owner("cloud_parts"),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("model_key", "name", name="pk_cloud_parts"),
    )
    if op.get_context().dialect.name == "postgresql":  # random floats do not compress
        op.execute("ALTER TABLE cloud_parts ALTER COLUMN payload SET STORAGE EXTERNAL")
