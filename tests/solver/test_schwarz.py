"""The preconditioners, the choices among them, and PETSc's own options."""

import numpy as np
import pytest

import nks
import nks_partition
from case_support import pypower_solution
from nks.grid.decomposition import decompose, node_graph
from nks.linear import policy
from nks.linear.policy import LinearSettings
from nks.options import ORDERINGS
from nks.parallel import Ranks
from nks.parallel import petsc as runtime
from nks.powerflow import starts
from nks_cases import doubled
from solver_support import assert_voltages, case, prepared

pytestmark = [pytest.mark.petsc, pytest.mark.collective]

SETTINGS = [
    *({"ordering": ordering} for ordering in ORDERINGS),
    *({"krylov": name, "fill": 2} for name in ("gmres", "fgmres", "bicgstab", "cgs", "qmr")),
    *(
        {"subdomains": 6, "coarse": coarse, "local_solver": solver}
        for coarse in ("none", "aggregate", "interface")
        for solver in ("lu", "ilu", "ilut")
    ),
    {"petsc_options": "-pc_type bjacobi -sub_pc_factor_levels 4 -ksp_type bcgs"},
]


def iterations(name, **options):
    return nks.solve(case(name), **options).summary["linear_iterations"]


@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_every_linear_solver_gives_the_answer(options):
    expected = pypower_solution(case("case300")).buses
    assert_voltages(
        nks.solve(case("case300"), start="estimate", **options), expected.vm, expected.va
    )


@pytest.mark.parametrize("coarse", ["none", "aggregate", "interface"])
def test_solves_with_the_transpose(coarse):
    with prepared(case("case300"), subdomains=4, coarse=coarse, fill=3) as solver:
        system = solver.system
        system.linearize(b := starts.stored(system))
        x = system.solve(b, transpose=True)
        assert system.ranks.norm(
            system.engine.jacobian.multiply_transposed(x) - b
        ) < 1e-6 * system.ranks.norm(b)


@pytest.mark.parametrize("overlap", [0, 1, 3])
def test_pcasm_works_on_our_subnetworks(overlap):
    network = case("case300")
    whole = decompose(network, subdomains=6)
    graph = node_graph(network, whole.topology)[0]
    expected = [len(nks_partition.grow(graph, whole.subdomain, k, overlap)) for k in range(6)]
    with prepared(network, subdomains=6, coarse="none", overlap=overlap) as solver:
        solver.solve("auto")
        system = solver.system
        local = system.engine.snes.getKSP().getPC().getASMSubKSP()
        sizes = [ksp.getOperators()[0].size[0] // 2 for ksp in local]
        assert np.concatenate(system.ranks.each(sizes)).tolist() == expected


def test_overlap_and_each_coarse_level_save_iterations():
    counts = [
        iterations("case_ACTIVSg2000", subdomains=32, coarse=coarse, overlap=overlap)
        for coarse, overlap in (("none", 0), ("none", 2), ("aggregate", 2), ("interface", None))
    ]
    assert counts == sorted(set(counts), reverse=True)


def test_iterations_do_not_grow_with_the_subdomains():
    few, many = (iterations("case_ACTIVSg10k", subdomains=count) for count in (2, 128))
    assert many <= 2 * few


def test_ilu0_has_the_nonzeros_that_lahaye_and_vuik_report():
    chosen = nks.solve(case("case6468rte"), fill=0, comm=Ranks()).summary["choices"]
    assert chosen["factor_nonzeros"] == 90_392


def test_auto_keeps_factors_and_an_explicit_method_does_not():
    auto, newton = (
        nks.solve(case("case_ACTIVSg10k"), method=m).summary for m in ("auto", "newton")
    )
    assert auto["factorizations"] < auto["newton_iterations"]
    assert newton["factorizations"] == newton["newton_iterations"]


def test_a_stall_strengthens_what_the_user_left_open(monkeypatch):
    monkeypatch.setattr(policy, "DEFAULT_FILL", 1)
    stall = {"start": "flat", "method": "newton", "petsc_options": "-ksp_max_it 8", "check": False}
    result = nks.solve(case("case1354pegase"), local_solver="ilu", **stall)
    chosen = result.summary["choices"]
    assert (result.status, chosen["fill"]) == ("solved", 2 ** chosen["strengthened"])
    assert chosen["strengthened"] > 0
    assert result.history.step.tolist() == list(range(len(result.history)))

    fixed = nks.solve(case("case1354pegase"), fill=1, **stall)
    assert fixed.status == "not_converged"
    assert "stalls" in fixed.message


def test_auto_chooses_by_the_symbolic_cost():
    def chosen(operations, interface):
        plan = policy.first_plan(LinearSettings(), (), 8, operations, nodes=10**6)
        plan = policy.affordable(plan, LinearSettings(), interface, nodes=10**6)
        return plan.local_solver, plan.coarse

    assert chosen(5e7, 1e6) == ("lu", "interface")
    assert chosen(5e9, 1e6) == chosen(5e7, 5e9) == ("ilut", "interface")
    assert chosen(5e9, 1e12) == ("ilut", "aggregate")


def test_a_doubled_grid_from_the_estimate_has_its_known_answer():
    grid = doubled(nks.solve(case("case2869pegase")).network, 6, variation=0)
    result = nks.solve(grid, start="estimate", drop_tol=5e-4)
    assert_voltages(result, grid.buses.vm, grid.buses.va)
    assert [tried["method"] for tried in result.summary["attempts"]] == ["newton"]
    assert "distributed-slack" in result.history.method.tolist()


def test_options_reach_one_solver_and_leave_with_it():
    before = runtime.petsc().Options().getAll()
    with nks.Solver(case("case118"), petsc_options=["-ksp_type", "cgs"]) as solver:
        assert nks.solve(case("case118")).summary["choices"]["krylov"] == "gmres"
        assert solver.solve().summary["choices"]["krylov"] == "cgs"
    assert runtime.petsc().Options().getAll() == before


def test_the_result_tells_of_options_that_replace_the_plan_or_go_unread():
    result = nks.solve(case("case118"), petsc_options="-pc_type bjacobi -ksp_monitr -ksp_rtol 1e-4")
    assert "GMRES with -pc_type bjacobi" in str(result)
    assert result.warnings == ["PETSc did not use -ksp_monitr: is it spelt right?"]


@pytest.mark.parametrize("words", ["-ksp_type nonsense", "-sub_pc_type nonsense", "ksp_monitor"])
def test_bad_petsc_options_are_bad_input(words):
    with pytest.raises(nks.InputError, match=words.split()[-1]):
        nks.solve(case("case118"), petsc_options=words)
