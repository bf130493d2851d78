"""Reads the database's URL. No message here repeats any of it, since it may hold a password."""

import os
from urllib.parse import quote, quote_plus

import sqlalchemy as sa

from tempervol.store.errors import UnusableDatabaseError

_NETWORK = {"connect_timeout": "3", "keepalives_idle": "10", "tcp_user_timeout": "20000"}
_PATIENCE = "30"  # seconds, for another writer


def address_of(url: str) -> sa.URL:
    try:
        address = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        address = sa.URL.create("unknown")
    if address.get_backend_name() in ("postgres", "postgresql"):
        if address.password and _spills_over(url, address):
            raise UnusableDatabaseError("write each @ in the password as %40")
        return address.set(drivername="postgresql+psycopg", query={**_NETWORK, **address.query})
    if address.get_backend_name() == "sqlite" and address.database not in (None, "", ":memory:"):
        address = address.set(query={"timeout": _PATIENCE, **address.query})
        patience_of(address)
        return address
    raise UnusableDatabaseError(
        "the database URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"
    )


def patience_of(address: sa.URL) -> float:
    """The seconds that a write waits for others."""
    try:
        seconds = float(str(address.query.get("timeout", _PATIENCE)))
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= 10**6:
        raise UnusableDatabaseError("timeout must be a number of seconds, up to a million")
    return seconds


def conninfo_of(address: sa.URL) -> str:
    """What libpq is given by the engine itself. It reads URLs by other rules than SQLAlchemy."""
    from psycopg.conninfo import make_conninfo  # late: a service on SQLite has no use for it

    return make_conninfo(**address.get_dialect()().create_connect_args(address)[1])


def secrets_in(address: sa.URL) -> set[str]:
    """Each password, in every form that a library might print it in."""
    given = [address.password or "", os.environ.get("PGPASSWORD", "")]
    for name, values in address.normalized_query.items():
        given += values if "password" in name or "secret" in name else ()
    forms = set()
    for secret in filter(None, given):
        escaped = secret.replace("\\", "\\\\").replace("'", "\\'")
        forms |= {secret, escaped, repr(secret)[1:-1], quote_plus(secret)}
        forms |= {quote(secret, safe=safe) for safe in ("", " +")}
    return forms


def _spills_over(url: str, address: sa.URL) -> bool:
    """Whether a bare @ has cut the password short, and left the rest to be read as the host."""
    rest = url.partition("://")[2].partition(":")[2].partition("@")[2]
    before_any_value = rest.partition("=")[0] if "?" in rest else rest
    only_in_the_name = "@" in (address.database or "") and "/" not in (address.database or "")
    return "@" in before_any_value and not only_in_the_name
