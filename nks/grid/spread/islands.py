"""The topology of a network whose buses are spread over the ranks.

Only a few buses bear on more than themselves: slacks and those that could become one, buses
without supply, and the ends of zero impedances. Every rank gets a small network of just those,
with each island's tied together, and `topology.analyse` treats that as it would the whole.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nks.grid import topology
from nks.grid.part import Selection
from nks.grid.topology import Topology
from nks.parallel.slabs import Slabs
from nks_cases.network import SLACK, Branches, Network, Units
from nks_cases.table import Rows


class Slab(NamedTuple):
    """One rank's buses."""

    buses: Slabs
    types: NDArray[np.int8]
    #: The generators at them, whose `bus` counts within the slab, and their rows in the case.
    units: Units
    unit_rows: Rows
    #: For each bus, a label that it shares with all that it is connected to.
    island: Rows


def analyse(
    slab: Slab, joining: Rows, ends: Rows, fetch: Callable[[Selection], Network]
) -> tuple[Topology, int, list[str]]:
    """The slab's rows of the topology, the number of islands with supply, and warnings. Collective.

    `joining` are this rank's share of the closed branches of zero impedance, with their `ends`.
    `fetch` gives rows of the case.
    """
    ranks, rows, island = slab.buses.ranks, slab.buses.rows(), slab.island
    kind, sources = topology.running_types(slab.types, slab.units)
    labels = int(ranks.max(island.max(initial=0))) + 1
    able = slab.units.bus[sources[slab.units.vg[sources] > 0]]
    has_slack, has_source = (
        ranks.sum(np.bincount(island[buses], minlength=labels)) > 0
        for buses in (kind == SLACK, able)
    )
    special = (slab.types == SLACK) | ~(has_slack | has_source)[island]
    special[able] |= ~has_slack[island[able]]
    # Islands are counted in the order of their first buses.
    first = np.full(labels, slab.buses.total, np.int32)
    np.minimum.at(first, island, rows)
    first = (-ranks.max(-first)).astype(np.int32)

    buses = np.unique(
        np.append(
            ranks.concatenate(np.append(rows[special], ends)), first[first < slab.buses.total]
        )
    )
    here = buses[slab.buses.holds(buses)] - slab.buses.start
    units = np.sort(ranks.concatenate(slab.unit_rows[np.isin(slab.units.bus, here)]))
    small = fetch(Selection(buses, units, ranks.concatenate(joining)))
    leading = np.searchsorted(buses, first)
    tied = _with_ties(small, leading[ranks.concatenate(island[here])])
    found, warnings = topology.analyse(tied)

    like = np.append(np.arange(len(buses)), 0)[leading][island]
    own = Topology(
        leader=rows, kind=kind, island=found.island[like], reference=found.reference[like]
    )
    own.factor = None if found.factor is None else own.filled("factor")
    found.leader = np.where(found.leader >= 0, buses[found.leader], np.int32(-1))
    for name, values in found.take(slab.buses.holds(buses)).columns().items():
        getattr(own, name)[here] = values
    return own, int(found.island.max()) + 1, warnings


def _with_ties(network: Network, to: NDArray[np.intp]) -> Network:
    """With a line from each bus to the one given for it."""
    count = len(network.buses)
    zeros = dict.fromkeys(
        ("r", "b", "rate_a", "rate_b", "rate_c", "ratio", "shift"), np.zeros(count)
    )
    ties = Branches(
        from_bus=np.arange(count, dtype=np.int32),
        to_bus=to.astype(np.int32),
        x=np.ones(count),
        in_service=np.ones(count, bool),
        **zeros,  # type: ignore[arg-type]
    )
    return replace(network, branches=network.branches.joined(ties))
