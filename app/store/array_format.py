"""The stored form of named arrays. Nothing is pickled.

    "TVOL" | version: u16 | CRC-32 of the rest: u32 | index length: u32 | index | the arrays' bytes

Numbers are little-endian. The index is JSON: [name, dtype, shape] for each array, in order.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

VERSION = 1

Arrays = Mapping[str, NDArray[Any]]

_MAGIC = b"TVOL"
_PREFIX, _LENGTH = struct.Struct("<4sHI"), struct.Struct("<I")


class DamagedCloudError(Exception):
    """Stored bytes are not what was written."""


def encode(arrays: Arrays) -> bytes:
    little = {
        name: np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        for name, array in arrays.items()
    }
    index = json.dumps([[name, a.dtype.str, a.shape] for name, a in little.items()]).encode()
    parts: list[Any] = [_LENGTH.pack(len(index)), index, *(a.ravel() for a in little.values())]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, checksum), *parts])


def checksum_of(payload: bytes) -> int:
    return int(_PREFIX.unpack_from(payload)[2])


def decode(payload: bytes) -> dict[str, NDArray[Any]]:
    if len(payload) < _PREFIX.size + _LENGTH.size:
        raise DamagedCloudError("a stored array is cut short")
    magic, version, checksum = _PREFIX.unpack_from(payload)
    if magic != _MAGIC or checksum != zlib.crc32(memoryview(payload)[_PREFIX.size :]):
        raise DamagedCloudError("a stored array fails its checksum")
    if version != VERSION:
        raise DamagedCloudError(f"a stored array has the unknown format version {version}")
    start = _PREFIX.size + _LENGTH.size
    offset = start + _LENGTH.unpack_from(payload, _PREFIX.size)[0]
    arrays = {}
    for name, dtype, shape in json.loads(payload[start:offset]):
        array = np.frombuffer(payload, dtype, math.prod(shape), offset)
        arrays[name] = array.reshape(shape).astype(array.dtype.newbyteorder("="))
        offset += array.nbytes
    return arrays
