"""Each model's stored cloud: one small head, and its paths in blocks of about a megabyte."""

import sqlalchemy as sa

from tempervol.store.array_format import Arrays, DamagedCloudError, decode, encode
from tempervol.store.database import Connection
from tempervol.store.tables import cloud_parts

_HEAD, _SET_ASIDE = "head", "served"
_c = cloud_parts.c
_OWNED = _c.model_key == sa.bindparam("owner")
_PART = _OWNED, _c.name == sa.bindparam("part")
_READ_ONE = sa.select(_c.payload).where(*_PART)
_READ_BLOCKS = sa.select(_c.name, _c.payload).where(_OWNED, _c.name != _HEAD, _c.name != _SET_ASIDE)
_DELETE = sa.delete(cloud_parts).where(*_PART)
_INSERT = sa.insert(cloud_parts)


def read_head(connection: Connection, key: int, *, set_aside: bool = False) -> Arrays:
    payload = connection.scalar(
        _READ_ONE, {"owner": key, "part": _SET_ASIDE if set_aside else _HEAD}
    )
    if payload is None:
        raise DamagedCloudError("the head of the cloud is missing")
    return decode(payload)


def read_blocks(connection: Connection, key: int) -> Arrays:
    rows = connection.execute(_READ_BLOCKS, {"owner": key})
    return {name: decode(payload)["states"] for name, payload in rows}


def write(connection: Connection, key: int, head: Arrays, blocks: Arrays, stored: Arrays) -> None:
    """Replace the head, and those blocks that are not the very objects already `stored`."""
    changed = {name: block for name, block in blocks.items() if stored.get(name) is not block}
    outdated = [_HEAD, *(name for name in stored if name in changed or name not in blocks)]
    connection.execute(_DELETE, [{"owner": key, "part": name} for name in outdated])
    parts = {_HEAD: head, **{name: {"states": block} for name, block in changed.items()}}
    for name, arrays in parts.items():
        connection.execute(_INSERT, {"model_key": key, "name": name, "payload": encode(arrays)})


def set_head_aside(connection: Connection, key: int) -> None:
    renaming = sa.update(cloud_parts).where(*_PART).values(name=_SET_ASIDE)
    connection.execute(renaming, {"owner": key, "part": _HEAD})


def drop_set_aside(connection: Connection, key: int) -> None:
    connection.execute(_DELETE, {"owner": key, "part": _SET_ASIDE})


def clear(connection: Connection, key: int) -> None:
    """Remove all but a head that was set aside."""
    connection.execute(sa.delete(cloud_parts).where(_OWNED, _c.name != _SET_ASIDE), {"owner": key})
