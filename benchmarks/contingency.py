"""N-1 against lightsim2grid, and on two ranks.

Both start from a case in memory and take out the same branches, to the same tolerance. Our time
also holds the set-up, the base case, the flows and the limits. The peer's is its `compute` alone,
with KLU from the solved base case; the outages that it skips as splitting the grid count as done.
"""

import json
import re
import statistics
import sys
import time
import warnings

import numpy as np
from measure import at_least, python, timed

from nks import read, solve
from nks.analyses.contingency.analysis import contingency
from nks.parallel import Ranks, world
from nks_cases.matpower.encode import encode

#: The outages against the peer and on two ranks; None for all.
SAMPLES = {"case1354pegase": (None, None), "case9241pegase": (300, 1500)}
TOLERANCE, PEER_ITERATIONS = 1e-8, 10
PEER_TARGET, RANKS_TARGET = 1.0, 1.7


def sample(network, size):
    rows = np.flatnonzero(network.branches.in_service)
    return rows if size is None else np.sort(np.random.default_rng(0).choice(rows, size, False))


def peer_analysis(network, rows):
    """The peer's analysis, ready to compute, and the branch of each row of its results."""
    from lightsim2grid.contingencyAnalysis import AlgorithmType, ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    case, _ = encode(network)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*non-zero `SHIFT`")
        grid = init_from_matpower({key: case[key] for key in ("baseMVA", "bus", "gen", "branch")})
    # It numbers the lines first, and then the transformers.
    branches = network.branches
    order = np.argsort((branches.ratio != 0) | (branches.shift != 0), kind="stable")
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.add_multiple_n1(np.argsort(order)[rows].tolist())
    return analysis, order[np.ravel(analysis.my_defaults())]


def check(network, ours, analysis, rows):
    """Each outage that the peer solves has the same highest loading and extreme voltages."""
    voltages, branches = analysis.get_voltages(), network.branches
    ratio = np.where(branches.ratio == 0, 1, branches.ratio) * np.exp(
        1j * np.radians(branches.shift)
    )
    series, charging = 1 / (branches.r + 1j * branches.x), 0.5j * branches.b
    rating = np.where(branches.rate_a > 0, branches.rate_a, np.inf) / network.base_mva
    table = ours.outages.set_index("branch").loc[rows]
    solved = voltages.any(axis=1)
    whole = (table["status"] == "solved") & (table["lost_buses"] == 0) & table["new_slack"].isna()
    np.testing.assert_array_equal(solved, whole)
    theirs = []
    for row, v in zip(rows[solved], voltages[solved], strict=True):
        near, far = v[branches.from_bus] / ratio, v[branches.to_bus]
        ends = [abs(a * (series * (a - b) + charging * a)) for a, b in ((near, far), (far, near))]
        theirs.append(
            (abs(v).min(), abs(v).max(), np.delete(np.maximum(*ends) / rating, row).max())
        )
    figures = table[["min_vm_pu", "max_vm_pu", "max_loading_percent"]].to_numpy() / [1, 1, 100]
    np.testing.assert_allclose(figures[solved], theirs, rtol=0, atol=1e-6)


def warm_up(network):
    """Load every kernel, those of an outage without a solution too."""
    contingency(network, range(20))
    contingency("example6", scale=3.5)


def against_peer(name, repeats):
    network = read(name)
    rows, base = sample(network, SAMPLES[name][0]), solve(network, tol=TOLERANCE)
    start = base.vm_pu * np.exp(1j * np.radians(base.va_deg))
    warm_up(network)
    ours, theirs = [], []
    for _ in range(repeats):
        seconds, found = timed(contingency, network, rows, tol=TOLERANCE)
        ours.append(seconds)
        analysis, order = peer_analysis(network, rows)
        in_mva = TOLERANCE * network.base_mva
        theirs.append(timed(analysis.compute, start, PEER_ITERATIONS, in_mva)[0])
    check(network, found, analysis, order)
    return row(f"{name}, {len(rows):,} outages, against lightsim2grid", len(rows), ours, theirs)


def on_two_ranks(name, repeats):
    printed = python(__file__, name, repeats, ranks=2)
    # Libraries may add terminal codes around the line, since mpiexec looks like a terminal.
    count, both, alone = json.loads(re.search(r"\[\d+, \[.*\]\]", printed)[0])
    return row(f"{name}, {count:,} outages, 2 ranks against 1", count, both, alone, RANKS_TARGET)


def in_job(name, repeats):
    """Time the first rank alone, while the other sleeps, and then both."""
    ranks, network = world(), read(name)
    rows = sample(network, SAMPLES[name][1])
    warm_up(network)
    both, alone = [], []
    for _ in range(repeats):
        if ranks.rank == 0:
            seconds, reference = timed(contingency, network, rows, tol=TOLERANCE, comm=Ranks())
            alone.append(seconds)
        barrier = ranks.comm.Ibarrier()
        while not barrier.Test():
            time.sleep(0.01)
        ranks.comm.Barrier()
        seconds, found = timed(contingency, network, rows, tol=TOLERANCE)
        both.append(seconds)
    if ranks.rank == 0:
        assert found.outages.equals(reference.outages)
        print(json.dumps([len(rows), both, alone]))


def row(work, count, ours, peer, target=PEER_TARGET):
    ours, peer = (count / statistics.median(seconds) for seconds in (ours, peer))
    return at_least(
        f"N-1, {work}", f"{ours:,.0f} against {peer:,.0f} a second", ours / peer, target
    )


def outages_a_second(repeats):
    for time_it in (against_peer, on_two_ranks):
        for name in SAMPLES:
            yield time_it(name, repeats)


if __name__ == "__main__":
    in_job(sys.argv[1], int(sys.argv[2]))
