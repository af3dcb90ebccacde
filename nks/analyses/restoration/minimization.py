"""Barbosa, Zambaldi and Francisco's method: Gauss–Newton steps, then Newton steps.

Call r the mismatches to be minimized, h those that must vanish, and w = (r, λ). The Lagrangian
½‖r‖² + λᵀh has the gradient Jᵀw, and a step d with the next w solves the KKT system

    ⎡ D   Jᵀ ⎤ ⎡ d ⎤   ⎡  0 ⎤      D = Σ wᵢ ∇²fᵢ, or 0 for Gauss–Newton
    ⎣ J  −M  ⎦ ⎣ w ⎦ = ⎣ −f ⎦      M = 1 on the diagonal for r, and 0 for h

This is the paper's system with JᵀJ left unformed, since that would square the condition number.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nks.analyses.restoration.problem import Problem
from nks_cases.table import Floats

START, GAUSS_NEWTON, NEWTON = "start", "GN", "N"
#: Where the changes have settled to the digits that are printed.
_GRADIENT_TOLERANCE = 1e-7
#: Gauss–Newton makes for a zero of f. Its steps shrink as J turns singular at the boundary, and
#: once the line search cuts one below this share, Newton's steps take over.
_SHORT_STEP = 0.5
#: Armijo's constant, and the most halvings of a step.
_SUFFICIENT_DECREASE, _BACKTRACKS = 1e-4, 8
#: The multiples of the identity that may be added to D where it gives no descent.
_LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e10


class Step(NamedTuple):
    """A row of the history: a step, and the point that it reached."""

    step: int
    kind: str
    scale: float
    length: float
    gradient: float
    objective: float
    kept_mismatch_pu: float


@dataclass
class Minimum:
    x: Floats
    f: Floats
    history: list[Step]
    converged: bool


def minimize(
    problem: Problem, x: Floats, scales: Iterable[float], limit: int, say: Callable[[str], None]
) -> Minimum:
    """Minimize at each loading in turn, from the minimum before it, in `limit` steps in all."""
    search, history = _Search(problem, x), list[Step]()
    for scale in scales:
        search.move_to(stage := problem.at_loading(scale))
        if not _converge(stage, search, history, limit, say):
            return Minimum(search.x, search.f, history, False)
    return Minimum(search.x, search.f, history, True)


def _converge(
    problem: Problem, search: "_Search", history: list[Step], limit: int, say: Callable[[str], None]
) -> bool:
    kept, kind, length, previous = problem.kept, START, 0.0, np.inf
    steps = history[-1].step if history else 0
    while True:
        f, jacobian = search.f, problem.jacobian(search.x)
        gradient = abs(jacobian.T @ np.where(kept, search.w, f))
        largest, imbalance = gradient.max(), abs(f[kept]).max(initial=0.0)
        figures = problem.p.loading, length, largest, f[~kept] @ f[~kept] / 2, imbalance
        history.append(Step(steps, kind, *map(float, figures)))
        say(f"restoration step {steps}: gradient {largest:.2e}")

        # Beside a tiny impedance, round-off can hold the gradient above the tolerance.
        floor = abs(jacobian).T @ problem.noise if largest > previous / 2 else 0.0
        level = (gradient <= np.maximum(floor, _GRADIENT_TOLERANCE)).all()
        if level and (abs(f) <= problem.tolerance)[kept].all():
            return True
        if steps >= limit:
            return False
        advancing = kind == GAUSS_NEWTON and length >= _SHORT_STEP
        kind, length = GAUSS_NEWTON, search.gauss_newton(jacobian) if advancing or not steps else 0
        if not length:
            kind, length = NEWTON, search.newton(jacobian)
        if not length:
            return False
        steps, previous = steps + 1, largest


class _Search:
    """The iterate. Each kind of step returns the share of it that was taken: 0 for none."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._problem = problem
        self.x, self.f, self.w = x, problem.residual(x), np.zeros(len(x))
        self._shift = 0.0

    def move_to(self, problem: Problem) -> None:
        self._problem, self.f = problem, problem.residual(self.x)

    def gauss_newton(self, jacobian: Any) -> float:
        length = self._step(jacobian, None)
        self.w = np.where(self._problem.kept, 0.0, self.f)
        return length

    def newton(self, jacobian: Any) -> float:
        hessian, identity = self._problem.hessian(self.x, self.w), sparse.identity(len(self.x))
        while self._shift <= _MOST_SHIFT:
            length = self._step(jacobian, hessian + self._shift * identity)
            if length == 1:
                self._shift = self._shift / 10 if self._shift > _LEAST_SHIFT else 0.0
            elif length < _SHORT_STEP:
                self._shift = max(10 * self._shift, _LEAST_SHIFT)
            if length:
                return length
        return 0.0

    def _step(self, jacobian: Any, curvature: Any) -> float:
        kept, size = self._problem.kept, len(self.x)
        blocks = [[curvature, jacobian.T], [jacobian, sparse.diags_array(kept - 1.0)]]
        try:
            factors = splu(sparse.bmat(blocks, format="csc"))
        except RuntimeError:  # singular
            return 0.0
        step, w = factors.solve(np.concatenate([np.zeros(size), -self.f])).reshape(2, size)
        return self._search(step, w, jacobian @ step)

    def _search(self, step: Floats, w: Floats, change: Floats) -> float:
        """Backtrack on the augmented Lagrangian ½‖r‖² + λᵀh + ½‖h‖², by Armijo's rule."""
        problem = self._problem
        by_mismatch = w * problem.kept + self.f
        slope, noise = by_mismatch @ change, abs(by_mismatch) @ problem.noise
        if not slope < noise:
            return 0.0
        for length in (0.5**halvings for halvings in range(_BACKTRACKS)):
            f = problem.residual(x := self.x + length * step)
            rise = (by_mismatch + (f - self.f) / 2) @ (f - self.f)
            if rise <= _SUFFICIENT_DECREASE * length * slope + noise:
                self.x, self.f, self.w = x, f, self.w + length * (w - self.w)
                return length
        return 0.0
