"""The forcing terms, read from where PETSc's own monitor shows each linear solve to stop."""

import math
import re

import pytest

import nks
from nks.linear import policy

pytestmark = pytest.mark.petsc


def monitored(capfd, case, **options):
    """The residual norms of each Newton step's linear solve, but for the last one's."""
    weak = {"local_solver": "ilu", "fill": 0, "petsc_options": "-ksp_monitor"}
    result = nks.solve(case, method="newton", start="flat", **weak, **options)
    solves = []
    for count, norm in re.findall(r"(\d+) KSP Residual norm (\S+)", capfd.readouterr().out):
        if count == "0":
            solves.append([])
        solves[-1].append(float(norm))
    steps = result.summary["newton_iterations"]
    assert steps >= 4
    # The last one may stop at the absolute tolerance instead.
    return solves[: steps - 1]


@pytest.mark.parametrize(
    ("forcing", "term"),
    [
        ("dembo", lambda step, norm: min(1 / (step + 2), norm)),
        (0.1, lambda step, norm: 0.1),
        (1e-3, lambda step, norm: 1e-3),
    ],
)
def test_each_linear_solve_stops_as_soon_as_it_meets_the_term(forcing, term, capfd):
    for step, norms in enumerate(monitored(capfd, "case118", forcing=forcing)):
        assert norms[-1] <= term(step, norms[0]) * norms[0] < norms[-2]


def test_eisenstat_walker_follows_the_fall_of_the_residual_up_to_its_bounds(capfd):
    previous, binding = None, set()
    for norms in monitored(capfd, "case118", tol=1e-11, scale=2):
        first = norms[0]
        terms = {
            "loosest": policy.LOOSEST_FORCING,
            "per unit": policy.bounded(1.0, first),
            "fall": (first / previous) ** ((1 + math.sqrt(5)) / 2) if previous else 1.0,
        }
        assert norms[-1] <= min(terms.values()) * first < norms[-2]
        binding.add(min(terms, key=terms.get))
        previous = first
    assert binding == {"loosest", "per unit", "fall"}
