"""Moves all regulators together: continuously first, and then onto their steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nks.controls import complementarity
from nks.controls.base import State, Unsettled
from nks.controls.derivatives import Indices, Terms, responses
from nks.controls.regulator import CLOSE, Regulator
from nks.methods.system import System
from nks_cases.table import Floats

#: A device has no effect if a pu of its setting moves its quantity by less than this.
_NUMB = 1e-4
#: Sensitivities are kept while each step is at most this share of the last.
_CONTRACTION = 0.35
#: A device may turn round this often before its moves are cut short.
_TURNS = 3
#: How many single steps a device may take after it has been rounded.
_NUDGES = 4


class Regulation:
    """A chord method on the settings, with the power flow solved between its steps.

    A device sleeps until its quantity leaves its band, and costs nothing till then. Once awake it
    costs one linear solve whenever the sensitivities are renewed. Every method is collective.
    """

    def __init__(self, system: System, regulators: list[Regulator], most_steps: int) -> None:
        self._system, self._regulators, self._steps_left = system, regulators, most_steps
        self._starts = np.cumsum([0, *(len(each.initial) for each in regulators)])
        self._low, self._high = self._all(lambda r: r.low), self._all(lambda r: r.high)
        self._indirect = self._all(lambda r: r.indirect)
        self._lowest, self._highest = np.hstack([each.limits() for each in regulators])
        self._rest = np.where(self._indirect, 0.0, self._all(lambda r: r.setting))
        self._steps = [
            row[np.isfinite(row)]
            for each in regulators
            for row in (np.empty((len(each.initial), 0)) if each.steps is None else each.steps)
        ]
        self._stepped = np.array([len(steps) > 0 for steps in self._steps])

        count = len(self._low)
        self._awake = self._indirect | ((self._low == self._high) & ~self._stepped)
        self._rounded, self._numb = np.zeros(count, bool), np.zeros(count, bool)
        self._nudges, self._turns = np.zeros(count, int), np.zeros(count, int)
        self._last_move, self._reach = np.zeros(count), np.full(count, np.inf)
        self._last_size = np.inf
        #: For a device: the response of every quantity, and then of every indirect position.
        self._columns: dict[int, Floats] = {}
        self._fixed = system.equations.fixed
        allowance, tolerance = system.equations.allowance, system.equations.tolerance
        self._noise = system.ranks.max(allowance[allowance > tolerance].max(initial=1e-8))

    def _all(self, of: Callable[[Regulator], Any]) -> Any:
        return np.concatenate([np.broadcast_to(of(r), r.initial.shape) for r in self._regulators])

    def advance(self, state: State, boldness: float) -> bool:
        """Change the settings, and say whether any needed to."""
        setting, value = self._all(lambda r: r.setting), self._all(lambda r: r.measure(state))
        if self._system.ranks.any((self._fixed != state.equations.fixed).any()):
            # A bus that has let go of its voltage may have given a device its effect back.
            self._fixed = state.equations.fixed
            self._columns = {k: v for k, v in self._columns.items() if not self._numb[k]}
        if boldness < 1:
            self._columns.clear()

        moved = self._continuous(state, setting, value, boldness)
        waking = ~self._awake & (self._miss(value) > CLOSE)
        if moved is None and waking.any():
            self._awake, self._last_size = self._awake | waking, np.inf
            moved = self._continuous(state, setting, value, boldness)
        if moved is None:
            moved, self._last_size = self._discrete(state, setting, value), np.inf
            self._turns[:], self._reach[:] = 0, np.inf
        for regulator, start, end in zip(
            self._regulators, self._starts, self._starts[1:], strict=False
        ):
            regulator.setting, regulator.numb = moved[start:end], self._numb[start:end]
        return bool((moved != setting).any())

    def _miss(self, value: Floats, devices: Any = slice(None)) -> Floats:
        return np.maximum(np.maximum(self._low[devices] - value, value - self._high[devices]), 0)

    def _continuous(
        self, state: State, setting: Floats, value: Floats, boldness: float
    ) -> Floats | None:
        """The next settings, or None if the present ones will do."""
        free = np.flatnonzero(self._awake & ~self._rounded)
        if len(free) == 0:
            return None
        position = self._all(lambda r: r.position(state))
        beyond = (position < self._lowest - CLOSE) | (position > self._highest + CLOSE)
        at_limit = bool((beyond & self._indirect).any())
        for stale in (bool(self._columns), False):
            problem = self._linearized(state, free, setting, value, position)
            step = self._system.ranks.from_first(lambda: complementarity.solve(problem))  # noqa: B023
            size = np.inf
            if step is not None:
                move = problem.motion @ step
                size = max(abs(problem.response @ step).max(), abs(move).max() / 4)
            if size < 10 * self._noise:
                return None
            if not stale or size < _CONTRACTION * self._last_size:
                break
            self._columns.clear()
        self._steps_left -= 1
        if step is None or self._steps_left < 0:
            raise Unsettled("the regulators find no common setting", at_limit)

        length = boldness / max(1, abs(step / self._all(lambda r: r.stride)[free]).max())
        self._last_size = size * (1 if length == 1 else 1 / _CONTRACTION)
        self._watch_for_hunting(free, length * move)
        moved = setting.copy()
        moved[free] += length * step
        # Round-off must not leave a device just off its rest or its limits.
        for stop in (self._lowest, self._highest, self._rest):
            there = ~self._indirect & (abs(moved - stop) < 1e-12)
            moved[there] = stop[there]
        return moved

    def _watch_for_hunting(self, free: Indices, move: Floats) -> None:
        """Bisect where a device swings to and fro, as it can about a bus's Q limit."""
        last = self._last_move[free]
        turned = (move * last < 0) & (abs(move) > abs(last) / 2) & (abs(move) > CLOSE)
        self._turns[free] += turned
        hunting = turned & (self._turns[free] > _TURNS)
        self._reach[free] = np.where(hunting, abs(move) / 2, 1.2 * self._reach[free])
        self._last_move[free] = move

    def _linearized(
        self, state: State, free: Indices, setting: Floats, value: Floats, position: Floats
    ) -> complementarity.Problem:
        columns, indirect = self._responses(state, free), self._indirect[free]
        response, motion = columns[free], np.eye(len(free))
        motion[indirect] = columns[len(value) :]
        # Plants may act through each other's terminals, so any effect on the voltage counts.
        effect = response.diagonal().copy()
        effect[indirect] = abs(response[np.ix_(indirect, indirect)]).max(axis=1, initial=0)
        numb = self._numb[free] = abs(effect) < _NUMB

        inset = np.minimum(self._all(lambda r: r.inset), (self._high - self._low) / 2)
        low, high = self._low + inset, self._high - inset
        band = np.array([low, np.where(high - low < 1e-12, low, high)])[:, free]
        sign, value = np.where(numb, 1.0, np.sign(effect)), value[free]
        # A device without effect regulates its own setting instead.
        home = np.where(self._indirect, self._all(lambda r: r.initial), setting)[free]
        response[numb] = 0
        response[numb, numb] = 1
        value[numb], band[:, numb] = setting[free][numb], home[numb]

        position, limits = position[free], (self._lowest[free], self._highest[free])
        near = [np.clip(position + way * self._reach[free], *limits) for way in (-1, 1)]
        inert = numb & ~indirect
        return complementarity.Problem(
            sign * value,
            sign[:, None] * response,
            *np.sort(sign * band, axis=0),
            position=position,
            motion=motion,
            rest=np.where(inert, position, self._rest[free]),
            lowest=np.where(inert, position, near[0]),
            highest=np.where(inert, position, near[1]),
            share=self._all(lambda r: r.share)[free],
        )

    def _responses(self, state: State, devices: Indices) -> Floats:
        """A column for each of these devices. Those that are not at hand are computed."""
        missing = [k for k in devices.tolist() if k not in self._columns]
        if missing:
            count, positions = len(self._low), np.cumsum(self._indirect) - 1
            column = np.full(count, -1)
            column[missing] = np.arange(len(missing))
            causes = self._terms(lambda r: r.causes(state), column)
            gradients = self._terms(lambda r: r.gradient(state), np.arange(count))
            gradients += self._terms(lambda r: r.position_gradient(), count + positions)
            shape = count + int(self._indirect.sum()), len(missing)
            found = responses(self._system, state, causes, gradients, shape)
            self._columns |= zip(missing, found.T, strict=True)
        return np.column_stack([self._columns[k] for k in devices.tolist()])

    def _terms(self, of: Callable[[Regulator], list[Terms]], number: Indices) -> list[Terms]:
        """All regulators' terms with their devices renumbered, without those numbered −1."""
        found = []
        for regulator, start in zip(self._regulators, self._starts, strict=False):
            for device, space, rows, variable, values in of(regulator):
                device = number[start + device]
                kept = device >= 0
                values = np.broadcast_to(values, kept.shape)[kept]
                found.append(Terms(device[kept], space, rows[kept], variable, values))
        return found

    def _discrete(self, state: State, setting: Floats, value: Floats) -> Floats:
        """Round to the nearest steps; then take single steps where they get nearer to a band."""
        rounding = self._awake & self._stepped & ~self._rounded & (setting != self._rest)
        self._rounded |= rounding
        devices = np.flatnonzero(self._rounded)
        if len(devices) == 0:
            return setting
        moved = setting.copy()
        for k in np.flatnonzero(rounding):
            moved[k] = self._steps[k][abs(self._steps[k] - setting[k]).argmin()]
        response = self._responses(state, devices)[devices]
        expected = value[devices] + response @ (moved - setting)[devices]
        return self._system.ranks.from_first(
            lambda: self._nudged(devices, moved, expected, response)
        )

    def _nudged(
        self, devices: Indices, moved: Floats, expected: Floats, response: Floats
    ) -> Floats:
        """One sweep over the gangs, each of which sees the predicted effect of those before it."""
        gangs = self._all(lambda r: np.arange(len(r.initial)) if r.gang is None else r.gang)
        gangs = (gangs + np.repeat(self._starts[:-1], np.diff(self._starts)))[devices]
        for gang in np.unique(gangs):
            members = np.flatnonzero((gangs == gang) & (self._nudges[devices] < _NUDGES))
            own = devices[members]
            miss = self._miss(expected[members], own).sum()
            for way in (-1, 1) if miss > CLOSE else ():
                following = np.array([_next_step(self._steps[k], moved[k], way) for k in own])
                after = expected + response[:, members] @ (following - moved[own])
                if self._miss(after[members], own).sum() < miss - CLOSE:
                    moved[own], expected = following, after
                    self._nudges[own] += 1
                    break
        return moved


def _next_step(steps: Floats, present: float, way: int) -> float:
    return steps[np.clip(abs(steps - present).argmin() + way, 0, len(steps) - 1)]
