"""The schema. A change here needs a migration."""

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

_Json = sa.JSON(none_as_null=True)


def _owner() -> sa.Column[int]:
    return sa.Column("model_key", sa.ForeignKey("models.key", ondelete="CASCADE"), primary_key=True)


models = sa.Table(
    "models",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),  # never reused, unlike the id
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("settings", _Json, nullable=False),
    sa.Column("accepted", sa.Integer, nullable=False),  # the last t in the log
    sa.Column("applied", sa.Integer, nullable=False),  # the last t in the cloud
    sa.Column("jobs", sa.Integer, nullable=False),  # the number of the last job
    sa.Column("revision", sa.Integer, nullable=False),  # rises whenever the cloud is replaced
    sa.Column("summary", _Json, nullable=False),
    sa.Column("failure", sa.Text),
    sa.Column(
        "batch", sa.Integer, nullable=False, server_default="0"
    ),  # t <= batch: fitted at once
    sa.Column(
        "resume", sa.Integer, nullable=False, server_default="0"
    ),  # see lifecycle/rewinding.py
    sa.Column("verdict", _Json),  # see service/lifecycle/reviews.py
    sqlite_autoincrement=True,
)

observations = sa.Table(
    "observations",
    metadata,
    _owner(),
    sa.Column("t", sa.Integer, primary_key=True),
    sa.Column("time", sa.Text),  # as it was first sent
    sa.Column("instant", sa.BigInteger),  # microseconds since 1970, UTC
    sa.Column("data", _Json, nullable=False),
    sa.Column("result", _Json),
    sa.Column("posterior", _Json),
    sa.Column("sketch", _Json),  # of the forecast for this row, for backtests
    sa.UniqueConstraint("model_key", "instant"),
)

jobs = sa.Table(
    "jobs",
    metadata,
    _owner(),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("mode", sa.Text, nullable=False),
    sa.Column("first", sa.Integer, nullable=False),  # the new rows are first <= t <= last
    sa.Column("last", sa.Integer, nullable=False),
    sa.Column("order", _Json),  # each posted row's t, if any of them was a repeat
    sa.Column("idempotency_key", sa.Text),
    sa.Column("fingerprint", sa.Text),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("progress", _Json),
    sa.Column("summary", _Json),  # the model's, when the job was done
    sa.UniqueConstraint("model_key", "idempotency_key"),
    sa.Index(None, "status", "model_key", "number"),
)

cloud_parts = sa.Table(
    "cloud_parts",
    metadata,
    _owner(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("payload", sa.LargeBinary, nullable=False),
)

superseded = sa.Table(
    "superseded",
    metadata,
    _owner(),
    sa.Column("correction", sa.Integer, primary_key=True),  # counts from 1 within the model
    sa.Column("t", sa.Integer, primary_key=True),
    sa.Column("superseded_at", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("time", sa.Text),
    sa.Column("data", _Json, nullable=False),
    sa.Column("result", _Json),
    sa.Column("next_forecast", _Json),
)

books = sa.Table(
    "books",
    metadata,
    _owner(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("since", sa.BigInteger, primary_key=True),  # see store/books.py
    sa.Column("time", sa.Text),
    sa.Column("currency", sa.Text),
    sa.Column("positions", _Json, nullable=False),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("model_key", sa.ForeignKey("models.key", ondelete="CASCADE"), nullable=False),
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("t", sa.Integer, nullable=False),
    sa.Column("time", sa.Text),  # the row's
    sa.Column("recorded_at", sa.Text, nullable=False),
    sa.Column("facts", _Json, nullable=False),
    sa.Column("book", sa.Text),
    sa.Column("stands", sa.Boolean, nullable=False),
    sa.Column("imported", sa.Boolean, nullable=False),
    sa.Index(None, "model_key", "id"),
)

event_counts = sa.Table(
    "event_counts",
    metadata,
    sa.Column("type", sa.Text, primary_key=True),
    sa.Column("count", sa.BigInteger, nullable=False),
)

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("scope", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),  # SHA-256 of the key
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("revoked_at", sa.Text),
)
