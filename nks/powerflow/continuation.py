"""Continuation power flow: following a solution in the loading λ, to a target or to the nose.

From a point (x, λ) with the tangent t = (dx, dλ), where J dx + ∂f/∂λ dλ = 0, a step of arclength s
predicts (x, λ) + s t. Newton's method then corrects that within the plane across t:

    f(x, λ) = 0,    ⟨t, (x, λ) − prediction⟩ = 0

That system stays regular at the nose, where J is singular and dλ changes sign (Keller, 1977;
Ajjarapu and Christy, 1992).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nks.linear.base import Breakdown
from nks.model.indices import MAGNITUDES
from nks.nonlinear.bordered import border_step
from nks.nonlinear.log import Iterate
from nks.powerflow.state import State
from nks_cases.table import Floats

REACHED, NOSE, LOST = "converged", "turned back", "lost the curve"
#: Arclength is measured in per unit of voltage. An angle counts by its radians times the first
#: of these, since angles range further than magnitudes. The loading counts by its relative change
#: times the second: little, but enough for a curve on which no voltage moves.
_ANGLE_WEIGHT, _LOADING_WEIGHT = 0.2, 0.05
#: About a quarter of the way from 1 pu to a nose.
LONGEST_STEP = 0.12
#: Guards against endless loops.
_SHORTEST_STEP, _MOST_CORRECTIONS, _MOST_POINTS = 1e-7, 7, 400
#: The share of the estimated way to the nose that a step takes, so as to stop short of it.
_APPROACH = 0.95
#: After a correction this small the error is about its square, which is enough on the way.
_SMALL_CORRECTION = 1e-4
#: The relative accuracy of the loading at the nose.
_NOSE_TOLERANCE = 1e-6


class Rejected(Exception):
    """A point is not to be had with the controls acting. Raised on every rank alike."""

    def __init__(self, cause: str, at_limit: bool = False) -> None:
        super().__init__(cause)
        #: Whether a limit that cannot be held is to blame, and not the numerics.
        self.at_limit = at_limit


#: Lets the controls act on a solution, or raises Rejected.
Adjust = Callable[[State], State]


@dataclass(frozen=True)
class Point:
    """A solution, with the tangent that points on along the curve."""

    state: State
    dx: Floats
    dloading: float

    @property
    def loading(self) -> float:
        return self.state.p.loading


@dataclass(frozen=True)
class Curve:
    """How far a PV curve was followed."""

    end: str
    #: The solution at the target, or else the last one before the nose. There dx is a null vector.
    last: Point
    #: The loading and the own nodes' magnitudes at each point.
    points: list[tuple[float, NDArray[np.float32]]]

    @property
    def reached(self) -> bool:
        return self.end == REACHED

    @property
    def turned(self) -> bool:
        return self.end == NOSE


def follow(
    origin: State,
    target: float,
    start: str = "lighter loading",
    longest_step: float = LONGEST_STEP,
    adjust: Adjust | None = None,
) -> Curve:
    """From a solution up to a higher loading, logged as an attempt from `start`. Collective.

    With controls that `adjust` each point the curve has corners, and may end in one: at a
    limit-induced bifurcation. That counts as a nose too.
    """
    run = _Continuation(origin, target, longest_step, adjust)
    with np.errstate(all="ignore"):  # divergence shows in the mismatch
        end = run.to_the_end()
    outcome = f"{end} at scale {run.here.loading:.6g}"
    origin.system.log.append("continuation", start, origin.p.loading, outcome, run.iterates)
    return Curve(end, run.here, run.points)


class _Continuation:
    def __init__(self, origin: State, target: float, longest: float, adjust: Adjust | None) -> None:
        self._target, self._longest, self._adjust = target, longest, adjust
        self._ranks = origin.system.ranks
        self._units = np.tile([_ANGLE_WEIGHT, 1.0], origin.system.grid.size)
        self.here = Point(origin, np.zeros(len(origin.x)), 1.0)
        self.points: list[tuple[float, NDArray[np.float32]]] = []
        self.iterates: list[Iterate] = []

    def to_the_end(self) -> str:
        try:
            first = _with_tangent(self.here.state)
        except Breakdown:
            return LOST
        # No load has no relative change, so there the loading is measured by its effect.
        speed = self._ranks.max_norm(first.dx * self._units)
        self._least_loading = _LOADING_WEIGHT / speed if speed else 1.0
        self._accept(first, 0)

        step, growth, at_limit = self._longest / 2, 2, False
        while step >= _SHORTEST_STEP and len(self.points) < _MOST_POINTS:
            here = self.here
            to_target = (self._target - here.loading) / here.dloading
            try:
                if to_target <= step and self._lands(to_target):
                    return REACHED
                there, corrections = self._corrected(step)
                if there and there.dloading > 0 and there.loading < self._target:
                    self._accept(self._adjusted(there), corrections)
            except Rejected as rejection:
                step, growth, at_limit = min(step, to_target) / 2, 1, rejection.at_limit
                continue
            if self.here is not here:
                step, growth = min(step * growth, self._longest), 2
            elif there is None or there.dloading > 0:
                step /= 2
            else:
                # The loading's slope falls through zero about linearly.
                to_nose = step * here.dloading / (here.dloading - there.dloading)
                rise = to_nose * here.dloading / 2
                if rise <= _NOSE_TOLERANCE * here.loading and here.loading + rise < self._target:
                    return NOSE
                step = _APPROACH * to_nose
        return NOSE if step < _SHORTEST_STEP and at_limit and self._holds() else LOST

    def _lands(self, step: float) -> bool:
        there, corrections = self._corrected(step, on_target=True)
        if there is None or there.dloading <= 0:
            return False
        self._accept(self._adjusted(there), corrections)
        return True

    def _holds(self) -> bool:
        """A point that is rejected even without a step is no limit of the loading."""
        try:
            self._adjusted(self.here)
        except Rejected:
            return False
        return True

    def _accept(self, point: Point, corrections: int) -> None:
        """Make a point the last one, and measure arclength by its tangent from now on."""
        self._weights = self._emphasis(point.dx * self._units)
        self._weights *= self._units**2 / (self._ranks.dot(self._weights, self._weights) or 1.0)
        self._loading_weight = (_LOADING_WEIGHT / max(point.loading, self._least_loading)) ** 2
        self.here = point
        length = math.sqrt(self._along(point.dx) + self._corner() * point.dloading)
        self.here = Point(point.state, point.dx / length, point.dloading / length)

        system, x = point.state.system, point.state.x
        mismatch = system.mismatch(x, system.residual(x)).largest
        step = len(self.points)
        self.iterates.append(system.log.iterate(step, "continuation", mismatch, corrections))
        self.points.append((point.loading, x[MAGNITUDES].astype(np.float32)))

    def _emphasis(self, speeds: Floats) -> Floats:
        """Collapse is local. Weighing each value by how fast it moves keeps the many quiet buses of
        a large grid from hiding the turn.
        """
        return (speeds / (self._ranks.max_norm(speeds) or 1.0)) ** 2

    def _along(self, dx: Floats) -> float:
        """⟨t, (dx, dλ)⟩ is this plus `_corner` times dλ."""
        return self._ranks.dot(self.here.dx * self._weights, dx)

    def _corner(self) -> float:
        return self._loading_weight * self.here.dloading

    def _corrected(self, step: float, on_target: bool = False) -> tuple[Point | None, int]:
        """The point a step further on, and its corrections. On target, the loading is held."""
        here = self.here
        x = predicted = here.state.x + step * here.dx
        loading = self._target if on_target else here.loading + step * here.dloading
        previous, close = math.inf, False
        for corrections in range(_MOST_CORRECTIONS + 1):
            system = here.state.system.at_loading(loading)
            if close and not on_target:
                break
            mismatch, converged = system.mismatch(x, f := system.residual(x))
            if converged and on_target and corrections:
                break
            if corrections == _MOST_CORRECTIONS or (_grows(previous, mismatch) and not converged):
                return None, corrections
            try:
                system.linearize(x)
                correction = system.solve(f)
                response = system.solve(system.equations.loading_derivative(x, system.p))
            except Breakdown:
                return None, corrections
            if not on_target:
                lighter = float(border_step(correction, response, self._along, self._corner(), 0))
                correction, loading = correction - lighter * response, loading - lighter
            x, previous = x - correction, mismatch
            close = self._ranks.max_norm(correction) < _SMALL_CORRECTION
        if self._jumped(predicted, x, step):
            return None, corrections
        along = np.float64(self._corner() - self._along(response))
        state = State(system, x, here.state.settings)
        return Point(state, -response / along, float(1 / along)), corrections

    def _jumped(self, predicted: Floats, x: Floats, step: float) -> bool:
        """A point further from its prediction than the step was long may lie on another curve.

        A magnitude counts by its relative error. At a bus without load, V = 0 satisfies the power
        equations whatever the current, so such a curve lies beside any low voltage.
        """
        error = (x - predicted) * self._units
        error[MAGNITUDES] /= x[MAGNITUDES]
        return self._ranks.max_norm(error) > max(step, _SMALL_CORRECTION)

    def _adjusted(self, point: Point) -> Point:
        if self._adjust is None:
            return point
        state = self._adjust(point.state)
        settings = point.state.settings.items()
        if not self._ranks.any(any((state.settings[k] != old).any() for k, old in settings)):
            return replace(point, state=state)
        try:
            adjusted = _with_tangent(state)
        except Breakdown as breakdown:
            raise Rejected(str(breakdown)) from None
        if self._ranks.dot(self.here.dx * self._units**2, adjusted.dx) < 0:
            raise Rejected("the solution is past the nose", at_limit=True)
        return adjusted


def _grows(previous: float, mismatch: float) -> bool:
    """A shorter step is cheaper than waiting for such a corrector to recover."""
    return mismatch >= previous


def _with_tangent(state: State) -> Point:
    """Towards a higher loading."""
    system = state.system
    system.linearize(state.x)
    return Point(state, -system.solve(system.equations.loading_derivative(state.x, state.p)), 1.0)
