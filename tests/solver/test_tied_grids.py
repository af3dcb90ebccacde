"""Copies of a solved case, tied twin to twin: a grid far larger than its one slack can serve."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import nks
from nks.parallel import Ranks
from nks_cases.network import PV, SLACK
from solver_support import ENGINES, assert_voltages, case


@functools.cache
def solved(name):
    return nks.solve(case(name), tol=1e-10, engine="embedded", comm=Ranks()).network


def tied(name, copies, seed=0, ties=8):
    """Each copy is tied to up to two earlier ones. No tie carries power at the stored voltages."""
    one, rng = solved(name), np.random.default_rng(seed)
    n = len(one.buses)

    def repeated(table, *bus_columns):
        copy, rows = np.divmod(np.arange(copies * len(table)), len(table))
        table = table.take(rows)
        return replace(table, **{key: getattr(table, key) + n * copy for key in bus_columns})

    buses = repeated(one.buses)
    buses.type[n:][buses.type[n:] == SLACK] = PV
    highest = np.flatnonzero(one.buses.base_kv >= np.quantile(one.buses.base_kv, 0.9))
    pairs = np.array([(other, k) for k in range(1, copies) for other in sorted({k - 1, k // 2})])
    ends = n * pairs.repeat(ties, axis=0) + rng.choice(highest, (ties * len(pairs), 1))
    lines = one.branches.take(np.zeros(len(ends), int))
    data = {"r": 0.001, "x": 0.01, "b": 0.0, "ratio": 0.0, "shift": 0.0, "in_service": True}
    lines = replace(lines, **{key: np.full(len(ends), value) for key, value in data.items()})
    return replace(
        one,
        buses=replace(buses, number=np.arange(len(buses)) + 1),
        units=repeated(one.units, "bus"),
        branches=repeated(one.branches, "from_bus", "to_bus").joined(
            replace(lines, from_bus=ends[:, 0], to_bus=ends[:, 1])
        ),
    )
