"""NumPy's .npz container, read a chunk at a time and never through pickle."""

import functools
import os
import struct
import zlib
from collections.abc import Iterator
from itertools import accumulate
from math import prod
from typing import IO, Any
from zipfile import ZIP_STORED, ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

CHUNK_BYTES = 1 << 20
#: Where a zip member's local header has the lengths of its name and its extra field.
_LENGTHS_AT = 26


def put(archive: ZipFile, name: str, array: NDArray[Any]) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def get(archive: ZipFile, name: str) -> NDArray[Any]:
    """A whole array. A damaged one raises."""
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as member:
        shape, dtype = _header(member, entry)
        array = np.empty(shape, dtype)
        # Reading on to the end is what checks the CRC.
        for start, chunk in _chunks(member, shape, dtype):
            array[start : start + len(chunk)] = chunk
    return array


def get_slab(archive: ZipFile, name: str, start: int, stop: int) -> tuple[NDArray[Any], int]:
    """Consecutive rows of an array, read without touching the others, and a share of its CRC.

    A CRC is linear in the bytes. So if slabs that make up the whole array are sound, the exclusive
    or of their shares is zero.
    """
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type != ZIP_STORED or archive.fp is None:
        raise ValueError(f"{name} is compressed")
    with archive.open(entry) as member:
        shape, dtype = _header(member, entry)
        skipped = member.tell()
    if stop > shape[0]:
        raise ValueError(f"{name} is too short")
    array, row_bytes = np.empty((stop - start, *shape[1:]), dtype), prod(shape[1:]) * dtype.itemsize
    file = archive.fp
    file.seek(entry.header_offset + _LENGTHS_AT)
    file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
    header = file.read(skipped)
    file.seek(start * row_bytes, os.SEEK_CUR)
    data = array.reshape(-1).view(np.uint8)
    if file.readinto(data) != len(data):  # type: ignore[attr-defined]
        raise EOFError(f"{name} is cut short")
    share = _shifted(zlib.crc32(data.data), (shape[0] - stop) * row_bytes)
    if start == 0 < stop:
        share ^= _shifted(zlib.crc32(header), shape[0] * row_bytes) ^ entry.CRC
    return array, share


def _shifted(crc: int, length: int) -> int:
    """What some bytes add to the CRC of them and `length` more: their CRC times x^(8 length)."""
    for power in _squares():
        if length & 1:
            crc = _product(crc, power)
        if not (length := length >> 1):
            break
    return crc


@functools.cache
def _squares() -> list[int]:
    """x⁸, x¹⁶, x³², ... modulo the polynomial."""
    return list(accumulate(range(47), lambda a, _: _product(a, a), initial=1 << 23))


def _product(a: int, b: int) -> int:
    """Modulo CRC-32's polynomial, whose highest bit is the coefficient of x⁰."""
    total = 0
    for bit in range(31, -1, -1):
        total ^= b * (a >> bit & 1)
        b = b >> 1 ^ 0xEDB88320 * (b & 1)
    return total


def _header(member: IO[bytes], entry: ZipInfo) -> tuple[tuple[int, ...], np.dtype[Any]]:
    name = entry.filename.removesuffix(".npy")
    npy.read_magic(member)
    shape, fortran_order, dtype = npy.read_array_header_1_0(member)
    if dtype.kind not in "biufcU" or fortran_order or not shape:
        raise ValueError(f"{name} is not a plain array")
    if prod(shape) * dtype.itemsize != entry.file_size - member.tell():
        raise ValueError(f"{name} has the wrong size")
    return shape, dtype


def _chunks(
    member: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Iterator[tuple[int, NDArray[Any]]]:
    row_bytes = prod(shape[1:]) * dtype.itemsize
    if row_bytes:
        step = max(CHUNK_BYTES // row_bytes, 1)
        for start in range(0, shape[0], step):
            yield start, np.frombuffer(member.read(step * row_bytes), dtype).reshape(-1, *shape[1:])
