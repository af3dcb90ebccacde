"""Saved partitions: a text file of labels, or an .npz from which ranks load their own parts."""

import json
from typing import Any
from zipfile import ZipFile

import numpy as np

from nks.grid.decomposition import Decomposition
from nks.grid.labels import FORMAT, VERSION, FilePath, is_npz, open_archive
from nks.grid.part import Outline, Part, Selection, rank_of
from nks.grid.topology import Topology
from nks_cases import native
from nks_cases.archive import get, put
from nks_cases.controls import couplings
from nks_cases.files import atomic
from nks_cases.table import Ints, Rows


def save(decomposition: Decomposition, path: FilePath) -> None:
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


def _rows_by_subdomain(decomposition: Decomposition) -> dict[str, tuple[Ints, Rows]]:
    """What `select` gives for each subdomain, one after the other, and where each begins."""
    network, owner = decomposition.network, decomposition.subdomain
    f, t = network.branches.from_bus, network.branches.to_bus
    cut = np.flatnonzero(owner[f] != owner[t])
    coupled = couplings(network.controls)
    members: dict[str, list[tuple[Rows, Any]]] = {
        "buses": [
            (owner, np.arange(len(owner))),
            (owner[f[cut]], t[cut]),
            (owner[t[cut]], f[cut]),
            (owner[coupled].ravel(), coupled[::-1].ravel()),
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
    with open_archive(partition) as (_, header):
        return bool(header["fingerprint"] == native.read_header(case).fingerprint)


def load_part(partition: FilePath, case: FilePath, rank: int, ranks: int) -> Part:
    """One rank's part, read without holding any whole column of either file."""
    whole = native.read_header(case)
    with open_archive(partition) as (archive, header):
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
