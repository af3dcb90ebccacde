"""The implicit continuous Newton method against Milano's Algorithm 1 in dense numpy."""

import re

import numpy as np
import pytest
from pypower.api import case14

from methods.dense import ENGINES, Dense, assert_same_point, column
from nks.options import ICNM_VARIANTS

MODEL = Dense(case14(), scale=3.9)


def milano(variant, steps, start=MODEL.flat):
    """The point after some steps of backward Euler, and the inner iterations of each."""
    y, h, counts = start, 1.0, []
    for _ in range(steps):
        before, k, change = y, 0, np.inf
        while np.abs(change).max() >= 1e-5 and not (variant == "icnm-j1" and k):
            jacobian = MODEL.jacobian(start if variant == "icnm-j0" else y)
            phi, slope = jacobian @ (y - before) + h * MODEL.f(y), (1 + h) * jacobian
            if variant == "icnm-jh":
                slope += MODEL.curvature(y, y - before)
            change = np.linalg.solve(slope, phi)
            y, k = y - change, k + 1
        h *= 1.25 if k < 4 else 0.75 if k > 10 else 1
        counts.append(k)
    return y, counts


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("variant", ICNM_VARIANTS)
def test_steps_inner_iterations_and_factorizations(variant, engine):
    expected, counts = milano(variant, 8)
    found, history = MODEL.run(variant, 8, engine=engine)
    assert_same_point(found, expected)
    assert list(column(history, "inner_iterations")[1:]) == counts
    factorizations = [1] + [0] * 7 if variant == "icnm-j0" else counts
    assert list(column(history, "factorizations")[1:]) == factorizations


def test_the_variants_differ_on_this_case():
    assert len({tuple(milano(variant, 8)[1]) for variant in ICNM_VARIANTS}) == 4


def test_the_step_grows_by_a_quarter_after_few_inner_iterations():
    mismatches = column(MODEL.run("icnm-j1")[1], "max_mismatch_pu")
    h = 1.25 ** np.arange(len(mismatches) - 1)
    # Near the solution, backward Euler divides f by 1 + h.
    np.testing.assert_allclose((mismatches[:-1] / mismatches[1:])[-3:], 1 + h[-3:], rtol=1e-3)


def test_the_step_shrinks_by_a_quarter_after_many():
    start = np.where(MODEL.free < 14, 0.0, 0.64)
    expected, counts = milano("icnm-j", 3, start)
    assert counts[0] > 10
    assert_same_point(MODEL.run("icnm-j", 3, start)[0], expected)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("variant", ["icnm-j1", "icnm-j", "icnm-jh"])
def test_pre_iterations_hand_over_to_newton(variant, engine):
    x, counts = milano(variant, 2)
    found, history = MODEL.run("newton", 3, icnm_steps=2, icnm_variant=variant, engine=engine)
    assert_same_point(found, x + MODEL.newton(x))
    assert list(column(history, "method")[1:]) == [variant, variant, "newton"]
    assert list(column(history, "inner_iterations")[1:]) == [*counts, 0]


@pytest.mark.petsc
def test_pre_iterations_are_iterations_of_the_snes(capfd):
    MODEL.run("newton", 3, icnm_steps=3, petsc_options="-snes_monitor")
    shown = re.findall(r"SNES Function norm (\S+)", capfd.readouterr().out)
    expected = [np.linalg.norm(MODEL.f(milano("icnm-j1", steps)[0])) for steps in range(4)]
    np.testing.assert_allclose(np.array(shown, float), expected, rtol=1e-7)
