"""The bytes of a block of samples.

Format 1 is one byte for the format, a little-endian uint32 count, a byte of flags, and a zlib stream
of the six columns of `Samples` as little-endian 8-byte numbers. Integer columns are stored as
differences. A column whose flag is set is constant, and is stored once.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.series.samples import Samples

_FORMAT = 1
_HEADER = struct.Struct("<BIB")
_TYPES = ("<i8", "<i8", "<f8", "<f8", "<i8", "<i8")


def encode(samples: Samples) -> bytes:
    flags, parts = 0, []
    for position, (column, dtype) in enumerate(zip(samples.columns(), _TYPES, strict=True)):
        stored = np.ascontiguousarray(column, dtype=dtype)
        bits = stored.view("<i8")
        if (bits == bits[0]).all():
            flags |= 1 << position
            stored = stored[:1]
        elif dtype == "<i8":
            stored = np.diff(stored, prepend=0).astype(dtype)
        parts.append(stored.tobytes())
    return _HEADER.pack(_FORMAT, len(samples), flags) + zlib.compress(b"".join(parts), 2)


def decode(*blocks: bytes) -> Samples:
    """One after another. A plan reads hundreds, so a column that is constant in all is filled in once."""
    if not blocks:
        return Samples.join([])
    if len(blocks) == 1:
        count, *parts = _unpack(blocks[0])
        return Samples(*(part.repeat(count) if len(part) < count else part for part in parts))
    counts, *columns = zip(*map(_unpack, blocks), strict=True)
    return Samples(*(_join(parts, counts) for parts in columns))


def _unpack(block: bytes) -> list[Any]:
    """The count, and then each column. A constant column has one entry."""
    version, count, flags = _HEADER.unpack_from(block)
    if version != _FORMAT:
        raise ValueError(f"a block of samples has format {version}, which this release does not know")
    data, offset, unpacked = zlib.decompress(block[_HEADER.size :]), 0, [count]
    for position, dtype in enumerate(_TYPES):
        constant = flags & (1 << position)
        stored = np.frombuffer(data, dtype, 1 if constant else count, offset)
        offset += stored.nbytes
        unpacked.append(stored.cumsum() if dtype == "<i8" and not constant else stored)
    return unpacked


def _join(parts: Sequence[NDArray[Any]], counts: Sequence[int]) -> NDArray[Any]:
    if all(len(part) == 1 for part in parts):
        return np.concatenate(parts).repeat(counts)
    sized = zip(parts, counts, strict=True)
    return np.concatenate([part if len(part) == count else part.repeat(count) for part, count in sized])
