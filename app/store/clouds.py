"""Each model's stored cloud: one small head, and its paths in blocks of about a megabyte.

An ordinary update touches only the last blocks, so the others are read when they are needed. The
head lists every block's shape and checksum, which also shows if one is lost or out of date.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tempervol.store.array_format import Arrays, DamagedCloudError, checksum_of, decode, encode
from tempervol.store.database import Connection, Database
from tempervol.store.statements import change, fetch
from tempervol.store.tables import cloud_parts

Checksums = dict[str, int]

_HEAD, _SET_ASIDE = "head", "served"
_NAMES, _INDEX = "block_names", "block_index"
_c = cloud_parts.c
_OWNED = _c.model_key == sa.bindparam("owner")
_PART = _OWNED, _c.name == sa.bindparam("part")
_READ_ONE = sa.select(_c.payload).where(*_PART)
_READ_BLOCKS = sa.select(_c.name, _c.payload).where(_OWNED, _c.name != _HEAD, _c.name != _SET_ASIDE)
_DELETE = sa.delete(cloud_parts).where(*_PART)
_PUT = sa.text(
    "INSERT INTO cloud_parts (model_key, name, payload) VALUES (:owner, :part, :payload) "
    "ON CONFLICT (model_key, name) DO UPDATE SET payload = excluded.payload"
)


@dataclass(frozen=True, eq=False)
class Unread:
    """Stands for a block, which numpy reads when it makes an array of this."""

    database: Database
    key: int
    name: str
    shape: tuple[int, ...]
    checksum: int
    nbytes = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        with self.database.reading() as connection:
            payload = _read(connection, self.key, self.name)
        states = decode(payload)["states"]
        if checksum_of(payload) != self.checksum:
            raise DamagedCloudError(f"the part {self.name} is not the one that the head lists")
        return states


def read_head(connection: Connection, key: int, *, set_aside: bool = False) -> Arrays:
    return decode(_read(connection, key, _SET_ASIDE if set_aside else _HEAD))


def read_blocks(
    connection: Connection, key: int, head: Arrays, later: Database | None = None
) -> tuple[dict[str, Any], Checksums]:
    """Given a database to read them from `later`, they are `Unread` if the head lists them."""
    names = head[_NAMES].tobytes().decode().split() if _NAMES in head else []
    listed = dict(zip(names, head[_INDEX].tolist() if names else [], strict=True))
    checksums = {name: entry[0] for name, entry in listed.items()}
    if later and listed:
        return {n: Unread(later, key, n, tuple(e[1:]), e[0]) for n, e in listed.items()}, checksums
    blocks, found = {}, {}
    for name, payload in fetch(connection, _READ_BLOCKS, owner=key):
        blocks[name], found[name] = decode(payload)["states"], checksum_of(payload)
    if listed and found != checksums:
        raise DamagedCloudError("the blocks are not those that the head lists")
    return blocks, found


def write(
    connection: Connection, key: int, head: Arrays, blocks: Arrays, stored: Arrays, sums: Checksums
) -> Checksums:
    """Replace the head, and those blocks that are not the very objects already `stored`."""
    change(connection, _DELETE, *({"owner": key, "part": n} for n in stored if n not in blocks))
    sums = {name: sums.get(name, 0) for name in blocks}
    for name, block in blocks.items():
        if stored.get(name) is not block:
            sums[name] = _put(connection, key, name, {"states": block})
    index: Arrays = {
        _NAMES: np.frombuffer(" ".join(blocks).encode(), np.uint8),
        _INDEX: np.array([(sums[name], *block.shape) for name, block in blocks.items()], np.uint32),
    }
    _put(connection, key, _HEAD, {**head, **index})
    return sums


def set_head_aside(connection: Connection, key: int) -> None:
    renaming = sa.update(cloud_parts).where(*_PART).values(name=_SET_ASIDE)
    connection.execute(renaming, {"owner": key, "part": _HEAD})


def drop_set_aside(connection: Connection, key: int) -> None:
    connection.execute(_DELETE, {"owner": key, "part": _SET_ASIDE})


def clear(connection: Connection, key: int) -> None:
    """Remove all but a head that was set aside."""
    connection.execute(sa.delete(cloud_parts).where(_OWNED, _c.name != _SET_ASIDE), {"owner": key})


def _put(connection: Connection, key: int, name: str, arrays: Arrays) -> int:
    """Returns the checksum."""
    payload = encode(arrays)
    change(connection, _PUT, {"owner": key, "part": name, "payload": payload})
    return checksum_of(payload)


def _read(connection: Connection, key: int, name: str) -> bytes:
    rows = fetch(connection, _READ_ONE, owner=key, part=name)
    if not rows or not isinstance(payload := rows[0][0], bytes):
        raise DamagedCloudError(f"the part {name} of the cloud is missing")
    return payload
