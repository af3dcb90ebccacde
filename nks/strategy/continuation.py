"""Pseudo-arclength continuation of a solution in the loading, up to a target or to the nose."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from nks.engines.base import Breakdown
from nks.methods.attempt import Attempt
from nks.methods.system import System
from nks_cases.table import Floats

#: Arclength is measured in per unit of voltage. An angle counts by its radians times the first
#: of these, and the loading by its relative change times the second.
_ANGLE_WEIGHT, _LOADING_WEIGHT = 0.2, 0.05
_SHORTEST_STEP = 1e-7
_CORRECTIONS, _MOST_POINTS = 7, 300
#: The mismatch at points on the way (pu), and the relative accuracy of the loading at the nose.
_TOLERANCE, _NOSE_TOLERANCE = 1e-6, 1e-6


@dataclass
class Point:
    """A solution, with the tangent (dx, dscale) that points on along the branch."""

    x: Floats
    scale: float
    dx: Floats
    dscale: float


@dataclass
class Branch:
    """How far the operating branch was followed."""

    #: "reached" the target, turned at a "nose", or was "lost".
    end: str
    #: The solution at the target, or else the last one before the nose. There dx is a null vector.
    last: Point
    #: The loading and the own nodes' magnitudes at each point.
    curve: list[tuple[float, NDArray[np.float32]]] = field(default_factory=list)

    def ending(self) -> str:
        """How and where it ended, as an attempt's outcome."""
        said = {"reached": "converged", "nose": "turned back", "lost": "lost the branch"}[self.end]
        return f"{said} at scale {self.last.scale:.6g}"


def follow(system: System, x: Floats, target: float, longest_step: float = 0.12) -> Branch:
    """Follow the solution x at the equations' scale towards a higher one. Collective.

    The equations are left at the last point's scale.
    """
    attempt = Attempt(system, "continuation", "lighter loading", _MOST_POINTS)
    with np.errstate(all="ignore"):
        branch = _Continuation(system, attempt, target, longest_step).run(x)
    system.equations.scale = branch.last.scale
    attempt.close(branch.ending())
    return branch


class _Continuation:
    def __init__(self, system: System, attempt: Attempt, target: float, longest: float) -> None:
        self._system, self._attempt = system, attempt
        self._target, self._longest = target, longest
        self._units = np.tile([_ANGLE_WEIGHT, 1.0], system.equations.grid.size)

    def run(self, x: Floats) -> Branch:
        scale = self._system.equations.scale
        branch = Branch("lost", Point(x, scale, np.zeros(len(x)), 1.0))
        try:
            self._accept(branch, self._with_tangent(x, scale), 0)
        except Breakdown:
            return branch
        step, beyond = self._longest / 2, math.inf
        while step >= _SHORTEST_STEP and len(branch.curve) < _MOST_POINTS:
            here = branch.last
            to_target = (self._target - here.scale) / here.dscale
            if to_target <= step:
                there, corrections = self._advance(here, to_target, hold_scale=True)
                if there is not None and there.dscale > 0:
                    self._accept(branch, there, corrections)
                    branch.end = "reached"
                    break
            there, corrections = self._advance(here, step)
            if there is None or (there.dscale > 0 and there.scale > self._target):
                step /= 2
            elif there.dscale > 0:
                self._accept(branch, there, corrections)
                beyond -= step
                step = min(step * (2.0 if corrections <= 3 else 1.0), self._longest)
                step = min(step, 2 * beyond) if beyond > 0 else step
            else:
                # The loading's slope falls through zero about linearly; stop just short of that.
                beyond = step * here.dscale / (here.dscale - there.dscale)
                rise = beyond * here.dscale / 2
                peak = here.scale + rise
                if rise <= _NOSE_TOLERANCE * here.scale and peak < self._target:
                    branch.end = "nose"
                    break
                step = 0.95 * beyond
                beyond = max(beyond, step + _SHORTEST_STEP)
        return branch

    def _accept(self, branch: Branch, point: Point, corrections: int) -> None:
        """Make a point the last one, and measure arclength by its tangent from now on.

        Collapse is local. Weighing each value by how fast it moves keeps the many quiet buses of
        a large grid from hiding the turn.
        """
        system = self._system
        speeds = point.dx * self._units
        fastest = system.max_norm(speeds)
        self._weights = np.zeros(len(speeds))
        if fastest > 0:
            self._weights = speeds**2 * (fastest**2 / system.dot(speeds**2, speeds**2))
            self._weights *= self._units**2
        self._loading_weight = (_LOADING_WEIGHT / max(point.scale, 1e-3)) ** 2
        length = math.sqrt(self._inner(point, point.dx, point.dscale))
        point.dx, point.dscale = point.dx / length, point.dscale / length

        branch.last = point
        branch.curve.append((point.scale, point.x[1::2].astype(np.float32)))
        self._attempt.mismatches.append(self._mismatch)
        system.record(self._attempt.steps, "continuation", self._mismatch, corrections)

    def _inner(self, point: Point, dx: Floats, dscale: float) -> float:
        """The product of a point's tangent with (dx, dscale)."""
        along_x = self._system.dot(point.dx * self._weights, dx)
        return along_x + self._loading_weight * point.dscale * dscale

    def _with_tangent(self, x: Floats, scale: float) -> Point:
        system = self._system
        self._mismatch = system.equations.size(system.residual(x)).largest
        system.linearize(x)
        return Point(x, scale, -system.solve(system.equations.by_scale(x)), 1.0)

    def _advance(
        self, here: Point, step: float, hold_scale: bool = False
    ) -> tuple[Point | None, int]:
        """Predict along the tangent, then correct across it by Newton's method with bordering."""
        system, equations = self._system, self._system.equations
        predicted = here.x + step * here.dx
        x, scale = predicted.copy(), self._target if hold_scale else here.scale + step * here.dscale
        previous = math.inf
        try:
            for corrections in range(_CORRECTIONS + 1):
                equations.scale = scale
                f = system.residual(x)
                mismatch, converged = equations.size(f)
                if converged or (mismatch < _TOLERANCE and not hold_scale):
                    break
                if mismatch >= previous or corrections == _CORRECTIONS:
                    return None, corrections
                previous = mismatch
                system.linearize(x)
                x -= (correction := system.solve(f))
                if not hold_scale:
                    slope = -system.solve(equations.by_scale(x + correction))
                    change = self._inner(here, correction, 0.0) / self._inner(here, slope, 1.0)
                    x, scale = x + change * slope, scale + change
            if system.max_norm((x - predicted) * self._units) > max(step, 1e-4):
                return None, corrections  # it may have jumped to another branch
            there = self._with_tangent(x, scale)
            along = self._inner(here, there.dx, there.dscale)
            there.dx, there.dscale = there.dx / along, there.dscale / along
        except (Breakdown, ZeroDivisionError):
            return None, 0
        return there, corrections
