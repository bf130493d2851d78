"""Each model's stored cloud: one small head, and its paths in blocks of about a megabyte.

An ordinary update touches only the last blocks, so the others are read when they are needed. The
head lists every block's shape and checksum, which also shows if one is lost or out of date.

A checkpoint is a copy of the head, and shares its blocks with later clouds. A block is stored
under the t of the last checkpoint before it, its epoch, so one that a checkpoint lists is never
overwritten.

A later head may be stored alone. It serves forecasts, and says how many rows must be applied again
to get its paths.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tempervol.store.array_format import Arrays, DamagedCloudError, checksum_of, decode, encode
from tempervol.store.database import Connection, Database
from tempervol.store.statements import change, fetch
from tempervol.store.tables import cloud_parts

CHECKPOINTS = 2

_HEAD, _LATEST, _SET_ASIDE = "head", "latest", "served"
_BEHIND = "rows_behind"
_NAMES, _INDEX, _EPOCHS, _EPOCH = "block_names", "block_index", "block_epochs", "epoch"
_c = cloud_parts.c
_OWNED = _c.model_key == sa.bindparam("owner")
_PART = _OWNED, _c.name == sa.bindparam("part")
_READ_ONE = sa.select(_c.payload).where(*_PART)
_LIST = sa.select(_c.name).where(_OWNED, *(_c.name != n for n in (_HEAD, _LATEST, _SET_ASIDE)))
_SIZES = sa.select(_c.name, sa.func.length(_c.payload)).where(_OWNED)
_DELETE = sa.delete(cloud_parts).where(*_PART)
_PUT = sa.text(
    "INSERT INTO cloud_parts (model_key, name, payload) VALUES (:owner, :part, :payload) "
    "ON CONFLICT (model_key, name) DO UPDATE SET payload = excluded.payload"
)


class Entry(NamedTuple):
    epoch: int
    checksum: int


@dataclass(frozen=True)
class Index:
    """Where a stored cloud's blocks are, by their names."""

    entries: Mapping[str, Entry] = field(default_factory=dict)
    epoch: int = 0  # the t of the newest checkpoint, or 0 if there is none
    behind: int = 0  # rows that the latest head has, and the blocks lack
    outdated: frozenset[str] = frozenset()  # the blocks that have changed since they were stored

    def after(self, rows: int, before: Arrays, blocks: Arrays) -> "Index":
        """Once more rows have turned the blocks `before` into these."""
        changed = {name for name, block in blocks.items() if before.get(name) is not block}
        return Index(self.entries, self.epoch, self.behind + rows, self.outdated | changed)


@dataclass(frozen=True, eq=False)
class Unread:
    """Stands for a block, which numpy reads when it makes an array of this."""

    database: Database
    key: int
    name: str
    shape: tuple[int, ...]
    entry: Entry
    nbytes = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        with self.database.reading() as connection:
            return _read_block(connection, self.key, self.name, self.entry)


def read_head(connection: Connection, key: int, *, set_aside: bool = False) -> Arrays:
    """The one to forecast from."""
    if set_aside:
        return decode(_read(connection, key, _SET_ASIDE))
    return _latest(connection, key) or decode(_read(connection, key, _HEAD))


def read_head_of_blocks(connection: Connection, key: int) -> tuple[Arrays, int]:
    """The one that was stored with the blocks, and how many rows have been applied since."""
    behind = _latest(connection, key).get(_BEHIND, 0)
    return decode(_read(connection, key, _HEAD)), int(behind)


def read_checkpoint(connection: Connection, key: int, t: int) -> Arrays:
    """Its head."""
    return decode(_read(connection, key, _part("", t)))


def read_blocks(
    connection: Connection, key: int, head: Arrays, later: Database | None = None
) -> tuple[dict[str, Any], Index]:
    """Given a database to read them from `later`, they are `Unread` if the head lists them."""
    if _NAMES not in head:  # the first release kept no list
        payloads = {name: _read(connection, key, name) for name in _parts(connection, key)}
        blocks = {name: decode(payload)["states"] for name, payload in payloads.items()}
        index = Index({name: Entry(0, checksum_of(each)) for name, each in payloads.items()})
        return blocks, index
    index = _index(head)
    listed = zip(index.entries.items(), head[_INDEX].tolist(), strict=True)
    if later:
        return {
            n: Unread(later, key, n, tuple(row[1:]), entry) for (n, entry), row in listed
        }, index
    return {n: _read_block(connection, key, n, entry) for (n, entry), _ in listed}, index


def write_head(connection: Connection, key: int, head: Arrays, index: Index) -> None:
    """Without its blocks. SQLite writes only the pages that differ from the last such head, so the
    largest arrays, the parameters, which seldom change, go together at the end."""
    by_size = dict(sorted(head.items(), key=lambda each: each[1].nbytes))
    _put(connection, key, _LATEST, encode({_BEHIND: np.array(index.behind), **by_size}))


def write(
    connection: Connection,
    key: int,
    head: Arrays,
    blocks: Arrays,
    index: Index,
    checkpoint: int | None = None,
) -> Index:
    """Replace the head, and the blocks that are outdated.

    Given its t as `checkpoint`, this cloud becomes one, and the oldest goes.
    """
    epoch, old, entries = index.epoch, index.entries, {}
    gone = [_part(name, epoch) for name in old if name not in blocks and old[name].epoch == epoch]
    _delete(connection, key, [_LATEST, *gone])
    for name, block in blocks.items():
        if name not in index.outdated:
            entries[name] = old[name]
        else:
            payload = encode({"states": block})
            _put(connection, key, _part(name, epoch), payload)
            entries[name] = Entry(epoch, checksum_of(payload))
    rows = [(entries[name].checksum, *block.shape) for name, block in blocks.items()]
    listing: Arrays = {
        _NAMES: np.frombuffer(" ".join(blocks).encode(), np.uint8),
        _INDEX: np.array(rows, np.uint32),
        _EPOCHS: np.array([entry.epoch for entry in entries.values()], np.uint32),
        _EPOCH: np.array(checkpoint or epoch),
    }
    payload = encode({**head, **listing})
    _put(connection, key, _HEAD, payload)
    if checkpoint:
        _put(connection, key, _part("", checkpoint), payload)
        _keep_only(connection, key, checkpoints(connection, key)[-CHECKPOINTS:])
    return Index(entries, checkpoint or epoch)


def checkpoints(connection: Connection, key: int) -> list[int]:
    """Their t, oldest first."""
    return sorted(int(name[1:]) for name in _parts(connection, key) if name.startswith("@"))


def rewind(connection: Connection, key: int, latest: int) -> int:
    """Go back to the last checkpoint at or before t = `latest`, and return its t.

    If there is none that is sound, all goes but a head that was set aside, and the t is 0.
    """
    _delete(connection, key, [_LATEST])
    earlier = [t for t in checkpoints(connection, key) if t <= latest]
    if kept := _keep_only(connection, key, earlier):
        _put(connection, key, _HEAD, _read(connection, key, _part("", kept[-1])))
        return kept[-1]
    connection.execute(sa.delete(cloud_parts).where(_OWNED, _c.name != _SET_ASIDE), {"owner": key})
    return 0


def sizes(connection: Connection, key: int) -> tuple[int, int]:
    """The bytes of the cloud, and those that only its checkpoints take."""
    found = {row[0]: row[1] for row in fetch(connection, _SIZES, owner=key)}
    head = decode(_read(connection, key, _HEAD)) if _HEAD in found else {}
    current = {_HEAD, _LATEST, _SET_ASIDE, *_listed(head)} if _NAMES in head else set(found)
    own = sum(size for name, size in found.items() if name in current)
    return own, sum(found.values()) - own


def set_head_aside(connection: Connection, key: int) -> None:
    renaming = sa.update(cloud_parts).where(*_PART).values(name=_SET_ASIDE)
    if not connection.execute(renaming, {"owner": key, "part": _LATEST}).rowcount:
        connection.execute(renaming, {"owner": key, "part": _HEAD})


def drop_set_aside(connection: Connection, key: int) -> None:
    _delete(connection, key, [_SET_ASIDE])


def _keep_only(connection: Connection, key: int, times: list[int]) -> list[int]:
    """Delete every block and checkpoint but these and theirs. Returns those that are sound."""
    sound, needed = [], set()
    for t in times:
        try:
            needed |= {_part("", t), *_listed(decode(_read(connection, key, _part("", t))))}
        except DamagedCloudError:
            continue
        sound.append(t)
    _delete(connection, key, [name for name in _parts(connection, key) if name not in needed])
    return sound


def _latest(connection: Connection, key: int) -> Arrays:
    """Empty unless a head was stored alone."""
    rows = fetch(connection, _READ_ONE, owner=key, part=_LATEST)
    return decode(_payload(rows, _LATEST)) if rows else {}


def _index(head: Arrays) -> Index:
    names = head[_NAMES].tobytes().decode().split()
    epochs = head[_EPOCHS].tolist() if _EPOCHS in head else [0] * len(names)
    rows = zip(names, epochs, head[_INDEX].tolist(), strict=True)
    return Index(
        {name: Entry(epoch, row[0]) for name, epoch, row in rows}, int(head.get(_EPOCH, 0))
    )


def _listed(head: Arrays) -> list[str]:
    return [_part(name, entry.epoch) for name, entry in _index(head).entries.items()]


def _part(name: str, epoch: int) -> str:
    return f"{name}@{epoch}" if epoch else name


def _parts(connection: Connection, key: int) -> list[str]:
    return [name for (name,) in fetch(connection, _LIST, owner=key)]


def _delete(connection: Connection, key: int, names: list[str]) -> None:
    change(connection, _DELETE, *({"owner": key, "part": name} for name in names))


def _put(connection: Connection, key: int, name: str, payload: bytes) -> None:
    change(connection, _PUT, {"owner": key, "part": name, "payload": payload})


def _read_block(connection: Connection, key: int, name: str, entry: Entry) -> NDArray[Any]:
    payload = _read(connection, key, _part(name, entry.epoch))
    states = decode(payload)["states"]
    if checksum_of(payload) != entry.checksum:
        raise DamagedCloudError(f"the part {name} is not the one that the head lists")
    return states


def _read(connection: Connection, key: int, name: str) -> bytes:
    return _payload(fetch(connection, _READ_ONE, owner=key, part=name), name)


def _payload(rows: Sequence[Sequence[Any]], name: str) -> bytes:
    if not rows or not isinstance(payload := rows[0][0], bytes):
        raise DamagedCloudError(f"the part {name} of the cloud is missing")
    return payload
