"""Saved partitions: a text file of labels, or an .npz from which ranks load their own parts."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from nks.errors import InputError
from nks.grid.part import Outline, Part, Selection, rank_of
from nks.grid.topology import Topology
from nks.wording import listed
from nks_cases import native
from nks_cases.archive import get, put
from nks_cases.files import atomic, opened
from nks_cases.network import Network
from nks_cases.table import Ints, Rows
from nks_cases.text import read_text

if TYPE_CHECKING:
    from nks.grid.decomposition import Decomposition

FORMAT, VERSION = "nks-partition", 1
FilePath = str | PathLike[str]


def is_npz(path: object) -> bool:
    return isinstance(path, str | PathLike) and Path(path).suffix.lower() == ".npz"


def save(decomposition: "Decomposition", path: FilePath) -> None:
    """Write an .npz, or for any other suffix lines of `bus,subdomain`."""
    numbers, subdomain = decomposition.network.buses.number, decomposition.subdomain
    with atomic(path) as temporary:
        if not is_npz(path):
            lines = np.column_stack([numbers, subdomain])
            np.savetxt(temporary, lines, "%d", ",", header="bus,subdomain", comments="")
            return
        outline, topology = decomposition.outline, decomposition.topology
        header = {
            "format": FORMAT,
            "version": VERSION,
            "fingerprint": native.fingerprint(decomposition.network),
            "subdomains": outline.subdomains,
            "islands": outline.islands,
            "warnings": outline.warnings,
            "topology": list(topology.columns()),
        }
        with ZipFile(temporary, "w") as archive:
            put(archive, "header", np.frombuffer(json.dumps(header).encode(), np.uint8))
            put(archive, "bus", numbers)
            put(archive, "subdomain", subdomain)
            for name, values in topology.columns().items():
                put(archive, f"topology.{name}", values)
            for table, (bounds, rows) in _rows_by_subdomain(decomposition).items():
                put(archive, f"{table}.bounds", bounds)
                put(archive, f"{table}.rows", rows)


def _rows_by_subdomain(decomposition: "Decomposition") -> dict[str, tuple[Ints, Rows]]:
    """What `select` gives for each subdomain, one after the other, and where each begins."""
    network, owner = decomposition.network, decomposition.subdomain
    f, t = network.branches.from_bus, network.branches.to_bus
    cut = np.flatnonzero(owner[f] != owner[t])
    members: dict[str, list[tuple[Rows, Any]]] = {
        "buses": [
            (owner, np.arange(len(owner))),
            (owner[f[cut]], t[cut]),
            (owner[t[cut]], f[cut]),
        ],
        "units": [(owner[network.units.bus], np.arange(len(network.units)))],
        "branches": [(owner[f], np.arange(len(f))), (owner[t[cut]], cut)],
    }
    starts = np.arange(decomposition.outline.subdomains + 1) << 32
    tables = {}
    for table, pairs in members.items():
        keys = np.unique(np.concatenate([s.astype(np.int64) << 32 | row for s, row in pairs]))
        tables[table] = np.searchsorted(keys, starts), (keys & 0xFFFFFFFF).astype(np.int32)
    return tables


def made_for(partition: FilePath, case: FilePath) -> bool:
    """Whether an .npz partition was made from exactly the network in this .npz case."""
    with _open(partition) as (_, header):
        return bool(header["fingerprint"] == native.read_header(case).fingerprint)


def load_part(partition: FilePath, case: FilePath, rank: int, ranks: int) -> Part:
    """One rank's part, read without holding any whole column of either file."""
    whole = native.read_header(case)
    with _open(partition) as (archive, header):
        count = header["subdomains"]
        first, end = np.searchsorted(rank_of(np.arange(count), count, ranks), [rank, rank + 1])

        def rows_of(table: str) -> Rows:
            entries = np.arange(*get(archive, f"{table}.bounds")[[first, end]])
            return np.unique(get(archive, f"{table}.rows", entries))

        rows = Selection(*map(rows_of, Selection._fields))
        columns = {
            name: get(archive, f"topology.{name}", rows.buses) for name in header["topology"]
        }
        subdomain = get(archive, "subdomain", rows.buses)
        sizes = whole.buses, whole.units, whole.branches
        outline = Outline(
            whole.name, sizes, header["islands"], count, whole.controls, header["warnings"]
        )
    own = (subdomain >= first) & (subdomain < end)
    return Part(outline, native.read_rows(case, *rows), Topology(**columns), rows, subdomain, own)


def read_labels(path: FilePath, network: Network) -> Ints:
    """A subdomain label for each bus, from a saved partition or from the user's own file."""
    if not Path(path).exists():
        raise InputError(f"partition must be metis, area, zone, or a file, not {str(path)!r}")
    if is_npz(path):
        with _open(path) as (archive, _):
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
def _open(path: FilePath) -> Iterator[tuple[ZipFile, Any]]:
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
