"""What the solver's tests share: cached cases, small edits to them, and comparisons."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import nks
from nks.case import PreparedCase
from nks.model.parameters import edited
from nks.options import Options
from nks.parallel import ranks_of, world
from nks_cases.network import SLACK

#: Both engines. The embedded one cannot run when the suite itself is under mpiexec.
ENGINES = [
    pytest.param("petsc", marks=[pytest.mark.petsc, pytest.mark.collective]),
    "embedded",
]

#: The largest factor on every Pd, Qd and Pg that solves, by MATPOWER 8.1's runcpf.
LOADABILITY = {
    "case9": 2.641240,
    "case14": 4.060253,
    "case30": 5.478842,
    "case33bw": 3.622184,
    "case39": 2.135698,
    "case57": 1.892091,
    "case89pegase": 1.865999,
    "case118": 3.187100,
    "case300": 1.429341,
    "case1354pegase": 1.528227,
    "case1888rte": 1.641831,
    "case_ACTIVSg2000": 1.378393,
    "case2383wp": 1.893694,
    "case2869pegase": 1.800336,
    "case3120sp": 2.331414,
}

#: Never edit what this returns: use `changed`.
case = functools.cache(nks.read)


def prepared(network, comm=None, **options):
    """What a `Solver` works on, for tests of the layers below it."""
    return PreparedCase(network, Options.from_keywords(options), ranks_of(comm))


def changed(network, table, rows, **values):
    """A copy with other values in some rows of one table."""
    columns = {}
    for name, value in values.items():
        columns[name] = getattr(network, table).filled(name).copy()
        columns[name][rows] = value
    return edited(network, **{table: columns})


def extended(network, table, like, **values):
    """A copy with one more row in a table: row `like`, but for these values."""
    old = getattr(network, table)
    row = replace(old.take([like]), **{name: [value] for name, value in values.items()})
    return replace(network, **{table: old.joined(row)})


def wiped(network):
    """Stored voltages of 1∠0, but the slack keeps its angle."""
    buses = network.buses
    va = np.where(buses.type == SLACK, buses.va, 0.0)
    return edited(network, buses={"vm": np.ones(len(buses)), "va": va})


def two_buses(p_mw, q_mvar=0.0, x=0.1):
    """A load behind a reactance, from a slack at 1 pu, on 100 MVA."""
    rest = [0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]
    return nks.read(
        {
            "baseMVA": 100,
            "bus": np.array([[1, 3, 0, 0, *rest], [2, 1, p_mw, q_mvar, *rest]]),
            "gen": np.array([[1, 0, 0, 9999, -9999, 1, 100, 1, 9999, 0]]),
            "branch": np.array([[1, 2, 0, x, 0, 0, 0, 0, 0, 0, 1, -360, 360]]),
        }
    )


def assert_voltages(result, vm_pu, va_deg):
    np.testing.assert_allclose(result.vm_pu, vm_pu, rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.va_deg, va_deg, rtol=0, atol=1e-4)


def assert_mva(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-3)


def flows(result):
    return result.branch[["pf_mw", "qf_mvar", "pt_mw", "qt_mvar"]].to_numpy()


def assert_like_pypower(result, solved):
    assert_voltages(result, solved.buses.vm, solved.buses.va)
    assert_mva(flows(result), solved.branches.more)
    assert_mva(result.gen.p_mw, np.where(solved.units.in_service, solved.units.pg, 0))


def assert_same_part(part, other):
    np.testing.assert_equal(part.rows, other.rows)
    np.testing.assert_equal((part.own, part.subdomain), (other.own, other.subdomain))
    for name in ("buses", "units", "branches"):
        tables = (getattr(each.network, name).columns() for each in (part, other))
        np.testing.assert_equal(*tables)
    # Without supply, the reference angle means nothing.
    tables = [each.topology.columns() for each in (part, other)]
    for table in tables:
        table["reference"] = np.where(table["leader"] >= 0, table["reference"], 0)
    np.testing.assert_equal(*tables)
    for name in ("name", "sizes", "islands", "subdomains", "warnings"):
        assert getattr(part.outline, name) == getattr(other.outline, name)


def common_folder(tmp_path):
    """The first rank's temporary folder, for all ranks."""
    return world().from_first(lambda: tmp_path)
