"""Block factors and orderings against dense algebra."""

import numpy as np
import pytest

from nks.linear import incomplete, symbolic
from nks.linear import pattern as patterns
from nks.linear.lu import BlockLU
from nks.linear.minimum_degree import minimum_degree
from nks.linear.orderings import elimination_order
from nks.linear.substructuring import Substructuring
from nks.parallel import Ranks

SEEDS = range(8)


def random_matrix(seed, n=40):
    rng = np.random.default_rng(seed)
    u, v = rng.integers(n, size=(2, rng.integers(n // 2, 3 * n)), dtype=np.int32)
    pattern = patterns.from_edges(n, n, u, v)
    values = rng.uniform(-1, 1, (len(pattern.indices), 2, 2))
    # Dominant off its own diagonal, so that each pivot block needs a true inverse.
    values[pattern.diagonal] += 3 * np.diff(pattern.indptr)[:, None, None] * [[0, 1], [1, 0]]
    return pattern, values, pattern.to_scipy(values).toarray()


def exact(pattern, pivots):
    return symbolic.exact(pattern, symbolic.elimination_tree(pattern, pivots))


def levels_of_fill(pattern):
    level = np.where(pattern.to_scipy(np.ones(len(pattern.indices))).toarray(), 0, np.inf)
    for k in range(pattern.rows):
        rest = slice(k + 1, None)
        level[rest, rest] = np.minimum(level[rest, rest], level[rest, [k]] + level[[k], rest] + 1)
    return level


def entries(structure, n):
    present = np.eye(n, dtype=bool)
    for indptr, indices in (structure[:2], structure[2:4]):
        present[np.repeat(np.arange(n), np.diff(indptr)), indices] = True
    return present


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("pivots", [40, 25, 0])
@pytest.mark.parametrize("transpose", [False, True])
def test_substructuring_is_a_direct_solver(seed, pivots, transpose):
    pattern, values, dense = random_matrix(seed)
    factors = Substructuring(Ranks(), pattern, exact(pattern, pivots), np.arange(40) - pivots)
    factors.factor(values)
    b, x = np.random.default_rng(seed).normal(size=80), np.empty(80)
    factors.solve(b, x, transpose)
    np.testing.assert_allclose(x, np.linalg.solve(dense.T if transpose else dense, b), atol=1e-12)
    assert (-1) ** factors.negative_pivots() == np.linalg.slogdet(dense)[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_structures_hold_exactly_the_fill_of_their_level(seed):
    pattern = random_matrix(seed)[0]
    level = levels_of_fill(pattern)
    assert (entries(exact(pattern, 40), 40) == np.isfinite(level)).all()
    for fill in (0, 1, 3):
        assert (entries(incomplete.by_level(pattern, 40, fill), 40) == (level <= fill)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_ilu_agrees_with_the_matrix_on_its_pattern(seed):
    pattern, values, dense = random_matrix(seed)
    structure = incomplete.by_level(pattern, 40, 1)
    lu, inverse = BlockLU(pattern, structure), np.empty((80, 80))
    lu.factor(values)
    for column, unit in zip(inverse, np.eye(80), strict=True):
        lu.solve(unit, column)
    kept = np.kron(entries(structure, 40), np.ones((2, 2))) > 0
    np.testing.assert_allclose(np.linalg.inv(inverse.T)[kept], dense[kept], atol=1e-10)


def test_drop_tolerance_keeps_the_strong_fill():
    # Eliminating the hub of a star joins the leaves by g_i g_j / Σg: 0.5, 0.005 and 0.005.
    pattern = patterns.from_edges(4, 4, np.zeros(3, np.int32), np.arange(1, 4, dtype=np.int32))
    strength = np.array([0, 1, 1, 0.01])[np.maximum(pattern.entry_rows(), pattern.indices)]

    def kept(tolerance):
        rule = incomplete.Dropping(tolerance, strength, typical=1.0)
        return entries(incomplete.by_tolerance(pattern, 4, rule)[0], 4)[1, 2:].tolist()

    assert (kept(0.005), kept(0.05), kept(2)) == ([True, True], [True, False], [False, False])


@pytest.mark.parametrize("seed", SEEDS)
def test_minimum_degree_fills_about_as_little_as_the_exact_rule(seed):
    pattern = random_matrix(seed, n=300)[0]
    fill = {
        name: exact(pattern.permuted(order), 300).entries
        for name in ("mindegree", "tinney2", "natural")
        for order in [elimination_order(pattern, np.zeros(300, bool), name)]
    }
    assert fill["mindegree"] <= 1.05 * fill["tinney2"] < fill["natural"]


@pytest.mark.parametrize("seed", SEEDS)
def test_minimum_degree_orders_each_unmarked_row_once(seed):
    pattern = random_matrix(seed, n=200)[0]
    last = np.random.default_rng(seed).random(200) < 0.2
    assert sorted(minimum_degree(pattern, last)) == np.flatnonzero(~last).tolist()
