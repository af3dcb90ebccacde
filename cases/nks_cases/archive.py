"""NumPy's .npz container, read a chunk at a time and never through pickle."""

from collections.abc import Iterator
from math import prod
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

CHUNK_BYTES = 1 << 20


def put(archive: ZipFile, name: str, array: NDArray[Any]) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def get(archive: ZipFile, name: str, rows: NDArray[Any] | None = None) -> NDArray[Any]:
    """An array, or only some of its rows, which must ascend. A damaged one raises."""
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as member:
        npy.read_magic(member)
        shape, fortran_order, dtype = npy.read_array_header_1_0(member)
        if dtype.kind not in "biufcU" or fortran_order or not shape:
            raise ValueError(f"{name} is not a plain array")
        if prod(shape) * dtype.itemsize != entry.file_size - member.tell():
            raise ValueError(f"{name} has the wrong size")
        if rows is not None and len(rows) and rows[-1] >= shape[0]:
            raise ValueError(f"{name} is too short")
        array = np.empty((shape[0] if rows is None else len(rows), *shape[1:]), dtype)
        # Reading on to the end is what checks the CRC.
        for start, chunk in _chunks(member, shape, dtype):
            if rows is None:
                array[start : start + len(chunk)] = chunk
            else:
                # Bounds of another type would have all the rows converted for each search.
                first, last = rows.searchsorted(np.array([start, start + len(chunk)], rows.dtype))
                array[first:last] = chunk[rows[first:last] - start]
    return array


def _chunks(
    member: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Iterator[tuple[int, NDArray[Any]]]:
    row_bytes = prod(shape[1:]) * dtype.itemsize
    if row_bytes:
        step = max(CHUNK_BYTES // row_bytes, 1)
        for start in range(0, shape[0], step):
            yield start, np.frombuffer(member.read(step * row_bytes), dtype).reshape(-1, *shape[1:])
