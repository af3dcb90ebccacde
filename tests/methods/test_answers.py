"""Every method reaches PYPOWER's answer, on either engine and on any number of ranks."""

import functools

import numpy as np
import pytest

import nks
from case_support import pypower_solution
from nks.options import ICNM_VARIANTS, METHODS

RUNS = [
    *({"method": method} for method in METHODS),
    *({"method": "newton", "icnm_steps": 2, "icnm_variant": name} for name in ICNM_VARIANTS),
    {"method": "newton", "reuse": 2},
    {"method": "newton", "start": "displacement"},
    *({"method": "newton", "ordering": f"tinney{scheme}"} for scheme in (1, 2, 3)),
]
ON_ANY_RANKS = [pytest.mark.petsc, pytest.mark.collective]


@functools.cache
def reference(name):
    network = nks.read(name)
    return network, pypower_solution(network).buses


@pytest.mark.parametrize("engine", ["embedded", pytest.param("petsc", marks=ON_ANY_RANKS)])
@pytest.mark.parametrize("options", RUNS, ids=lambda run: "-".join(map(str, run.values())))
@pytest.mark.parametrize("name", ["case118", "case1354pegase"])
def test_solves_from_a_flat_start(name, options, engine):
    network, expected = reference(name)
    result = nks.solve(network, **{"engine": engine, "start": "flat"} | options)
    assert [attempt["method"] for attempt in result.summary["attempts"]] == [options["method"]]
    np.testing.assert_allclose(result.vm_pu, expected.vm, rtol=0, atol=1e-7)
    np.testing.assert_allclose(result.va_deg, expected.va, rtol=0, atol=1e-5)
