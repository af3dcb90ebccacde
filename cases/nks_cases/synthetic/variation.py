"""Loads that differ between copies, yet leave the one slack almost nothing to make up.

An error of one MW a copy would be a GW at the slack of 1024 copies, so there are three balances.
The changes sum to zero in each island of each copy. Copies come in pairs with opposite changes,
which cancels the first-order change in the losses. The second-order change is always a rise: it
is estimated by a DC power flow, and taken off the loads. The last of an odd number of copies has
no partner, and gets only that correction.
"""

from collections.abc import Iterator

import numpy as np

from nks_cases.network import Network
from nks_cases.table import Floats, Rows

# With fewer copies than this, the rise in the losses is too small to be worth a factorization.
_MANY_COPIES = 16
_LOSS_SAMPLES = 64
_BUSES_AT_ONCE = 250_000


def load_factors(
    network: Network, island: Rows, copies: int, variation: float, random: np.random.Generator
) -> Iterator[tuple[slice, Floats]]:
    """Some copies at a time, and a factor for each of their loads."""
    from scipy.sparse import csr_matrix

    rows = np.flatnonzero(island >= 0)
    member = csr_matrix((np.ones(len(rows)), (rows, island[rows])), (len(island), island.max() + 1))
    pd = np.where(island >= 0, network.buses.pd, 0.0)
    total = np.maximum(np.abs(pd) @ member, np.finfo(float).tiny)

    def adding(power: Floats) -> Floats:
        """The relative changes that add so many MW to each island."""
        return np.sign(pd) * ((power / total) @ member.T)

    def draw(count: int) -> Floats:
        changes = random.uniform(-variation, variation, (count, len(pd))) * (island >= 0)
        return changes - adding((changes * pd) @ member)

    mean = np.ones(len(pd))
    if copies >= _MANY_COPIES:
        mean -= adding(_added_losses(network, island, draw(_LOSS_SAMPLES)))
    step = 2 * max(_BUSES_AT_ONCE // len(pd), 1)
    paired = copies - copies % 2
    for start in range(0, paired, step):
        stop = min(start + step, paired)
        changes = draw((stop - start) // 2)
        yield slice(start, stop, 2), mean + changes
        yield slice(start + 1, stop, 2), mean - changes
    if paired < copies:
        yield slice(paired, copies), mean


def _added_losses(network: Network, island: Rows, changes: Floats) -> Floats:
    """The mean MW that each island loses in r·flow² to the flows that the changes cause."""
    from scipy.sparse import csr_matrix, diags
    from scipy.sparse.linalg import splu

    branches = network.branches
    supplied = (island[branches.from_bus] >= 0) & (island[branches.to_bus] >= 0)
    branches = branches.take(branches.in_service & supplied)
    count, ends = len(branches), np.r_[branches.from_bus, branches.to_bus]
    incidence = csr_matrix(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)), (count, len(island))
    )
    flow = diags(1 / np.maximum(np.hypot(branches.r, branches.x), 1e-6)) @ incidence
    # The changes sum to zero, so it does not matter which bus of an island is earthed.
    earthed = (island < 0).astype(float)
    earthed[np.unique(island, return_index=True)[1]] = 1.0
    laplacian = splu((incidence.T @ flow + diags(earthed)).tocsc(), "MMD_AT_PLUS_A", 0.0)
    pd = np.where(island >= 0, network.buses.pd, 0.0)
    squares = sum((flow @ laplacian.solve(change * pd)) ** 2 for change in changes)
    losses = branches.r * squares / (len(changes) * network.base_mva)
    return np.bincount(island[branches.from_bus], losses, island.max() + 1).astype(np.float64)
