"""The forcing terms, read from where PETSc's own monitor shows each linear solve to stop."""

import re

import pytest

import nks

pytestmark = pytest.mark.petsc


@pytest.mark.parametrize(
    ("forcing", "term"),
    [
        ("dembo", lambda step, norm: min(1 / (step + 2), norm)),
        (0.1, lambda step, norm: 0.1),
        (1e-3, lambda step, norm: 1e-3),
    ],
)
def test_each_linear_solve_stops_as_soon_as_it_meets_the_term(forcing, term, capfd):
    weak = {"local_solver": "ilu", "fill": 0, "petsc_options": "-ksp_monitor"}
    result = nks.solve("case118", method="newton", start="flat", forcing=forcing, **weak)
    solves = []
    for count, norm in re.findall(r"(\d+) KSP Residual norm (\S+)", capfd.readouterr().out):
        if count == "0":
            solves.append([])
        solves[-1].append(float(norm))
    steps = result.summary["newton_iterations"]
    assert steps >= 4
    # The last one may stop at the absolute tolerance instead.
    for step in range(steps - 1):
        norms = solves[step]
        assert norms[-1] <= term(step, norms[0]) * norms[0] < norms[-2]
