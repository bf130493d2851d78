"""Books of positions."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    owner = sa.ForeignKey("models.key", name="fk_books_model_key", ondelete="CASCADE")
    op.create_table(
        "books",
        sa.Column("model_key", sa.Integer, owner, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("since", sa.BigInteger, nullable=False),
        sa.Column("time", sa.Text),
        sa.Column("currency", sa.Text),
        sa.Column("positions", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("model_key", "name", "since", name="pk_books"),
    )
