"""Newton's method and its close kin, each against its own steps in dense numpy."""

import numpy as np
import pytest
from pypower.api import case14
from scipy.optimize import brentq, minimize_scalar

from methods.dense import ENGINES, Dense, assert_same_point, column

pytestmark = pytest.mark.parametrize("engine", ENGINES)
MODEL = Dense(case14(), scale=3)
norm = np.linalg.norm


def poor_start():
    """A point from which the full Newton step raises ‖f‖."""
    x = np.where(MODEL.free < 14, 0.0, 0.6)
    assert norm(MODEL.f(x + MODEL.newton(x))) > 2 * norm(MODEL.f(x))
    return x


def test_newton_takes_full_steps_and_converges_quadratically(engine):
    x = poor_start()
    assert_same_point(MODEL.run("newton", 1, x, engine=engine)[0], x + MODEL.newton(x))
    history = MODEL.run("newton", engine=engine, tol=1e-6)[1]
    before, now, last = np.log(column(history, "max_mismatch_pu")[-3:])
    assert (last - now) / (now - before) == pytest.approx(2, abs=0.15)
    assert (column(history, "factorizations")[1:] == 1).all()


def test_linesearch_backtracks_to_the_minimum_of_a_parabola(engine):
    x = poor_start()
    d = MODEL.newton(x)
    here, there = norm(MODEL.f(x)) ** 2, norm(MODEL.f(x + d)) ** 2
    length = max(here / (there + here), 0.1)
    assert norm(MODEL.f(x + length * d)) ** 2 < here
    assert_same_point(MODEL.run("linesearch", 1, x, engine=engine)[0], x + length * d)


def test_dogleg_bends_towards_the_cauchy_point(engine):
    x = poor_start()
    newton, jacobian = MODEL.newton(x), MODEL.jacobian(x)
    gradient = jacobian.T @ MODEL.f(x)
    cauchy = -gradient * (norm(gradient) / norm(jacobian @ gradient)) ** 2
    found, history = MODEL.run("dogleg", 1, x, engine=engine)
    assert history[1].inner_iterations > 1
    radius = norm(newton) / 4 ** (history[1].inner_iterations - 1)
    share = brentq(lambda t: norm(cauchy + t * (newton - cauchy)) - radius, 0, 1)
    assert_same_point(found, x + cauchy + share * (newton - cauchy))


def test_dishonest_newton_factors_once(engine):
    x = MODEL.flat
    for _ in range(3):
        x = x + MODEL.newton(x, at=MODEL.flat)
    assert_same_point(MODEL.run("dishonest", 3, engine=engine)[0], x)
    history = MODEL.run("dishonest", engine=engine)[1]
    assert history[-1].max_mismatch_pu < 1e-8
    assert column(history, "factorizations").sum() == 1


def test_the_multiplier_minimizes_the_second_order_model(engine):
    x = poor_start()
    f, d = MODEL.f(x), MODEL.newton(x)
    c = MODEL.curvature(x, d) @ d / 2
    best = minimize_scalar(
        lambda mu: norm((1 - mu) * f + mu**2 * c), bounds=(0, 1), options={"xatol": 1e-10}
    )
    assert 0.05 < best.x < 0.9
    found = MODEL.run("multiplier", 1, x, engine=engine)[0]
    np.testing.assert_allclose(found, x + best.x * d, rtol=0, atol=1e-7)


def test_rk4_takes_four_stages_and_converges_linearly(engine):
    x = MODEL.flat
    k1 = MODEL.newton(x)
    k2 = MODEL.newton(x + k1 / 2)
    k3 = MODEL.newton(x + k2 / 2)
    k4 = MODEL.newton(x + k3)
    assert_same_point(MODEL.run("rk4", 1, engine=engine)[0], x + (k1 + 2 * k2 + 2 * k3 + k4) / 6)
    history = MODEL.run("rk4", engine=engine)[1]
    # The flow shrinks f by 1/e in a unit of time, and RK4 has that series to the fourth power.
    rate = history[-1].max_mismatch_pu / history[-2].max_mismatch_pu
    assert rate == pytest.approx(1 - 1 + 1 / 2 - 1 / 6 + 1 / 24, abs=1e-4)
    assert (column(history, "factorizations")[1:] == 4).all()


def test_subcycles_reuse_each_jacobian(engine):
    x = MODEL.flat
    for _ in range(2):
        at = x
        for _ in range(3):
            x = x + MODEL.newton(x, at)
    found, history = MODEL.run("newton", 2, reuse=2, engine=engine, tol=1e-13)
    assert_same_point(found, x)
    assert [(row.factorizations, row.inner_iterations) for row in history[1:]] == [(1, 2)] * 2
