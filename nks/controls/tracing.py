"""Following the operating branch in the loading, with the controls acting all the way."""

import numpy as np

from nks.controls.base import Unsettled
from nks.controls.loop import OuterLoop
from nks.engines.base import Breakdown
from nks.methods.system import System
from nks.strategy.continuation import Branch, Point, follow
from nks_cases.table import Floats

#: Steps in the loading, relative to it. The shortest is the accuracy of the branch's end.
_LONGEST_STEP, _SHORTEST_STEP = 0.1, 5e-7
#: A voltage may change this much (pu) between points, and more only over a step this short.
_LARGEST_CHANGE, _SHORT_STEP = 0.04, 1e-3
_ANGLE_WEIGHT = 0.2
_MOST_POINTS = 400


def trace(loop: OuterLoop, x: Floats, target: float) -> Branch:
    """Follow the settled solution x from the equations' scale up to `target`. Collective.

    A branch with limits has corners, and may end in one, so the loading itself is the parameter:
    a step is halved when the controls cannot settle after it. Both a smooth nose and a
    limit-induced end count as "nose". The equations and settings are left at the last point.
    """
    system, equations = loop.system, loop.system.equations
    branch = Branch("lost", Point(x, equations.scale, np.zeros(len(x)), 1.0))
    try:
        _accept(branch, _point(system, x))
    except Breakdown:
        return branch
    step, easy, at_limit = _LONGEST_STEP, True, False
    while step >= _SHORTEST_STEP and len(branch.curve) < _MOST_POINTS:
        here, settings = branch.last, loop.settings
        if here.scale >= target:
            branch.end = "reached"
            return branch
        scale = min(here.scale + step * max(here.scale, 1e-3), target)
        try:
            _accept(branch, _advance(loop, here, scale))
            step, easy = min(step * (2 if easy else 1), _LONGEST_STEP), True
        except Unsettled as failure:
            equations.scale = here.scale
            loop.apply(settings)
            step = min(step, scale / max(here.scale, 1e-3)) / 2
            easy, at_limit = False, failure.at_limit
    if step < _SHORTEST_STEP and (at_limit or _turns(system, branch.last)):
        branch.end = "nose"
    return branch


def _advance(loop: OuterLoop, here: Point, scale: float) -> Point:
    system, rise = loop.system, scale - here.scale
    system.equations.scale = scale
    loop.apply(loop.settings)
    x = loop.restart(here.x + rise * here.dx)
    if x is None:
        raise Unsettled("the solve fails")
    try:
        there = _point(system, loop.settle(x, nearby=True))
    except Breakdown as breakdown:
        raise Unsettled(str(breakdown)) from None
    change = system.max_norm((there.x - here.x)[1::2])
    if change > _LARGEST_CHANGE and rise > _SHORT_STEP * here.scale:
        raise Unsettled("it may have jumped to another branch")
    weights = np.tile([_ANGLE_WEIGHT**2, 1.0], len(x) // 2)
    if system.dot(here.dx * weights, there.dx) < 0:
        raise Unsettled("the solution is past the nose", at_limit=True)
    return there


def _point(system: System, x: Floats) -> Point:
    """With the tangent for the settings as they stand."""
    system.linearize(x)
    return Point(x, system.equations.scale, -system.solve(system.equations.by_scale(x)), 1.0)


def _accept(branch: Branch, point: Point) -> None:
    branch.last = point
    branch.curve.append((point.scale, point.x[1::2].astype(np.float32)))


def _turns(system: System, point: Point) -> bool:
    """Whether the branch does turn back just ahead, and Newton's method did not merely fail."""
    ahead = follow(system, point.x, point.scale * (1 + _SHORT_STEP))
    system.equations.scale = point.scale
    return ahead.end == "nose"
