"""Reading a partition file: a subdomain label for each bus, as text or from an .npz."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from nks.errors import InputError
from nks.wording import listed
from nks_cases.archive import get
from nks_cases.files import opened
from nks_cases.network import Network
from nks_cases.table import Ints
from nks_cases.text import read_text

FORMAT, VERSION = "nks-partition", 1
FilePath = str | PathLike[str]


def is_npz(path: object) -> bool:
    return isinstance(path, str | PathLike) and Path(path).suffix.lower() == ".npz"


def read_labels(path: FilePath, network: Network) -> Ints:
    """A subdomain label for each bus, from a saved partition or from the user's own file."""
    if not Path(path).exists():
        raise InputError(f"partition must be metis, area, zone, or a file, not {str(path)!r}")
    if is_npz(path):
        with open_archive(path) as (archive, _):
            table = np.column_stack([get(archive, "bus"), get(archive, "subdomain")])
    else:
        table = _read_table(path)
    numbers = network.buses.number
    if table.shape[1] == 1:
        if len(table) != len(numbers):
            raise InputError(
                f"has {len(table)} labels, but the case has {len(numbers)} buses", path
            )
        return table[:, 0]

    listed_buses, first, repeats = np.unique(table[:, 0], return_index=True, return_counts=True)
    for fault, buses in (
        ("lists bus {} more than once", listed_buses[repeats > 1]),
        ("lists bus {}, which the case does not have", np.setdiff1d(listed_buses, numbers)),
        ("gives no subdomain for bus {}", np.setdiff1d(_files_own(network), listed_buses)),
    ):
        if len(buses):
            raise InputError(fault.format(listed(buses, len(buses))), path)
    place = np.searchsorted(listed_buses, numbers).clip(max=len(first) - 1)
    labels = table[first[place], 1]
    return _with_auxiliary_buses(network, labels, listed_buses[place] == numbers)


def _files_own(network: Network) -> Ints:
    return network.buses.number[~network.buses.filled("auxiliary")]


def _with_auxiliary_buses(network: Network, labels: Ints, known: Any) -> Ints:
    """A star point that is not listed joins a neighbour."""
    ends = network.branches.from_bus, network.branches.to_bus
    for near, far in (ends, ends[::-1]):
        adopted = known[near] & ~known[far]
        labels[far[adopted]] = labels[near[adopted]]
    return labels


def _read_table(path: FilePath) -> Ints:
    """Lines of `bus, label`, or of a label alone as METIS writes them, below an optional header."""
    header: list[str] = []
    rows: list[list[int]] = []
    for number, line in enumerate(read_text(path)[0].split("\n"), start=1):
        cells = re.findall(r"[^\s,;\"']+", line.partition("#")[0])
        if not cells:
            continue
        if not rows and not re.search(r"(?<!\w)\d", " ".join(cells)):
            header = [cell.lower() for cell in cells]
            continue
        if {"bus", "subdomain"} <= set(header) and len(cells) == len(header):
            cells = [cells[header.index("bus")], cells[header.index("subdomain")]]
        # Under a header that starts with "bus", a lone number is a bus that lacks its label.
        widths = (len(rows[0]),) if rows else (2,) if header[:1] == ["bus"] else (1, 2)
        row = [value for value in map(_whole_number, cells) if value is not None]
        if len(row) != len(cells) or len(row) not in widths:
            cause = "each line needs a bus number and a subdomain number, or each a subdomain alone"
            raise InputError(f"{cause}, not {line.strip()[:60]!r}", path, number)
        rows.append(row)
    if not rows:
        raise InputError("holds no partition", path)
    return np.array(rows, np.int64)


def _whole_number(cell: str) -> int | None:
    """Also one written as a float, which is `numpy.savetxt`'s default."""
    try:
        value = float(cell)
    except ValueError:
        return None
    return int(value) if value.is_integer() and abs(value) <= 2**53 else None


@contextmanager
def open_archive(path: FilePath) -> Iterator[tuple[ZipFile, Any]]:
    with opened(path) as file:
        try:
            with ZipFile(file) as archive:
                header = json.loads(get(archive, "header").tobytes())
                if header["format"] != FORMAT:
                    raise InputError("this is not a partition written by nks partition", path)
                if header["version"] > VERSION:
                    raise InputError("a later nks wrote this partition: upgrade nks", path)
                yield archive, header
        except InputError:
            raise
        except (BadZipFile, EOFError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"this is not a whole partition file ({error})", path) from None
