"""The matrices of a rank's overlapping subdomains, as one block-diagonal matrix."""

from typing import NamedTuple

import numpy as np

from nks.linear.layout import Layout
from nks.parallel.slabs import Slabs
from nks_cases.table import Flags, Ints, Rows


class Overlapped(NamedTuple):
    """Its rows are the rank's own nodes, and then a copy of each node in each overlap."""

    #: For each row, the node of the whole matrix, counted through the ranks' slabs.
    nodes: Slabs
    node: Rows
    #: For each entry, its row and column here, and the whole matrix's entry, counted likewise.
    rows: Rows
    columns: Rows
    entries: Slabs
    entry: Rows


def overlapped(layout: Layout, layers: int, negative: Flags) -> Overlapped:
    """Grow each subdomain by some layers of neighbours. Collective.

    No overlap ends on a negative reactance, which `negative` marks for each entry. Beyond the
    overlap a local solve sees the voltages as fixed, so that branch would become a large
    capacitor to ground, and could resonate with the subdomain.
    """
    pattern, ranks = layout.pattern, layout.ranks
    nodes, entries = (
        Slabs.of_sizes(ranks, pattern.rows),
        Slabs.of_sizes(ranks, len(pattern.indices)),
    )
    column = layout.numbering().astype(np.int32)[pattern.indices]
    home = layout.halo.extended(layout.subdomain)[pattern.indices]
    spans = np.column_stack([pattern.diagonal + entries.start, np.diff(pattern.indptr)]).astype(
        np.int64
    )

    def neighbours(copies: Ints) -> tuple[Ints, Rows, Ints, Flags, Flags]:
        """Each entry in these copies' rows: the copy, the entry, and the copy at its far end.

        Also whether that is in its home subdomain, and whether the entry is `negative`.
        """
        first, length = nodes.lookup(_node(copies))(spans).T
        entry = np.arange(length.sum()) + np.repeat(first - np.cumsum(length) + length, length)
        fetch, near = entries.lookup(entry.astype(np.int32)), np.repeat(copies, length)
        far, at_home = _copy(near >> 32, fetch(column)), fetch(home) == near >> 32
        return near, entry.astype(np.int32), far, at_home, fetch(negative)

    own_rows = pattern.entry_rows()
    cut = np.flatnonzero(layout.subdomain[own_rows] != home)
    across = _copy(layout.subdomain[own_rows[cut]], column[cut])
    copies = latest = np.unique(across if layers else across[:0])
    while ranks.any(len(latest)):
        _, _, far, at_home, on_negative = neighbours(latest)
        layers -= 1
        latest = np.setdiff1d(far[~at_home & (on_negative | (layers > 0))], copies)
        copies = np.union1d(copies, latest)

    def place(wanted: Ints) -> Ints:
        """The row of each copy, or −1."""
        found = np.searchsorted(copies, wanted)
        return np.where(np.append(copies, -1)[found] == wanted, pattern.rows + found, -1)

    own_columns = pattern.indices.astype(np.int32)
    own_columns[cut] = place(across)
    near, entry, far, at_home, _ = neighbours(copies)
    rows = np.append(own_rows, place(near).astype(np.int32))
    columns = np.append(
        own_columns, np.where(at_home, _node(far) - nodes.start, place(far)).astype(np.int32)
    )
    kept, node = columns >= 0, np.append(nodes.rows(), _node(copies))
    return Overlapped(
        nodes, node, rows[kept], columns[kept], entries, np.append(entries.rows(), entry)[kept]
    )


def _copy(subdomain: Rows | Ints, node: Rows) -> Ints:
    """A node as a subdomain has it, in one number."""
    return subdomain.astype(np.int64) << 32 | node


def _node(copies: Ints) -> Rows:
    return (copies & 0xFFFFFFFF).astype(np.int32)
