"""Saved partitions: a text file of labels, or an .npz from which ranks load their own parts."""

import json
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from nks.grid.decomposition import Decomposition
from nks.grid.labels import FORMAT, VERSION, FilePath, is_npz, open_archive
from nks.grid.part import Outline
from nks.grid.spread import tables
from nks.grid.spread.case import SpreadCase
from nks.grid.topology import Topology
from nks_cases import native
from nks_cases.archive import put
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
    found = {}
    for table, pairs in members.items():
        keys = np.unique(np.concatenate([s.astype(np.int64) << 32 | row for s, row in pairs]))
        found[table] = np.searchsorted(keys, starts), (keys & 0xFFFFFFFF).astype(np.int32)
    return found


def made_for(partition: FilePath, case: FilePath) -> bool:
    """Whether an .npz partition was made from exactly the network in this .npz case."""
    with open_archive(partition) as (_, header):
        return bool(header["fingerprint"] == native.read_header(case).fingerprint)


def load(partition: FilePath, case: SpreadCase) -> tuple[Rows, Topology, Outline]:
    """What `case.partition` would give, from an .npz that was made for the case. Collective."""
    ranks = case.buses.ranks
    with ranks.together(), open_archive(partition) as (_, header):
        outline = case.outline(header["subdomains"], header["islands"], header["warnings"])
    with tables.opened(Path(partition), ranks) as archive:
        columns = {
            name: archive.slab(f"topology.{name}", case.buses) for name in header["topology"]
        }
        return archive.slab("subdomain", case.buses), Topology(**columns), outline
