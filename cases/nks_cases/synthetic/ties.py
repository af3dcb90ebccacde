"""The lines that tie copies of a network together. Each joins a bus to its twin."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nks_cases.errors import InputError
from nks_cases.network import Branches, Network
from nks_cases.synthetic.limits import require_whole
from nks_cases.table import Ints, Rows

TIE_KV = 380.0
TIE_R, TIE_X = 0.001, 0.01


@dataclass(frozen=True)
class TieSites:
    """Where in one copy ties may end, and how many are drawn between two copies."""

    count: int
    candidates: Ints
    #: Each bus's island, and each island's bus of the highest voltage level.
    island: Rows
    highest: Ints


@dataclass(frozen=True)
class TieRule:
    """What the caller asks of the ties."""

    count: int
    least_kv: float | None
    on_capacitors: bool

    def __post_init__(self) -> None:
        require_whole("ties", self.count, 1)
        kv = self.least_kv
        if kv is not None and not (isinstance(kv, Real) and 0 <= float(kv) < np.inf):
            raise InputError(f"the least kV of a tie must be a number of at least 0, not {kv!r}")

    def sites(self, network: Network, island: Rows) -> TieSites:
        kv = np.nan_to_num(network.buses.base_kv)
        by_kv = np.flatnonzero(island >= 0)
        by_kv = by_kv[np.argsort(-kv[by_kv], kind="stable")]
        count = min(self.count, len(by_kv))
        least = min(TIE_KV, kv[by_kv[count - 1]]) if self.least_kv is None else self.least_kv
        candidates = np.sort(by_kv[kv[by_kv] >= least])
        if len(candidates) < count:
            raise InputError(
                f"{count} ties need as many supplied buses of {least:g} kV or more, "
                f"and the case has {len(candidates)}"
            )
        if not self.on_capacitors:
            # A tie at a series capacitor can resonate with it, and give the grid further solutions.
            branches = network.branches
            compensated = branches.in_service & (branches.x < 0)
            ends = [branches.from_bus[compensated], branches.to_bus[compensated]]
            plain = np.setdiff1d(candidates, ends)
            candidates = plain if len(plain) >= count else candidates
        highest = by_kv[np.unique(island[by_kv], return_index=True)[1]]
        return TieSites(count, candidates, island, highest)


def cube_ties(doublings: int, sites: TieSites, random: np.random.Generator) -> Branches:
    """At each doubling, copy the ties so far and draw new ones between the two halves."""
    size, candidates = len(sites.island), sites.candidates
    ends: Ints = np.empty((2, 0), np.int64)
    for step in range(doublings):
        copies = 2**step
        drawn = random.choice(copies * len(candidates), sites.count * copies, replace=False)
        copy, candidate = np.divmod(np.sort(drawn), len(candidates))
        # An island that the draw missed would be left without a slack: tie each of its copies.
        missed = np.delete(sites.highest, sites.island[candidates[candidate]])
        rescued = missed + size * np.arange(copies)[:, None]
        near = np.r_[copy * size + candidates[candidate], rescued.ravel()]
        ends = np.hstack([ends, ends + copies * size, [near, near + copies * size]])
    return _lines(ends)


def lattice_ties(rows: int, columns: int, sites: TieSites, random: np.random.Generator) -> Branches:
    """Draw ties anew for each two copies that are neighbours in a row or in a column."""
    copy = np.arange(rows * columns).reshape(rows, columns)
    pairs = np.hstack(
        [[copy[:, :-1].ravel(), copy[:, 1:].ravel()], [copy[:-1].ravel(), copy[1:].ravel()]]
    )
    count = pairs.shape[1]
    shuffled = random.permuted(np.tile(sites.candidates, (count, 1)), axis=1)
    drawn = np.sort(shuffled[:, : sites.count], axis=1)
    # An island that a pair's draw missed might be left without a slack: tie it as well.
    missed = np.ones((count, len(sites.highest)), np.bool_)
    np.put_along_axis(missed, sites.island[drawn], False, axis=1)
    rescued, island = np.nonzero(missed)
    pair = np.r_[np.repeat(np.arange(count), sites.count), rescued]
    bus = np.r_[drawn.ravel(), sites.highest[island]]
    return _lines(bus + len(sites.island) * pairs[:, pair])


def _lines(ends: Ints) -> Branches:
    from_bus, to_bus = ends.astype(np.int32)
    zeros = ("b", "rate_a", "rate_b", "rate_c", "ratio", "shift")
    values = dict.fromkeys(zeros, 0.0) | {"r": TIE_R, "x": TIE_X, "in_service": True}
    columns: dict[str, Any] = {name: np.full(len(to_bus), value) for name, value in values.items()}
    return Branches(from_bus=from_bus, to_bus=to_bus, **columns)
