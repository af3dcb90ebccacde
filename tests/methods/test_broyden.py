"""Broyden's method keeps its factors while they serve, and no longer."""

from unittest.mock import Mock

from nks.nonlinear import broyden
from nks.powerflow import fallback
from solver_support import LOADABILITY, case, prepared


def work(scale):
    """The solves and factorizations from the base case to this loading."""
    with prepared(case("case118"), engine="embedded") as solver:
        x, system = fallback.by_default(solver.system).state.x, solver.system.at_loading(scale)
        system.solve = Mock(wraps=system.solve)
        assert broyden.broyden(system, x)
        return system.solve.call_count, system.log.work.factorizations


def test_a_small_change_takes_one_factorization(monkeypatch):
    assert work(1.2)[1] == 1
    monkeypatch.setattr(broyden, "_CONTRACTION", 0.0)
    assert work(1.2)[1] > 2


def test_new_factors_halve_the_steps_near_the_nose(monkeypatch):
    scale = 0.99 * LOADABILITY["case118"]
    assert work(scale)[0] <= 9
    monkeypatch.setattr(broyden, "_CONTRACTION", 1e9)
    assert work(scale)[0] >= 18
