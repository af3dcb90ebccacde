"""The step that puts every regulator on target or at a limit, in the linearized network."""

from dataclasses import dataclass

import numpy as np

from nks_cases.table import Floats

#: Each device aims this much (pu) lower for each pu that it has moved. Devices on one quantity
#: then share the work, where their equations would otherwise be singular.
_DROOP = 1e-8
#: If pivoting finds no answer, each device's own effect is overstated by these shares in turn.
_DAMPINGS = (0.0, 0.01, 0.3, 10.0)
_MOST_PIVOTS, _PATIENCE = 60, 4
_LOWEST, _LOWERED, _RESTING, _RAISED, _HIGHEST = range(-2, 3)


@dataclass
class Problem:
    """With a step d, the values are value + response·d and the positions position + motion·d.

    A higher position gives a higher value. Each device must end
    at `rest` with its value in [low, high], above rest at `low`, below rest at `high`,
    or at its `lowest` or `highest` position with the value still outside.
    """

    value: Floats
    response: Floats
    low: Floats
    high: Floats
    position: Floats
    motion: Floats
    rest: Floats
    lowest: Floats
    highest: Floats
    share: Floats


def solve(problem: Problem) -> Floats | None:
    """The step, or None if none was found."""
    own = abs(problem.response.diagonal() / problem.motion.diagonal())
    for damping in _DAMPINGS:
        step = _pivot(problem, damping * np.maximum(own, 1e-3))
        if step is not None:
            return step
    return None


def _pivot(problem: Problem, damping: Floats) -> Floats | None:
    """Block principal pivoting, with single pivots when it stops gaining (Júdice and Pires)."""
    position, motion, rest = problem.position, problem.motion, problem.rest
    lowest, highest, droop = problem.lowest, problem.highest, _DROOP / problem.share
    response = problem.response + (droop + damping)[:, None] * motion
    # The small terms are kept apart from the values, which would round them away.
    over_low, over_high = (
        problem.value - edge + droop * (position - rest) for edge in (problem.low, problem.high)
    )
    # A device with one way to go rests at its limit, however far the value is on the other side.
    only_up = (rest <= lowest) | (problem.low == problem.high)
    only_down = ~only_up & (rest >= highest)
    rest = np.select([only_up, only_down], [lowest, highest], rest)
    over_high[only_up], over_low[only_down] = -np.inf, np.inf

    mode = np.where(abs(position - rest) < 1e-9, _RESTING, np.sign(position - rest)).astype(int)
    mode[(mode == _RAISED) & (position > highest - 1e-7)] = _HIGHEST
    mode[(mode == _LOWERED) & (position < lowest + 1e-7)] = _LOWEST
    mode[(only_up & (mode < 0)) | (only_down & (mode > 0))] = _RESTING
    fewest, patience = len(mode) + 1, _PATIENCE
    for _ in range(_MOST_PIVOTS):
        free, upper = abs(mode) == 1, mode > 0
        stop = np.select([mode == _LOWEST, mode == _HIGHEST], [lowest, highest], rest)
        right = np.where(free, -np.where(upper, over_low, over_high), stop - position)
        try:
            step = np.linalg.solve(np.where(free[:, None], response, motion), right)
        except np.linalg.LinAlgError:
            return None
        reached, change = position + motion @ step, response @ step
        rises = np.where(
            free,
            reached > np.where(upper, highest, rest) + 1e-10,
            (mode < _HIGHEST) & (np.where(mode < 0, over_high, over_low) + change < -1e-14),
        )
        falls = np.where(
            free,
            reached < np.where(upper, rest, lowest) - 1e-10,
            (mode > _LOWEST) & (np.where(upper, over_low, over_high) + change > 1e-14),
        )
        wrong = np.flatnonzero(rises | falls)
        if len(wrong) == 0:
            return step
        patience = _PATIENCE if len(wrong) < fewest else patience - 1
        fewest = min(fewest, len(wrong))
        wrong = wrong if patience > 0 else wrong[-1:]
        mode[wrong] += np.where(rises[wrong], 1, -1)
    return None
