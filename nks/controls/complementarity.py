"""The step that puts every regulator on target or at a limit, in the linearized network.

It follows a path from the present state on which all errors shrink in proportion (Katzenelson's
method). Whenever a device starts to move or reaches a stop, one principal pivot changes its role.
Unlike switching all roles at once, that copes with devices which nearly cancel each other.
"""

from dataclasses import dataclass

import numpy as np

from nks_cases.table import Flags, Floats

#: Each device aims this much (pu) lower for each pu that it has moved. Devices on one quantity
#: then share the work, where their equations would otherwise be singular.
_DROOP = 1e-7
#: A position this close to a stop is at it.
_AT_STOP = 1e-9
_PIVOTS_A_DEVICE = 20
#: Even modes are stops, and odd ones the stretches between them.
_LOWEST, _LOWERED, _RESTING, _RAISED, _HIGHEST = range(5)


@dataclass
class Problem:
    """With a step d, the values are value + response·d and the positions position + motion·d.

    A higher position gives a higher value. Each device must end at `rest` with its value in
    [low, high], above rest at `low`, below rest at `high`, or at its `lowest` or `highest`
    position with the value still outside.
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
    #: Devices that stay where they are, as far as their limits let them.
    blocked: Flags
    #: The limit that a device was last sent to, or NaN. Its position may have missed that a little.
    sent_to: Floats


def solve(problem: Problem) -> Floats | None:
    """The step, or None if there is none to be found.

    Once the others have answered, a device's effect can be the reverse of its own. Such a device
    stays at its stop.
    """
    position, motion, droop = problem.position, problem.motion, _DROOP / problem.share
    response = problem.response + droop[:, None] * motion
    # Values are counted from `low`, or the droop would be rounded away.
    value = problem.value - problem.low + droop * (position - problem.rest)
    stops, edges = _staircases(problem)
    sent = np.where(np.isnan(problem.sent_to), position, problem.sent_to)
    mode, start = _start(sent, value, stops, edges)
    devices = np.arange(len(mode))
    try:
        mode = _follow(response, motion, np.array([position, value]), start, mode, stops, edges)
        free = mode % 2 == 1
        wanted = np.where(free, edges[(mode + 1) // 2, devices], stops[mode // 2, devices])
        matrix = np.where(free[:, None], response, motion)
        step = np.linalg.solve(matrix, wanted - np.where(free, value, position))
    except np.linalg.LinAlgError:
        return None
    return step if np.isfinite(step).all() else None


def _staircases(problem: Problem) -> tuple[Floats, Floats]:
    """The three stops of each device, and the four values that bound its stays at them."""
    lowest, highest, width = problem.lowest, problem.highest, problem.high - problem.low
    # A device with one way to go rests at its limit, however far the value is on the other side.
    only_up = (problem.rest <= lowest) | (width == 0)
    only_down = ~only_up & (problem.rest >= highest)
    stops = np.array(
        [lowest, np.select([only_up, only_down], [lowest, highest], problem.rest), highest]
    )
    far = np.full(len(width), np.inf)
    edges = np.array([far, np.where(only_up, far, width), np.where(only_down, -far, 0), -far])
    stops[:, problem.blocked] = np.clip(problem.position, lowest, highest)[problem.blocked]
    edges[1:3, problem.blocked] = [[np.inf], [-np.inf]]
    return stops, edges


def _start(
    position: Floats, value: Floats, stops: Floats, edges: Floats
) -> tuple[np.ndarray, Floats]:
    """Each device's mode, and a nearby (position, value) that is right for that mode."""
    devices = np.arange(len(position))
    near = np.clip(position, stops[0], stops[2])
    mode = np.select(
        [abs(near - stops[k]) < _AT_STOP for k in (1, 0, 2)] + [near < stops[1]],
        [_RESTING, _LOWEST, _HIGHEST, _LOWERED],
        _RAISED,
    )
    free, top, bottom = mode % 2 == 1, edges[mode // 2, devices], edges[mode // 2 + 1, devices]
    # Starting inside the bounds, and each by its own depth, keeps the corners of the path apart.
    inside = np.clip(value, bottom, top)
    depth = np.minimum(abs(inside - value) * (1 + devices / len(devices)), (top - bottom) / 2)
    return mode, np.array(
        [
            np.where(free, near, stops[mode // 2, devices]),
            np.where(free, bottom, inside + np.sign(inside - value) * depth),
        ]
    )


def _follow(
    response: Floats,
    motion: Floats,
    present: Floats,
    start: Floats,
    mode: np.ndarray,
    stops: Floats,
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
    tableau[:, -1] = np.where(free, error[0], error[1]) - tableau[:, :-1] @ np.where(
        free, error[1], error[0]
    )
    floating = np.where(free, start[0], start[1])
    devices, side = np.arange(count), mode // 2
    bottom = np.where(free, stops[side, devices], edges[side + 1, devices])
    top = np.where(free, stops[np.minimum(side + 1, 2), devices], edges[side, devices])

    left = 1.0
    for _ in range(_PIVOTS_A_DEVICE * count):
        speed = tableau[:, -1]
        gap = np.where(speed > 0, top, bottom) - floating
        time = np.divide(gap, speed, out=np.full(count, np.inf), where=speed != 0)
        k = int(time.argmin())
        if time[k] >= left:
            return mode
        floating += max(time[k], 0) * speed
        left -= max(time[k], 0)
        pivot, rising, was_free = tableau[k, k], speed[k] > 0, mode[k] % 2 == 1
        if not was_free and pivot <= 0:
            bottom[k], top[k] = -np.inf, np.inf
            continue
        before = mode[k]
        mode[k] += 1 if rising == was_free else -1
        j = mode[k] // 2
        if was_free:
            floating[k], bottom[k], top[k] = edges[(before + 1) // 2, k], *edges[[j + 1, j], k]
        else:
            floating[k], bottom[k], top[k] = stops[before // 2, k], *stops[[j, j + 1], k]
        column, row = tableau[:, k] / pivot, tableau[k].copy()
        tableau = dger(-1.0, column, row, a=tableau, overwrite_a=True)
        tableau[k], tableau[:, k] = -row / pivot, column
        tableau[k, k] = 1 / pivot
    raise np.linalg.LinAlgError("the path does not end")
