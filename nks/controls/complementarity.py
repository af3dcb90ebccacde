"""The step that puts every regulator on target or at a limit, in the linearized network.

A step d in the settings changes the regulated values y and the devices' positions u by

    y(d) = y + S d,    u(d) = u + M d

with the sensitivity matrices S (`response`) and M (`motion`). Each device must end in one of five
modes, which makes this a mixed linear complementarity problem:

    u = lowest and y ≥ high,     lowest ≤ u ≤ rest and y = high,     u = rest and low ≤ y ≤ high,
    rest ≤ u ≤ highest and y = low,     u = highest and y ≤ low

The equations are piecewise linear. They are solved along a path from the present state on which
all errors shrink in proportion (Katzenelson, 1965). Whenever a device changes its mode, one
principal pivot exchanges the roles of its position and its value. Unlike changing all modes at
once, that copes with devices which nearly cancel each other.
"""

from dataclasses import dataclass

import numpy as np

from nks_cases.table import Flags, Floats

#: Each device aims this much (pu) lower for each pu that it has moved. Devices on one quantity
#: then share the work, where their equations would otherwise be singular.
_DROOP = 1e-7
#: A position this close to a breakpoint is at it, but for round-off.
AT_BREAKPOINT = 1e-9
#: Only a guard against a path that round-off has closed to a circle.
_PIVOTS_PER_DEVICE = 20
#: In an even mode a device holds its position, and in an odd one its value.
_LOWEST, _LOWERED, _RESTING, _RAISED, _HIGHEST = range(5)
#: The rows of `breakpoints`: the positions that are held in the even modes.
_MIN, _REST, _MAX = range(3)
_POSITION, _VALUE = range(2)


@dataclass
class Problem:
    """Arrays have an entry for each device, signed so that a higher position raises its value."""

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
    #: Devices that stay where they are, as far as their limits let them.
    frozen: Flags
    #: The limit that a device was last sent to, or NaN. A linear step misses that a little, and a
    #: device that then counted as off its limit could be sent the other way.
    sent_to: Floats


def solve(problem: Problem) -> Floats | None:
    """The step, or None if there is none to be found."""
    position, motion, droop = problem.position, problem.motion, _DROOP / problem.share
    response = problem.response + droop[:, None] * motion
    # Values are counted from `low`, or the droop would be rounded away.
    value = problem.value - problem.low + droop * (position - problem.rest)
    breakpoints, edges = _characteristics(problem)
    sent = np.where(np.isnan(problem.sent_to), position, problem.sent_to)
    mode, start = _start(sent, value, breakpoints, edges)
    devices = np.arange(len(mode))
    try:
        mode = _follow(
            response, motion, np.array([position, value]), start, mode, breakpoints, edges
        )
        free = mode % 2 == 1
        wanted = np.where(free, edges[(mode + 1) // 2, devices], breakpoints[mode // 2, devices])
        matrix = np.where(free[:, None], response, motion)
        step = np.linalg.solve(matrix, wanted - np.where(free, value, position))
    except np.linalg.LinAlgError:
        return None
    return step if np.isfinite(step).all() else None


def _characteristics(problem: Problem) -> tuple[Floats, Floats]:
    """Each device's three breakpoints, and the four values that bound its stay at them.

    At breakpoint k the value lies between edges k + 1 and k. Values are counted from `low`.
    """
    lowest, highest, width = problem.lowest, problem.highest, problem.high - problem.low
    # A device with one way to go rests at its limit, however far the value is on the other side.
    only_up = (problem.rest <= lowest) | (width == 0)
    only_down = ~only_up & (problem.rest >= highest)
    breakpoints = np.array(
        [lowest, np.select([only_up, only_down], [lowest, highest], problem.rest), highest]
    )
    far = np.full(len(width), np.inf)
    edges = np.array([far, np.where(only_up, far, width), np.where(only_down, -far, 0), -far])
    breakpoints[:, problem.frozen] = np.clip(problem.position, lowest, highest)[problem.frozen]
    edges[1:3, problem.frozen] = [[np.inf], [-np.inf]]
    return breakpoints, edges


def _start(
    position: Floats, value: Floats, breakpoints: Floats, edges: Floats
) -> tuple[np.ndarray, Floats]:
    """Each device's mode, and a nearby (position, value) that is right for that mode."""
    devices = np.arange(len(position))
    near = np.clip(position, breakpoints[_MIN], breakpoints[_MAX])
    at = abs(near - breakpoints) < AT_BREAKPOINT
    mode = np.select(
        [at[_REST], at[_MIN], at[_MAX], near < breakpoints[_REST]],
        [_RESTING, _LOWEST, _HIGHEST, _LOWERED],
        _RAISED,
    )
    free, top, bottom = mode % 2 == 1, edges[mode // 2, devices], edges[mode // 2 + 1, devices]
    near = np.where(free, near, breakpoints[mode // 2, devices])
    # Starting inside the bounds, and each by its own depth, keeps the corners of the path apart.
    inside = np.clip(value, bottom, top)
    depth = np.minimum(abs(inside - value) * (1 + devices / len(devices)), (top - bottom) / 2)
    return mode, np.array([near, np.where(free, bottom, inside + np.sign(inside - value) * depth)])


def _reversed(pivot: float) -> bool:
    """Whether a device's effect is the reverse of its own, once the others have answered it.

    Such a device stays at its breakpoint. If it moved, the path would turn back and never end.
    """
    return pivot <= 0


def _follow(
    response: Floats,
    motion: Floats,
    present: Floats,
    start: Floats,
    mode: np.ndarray,
    breakpoints: Floats,
    edges: Floats,
) -> np.ndarray:
    """The modes at the end of the path.

    Of its position and its value, a device holds one and lets the other float. The tableau gives
    the floating ones by the held ones, and in its last column their speed along the path.
    """
    from scipy.linalg.blas import dger

    count, free = len(mode), mode % 2 == 1
    held, floats = (np.where(rows[:, None], response, motion) for rows in (free, ~free))
    tableau = np.empty((count, count + 1), order="F")
    tableau[:, :-1] = np.linalg.solve(held.T, floats.T).T
    error = present - start
    held_error = np.where(free, error[_VALUE], error[_POSITION])
    tableau[:, -1] = np.where(free, error[_POSITION], error[_VALUE]) - tableau[:, :-1] @ held_error
    floating = np.where(free, start[_POSITION], start[_VALUE])
    devices, side = np.arange(count), mode // 2
    bottom = np.where(free, breakpoints[side, devices], edges[side + 1, devices])
    top = np.where(free, breakpoints[np.minimum(side + 1, _MAX), devices], edges[side, devices])

    left = 1.0
    for _ in range(_PIVOTS_PER_DEVICE * count):
        speed = tableau[:, -1]
        gap = np.where(speed > 0, top, bottom) - floating
        time = np.divide(gap, speed, out=np.full(count, np.inf), where=speed != 0)
        k = int(time.argmin())
        if time[k] >= left:
            return mode
        floating += max(time[k], 0) * speed
        left -= max(time[k], 0)
        pivot, rising, was_free = tableau[k, k], speed[k] > 0, mode[k] % 2 == 1
        if not was_free and _reversed(pivot):
            bottom[k], top[k] = -np.inf, np.inf
            continue
        before = mode[k]
        mode[k] += 1 if rising == was_free else -1
        j = mode[k] // 2
        if was_free:
            floating[k], bottom[k], top[k] = edges[(before + 1) // 2, k], *edges[[j + 1, j], k]
        else:
            floating[k], bottom[k], top[k] = (
                breakpoints[before // 2, k],
                *breakpoints[[j, j + 1], k],
            )
        column, row = tableau[:, k] / pivot, tableau[k].copy()
        tableau = dger(-1.0, column, row, a=tableau, overwrite_a=True)
        tableau[k], tableau[:, k] = -row / pivot, column
        tableau[k, k] = 1 / pivot
    raise np.linalg.LinAlgError("the path does not end")
