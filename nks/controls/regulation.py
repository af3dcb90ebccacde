"""Moves all regulators together: continuously first, and then onto their steps."""

from functools import partial

import numpy as np

from nks.controls import complementarity
from nks.controls.bank import Bank
from nks.controls.base import State, Unsettled
from nks.controls.derivatives import Indices
from nks.controls.regulator import CLOSE, Regulator
from nks.controls.rounding import Rounding
from nks.controls.switching import Switch
from nks.methods.system import System
from nks_cases.table import Floats

#: A device has no effect if a pu of its setting moves its quantity by less than this.
_NUMB = 1e-4
#: Sensitivities are kept while each step is at most this share of the last.
_CONTRACTION = 0.5
#: After so many turns a device's steps are cut short.
_TURNS = 3
#: After so many steps without progress, the device that moves most is left where it is.
_PATIENCE = 8
_MOST_STEPS = 300
#: Steps that were cut short may grow again by this factor.
_RECOVERY = 1.6


class Regulation:
    """A chord method on the settings, with the power flow solved between its steps.

    A device at its `rest` setting sleeps, and costs nothing, until the others have settled and its
    quantity is outside its band. Every method is collective.
    """

    def __init__(
        self,
        system: System,
        regulators: list[Regulator],
        switches: list[Switch],
        rest: list[Floats],
        nearby: bool,
    ) -> None:
        self._ranks, self._nearby, self._steps_left = system.ranks, nearby, _MOST_STEPS
        bank = self._bank = Bank(system, regulators, switches)
        self._rounding = Rounding(bank)
        self._rest = np.where(bank.indirect, 0.0, np.concatenate(rest))
        self._awake = bank.indirect | (bank.of(lambda r: r.setting) != self._rest)
        self._numb, self._blocked = np.zeros((2, len(bank)), bool)
        self._sent_to = np.full(len(bank), np.nan)
        self._start_afresh()
        allowance, tolerance = system.equations.allowance, system.equations.tolerance
        round_off = system.ranks.max(allowance[allowance > tolerance].max(initial=0))
        self._tolerance = max(1e-7, 10 * round_off)

    def _start_afresh(self) -> None:
        count = len(self._bank)
        self._last_size, self._last_step = np.inf, np.zeros(count)
        self._best_size, self._stalled = np.inf, 0
        self._turns, self._reach = np.zeros(count, int), np.full(count, np.inf)

    def advance(self, state: State, boldness: float) -> bool:
        """Change the settings, and say whether any needed to."""
        bank = self._bank
        setting, value = bank.of(lambda r: r.setting), bank.of(lambda r: r.sensed(state))
        if bank.restless.observe() or boldness < 1:
            bank.forget()
        moved = self._continuous(state, setting, value, boldness)
        if moved is None:
            self._start_afresh()
            waking = ~self._awake & (bank.outside(value) > 0)
            self._awake |= waking
            # A bus that has let go of its voltage may have given a device its effect back.
            if revived := self._numb.any() and bank.switched():
                bank.forget()
            if waking.any() or revived:
                moved = self._continuous(state, setting, value, boldness)
        if moved is None:
            moved = self._rounding.advance(state, setting, value, setting != self._rest)
        bank.set(moved, self._numb)
        return bool((moved != setting).any())

    def _continuous(
        self, state: State, setting: Floats, value: Floats, boldness: float
    ) -> Floats | None:
        """The next settings, or None if the present ones will do."""
        bank, free = self._bank, np.flatnonzero(self._awake & ~self._rounding.done)
        if len(free) == 0:
            return None
        position = bank.of(lambda r: r.position(state))
        for stale in (bank.remembers(), False):
            problem = self._linearized(state, free, setting, value, position)
            step, reached, size = self._ranks.from_first(partial(_solved, problem, len(free)))
            if size < self._tolerance:
                self._require_stability(problem, free)
                return None
            if not stale or size < _CONTRACTION * self._last_size:
                break
            bank.forget()
        self._steps_left -= 1
        if step is None or self._steps_left < 0:
            raise Unsettled("the regulators find no common setting")
        self._watch_progress(size, free, abs(reached - position[free]))

        length = boldness / max(1, abs(step / bank.of(lambda r: r.stride)[free]).max())
        self._last_size = size if length == 1 else size / _CONTRACTION
        for_plants = np.where(bank.indirect[free], reached, np.nan)
        limits = [limit[free] for limit in (bank.lowest, bank.highest)]
        self._sent_to[free] = np.select(
            [abs(for_plants - q) < CLOSE for q in limits], limits, np.nan
        )
        moved = setting.copy()
        moved[free] += self._without_hunting(free, length * step)
        # Round-off must not leave a device just off its rest or its limits.
        for stop in (bank.lowest, bank.highest, self._rest):
            there = ~bank.indirect & (abs(moved - stop) < 1e-9)
            moved[there] = stop[there]
        return moved

    def _watch_progress(self, size: float, free: Indices, move: Floats) -> None:
        """End a fight between devices by taking one out of it."""
        self._stalled = 0 if size < 0.9 * self._best_size else self._stalled + 1
        self._best_size = min(size, self._best_size)
        if self._stalled < _PATIENCE:
            return
        bank = self._bank
        worst = free[(move * bank.of(lambda r: r.may_give_up)[free]).argmax()]
        plant = bool(bank.indirect[worst])
        if self._blocked[worst] or (plant and self._nearby):
            at_limit = plant and not np.isnan(self._sent_to[worst])
            raise Unsettled("the regulators find no common setting", at_limit)
        self._blocked[worst] = True
        self._start_afresh()

    def _require_stability(self, problem: complementarity.Problem, free: Indices) -> None:
        """Plants at their limits stay PV in the equations, which hides a nose from the solver."""
        limited = np.flatnonzero(~np.isnan(self._sent_to[free]))
        if np.linalg.slogdet(problem.motion[np.ix_(limited, limited)])[0] < 0:
            raise Unsettled("plants are at their limits beyond the nose", at_limit=True)

    def _without_hunting(self, free: Indices, step: Floats) -> Floats:
        """Bisect where a device swings to and fro."""
        last = self._last_step[free]
        turned = (step * last < 0) & (abs(step) > abs(last) / 2) & (abs(last) > CLOSE)
        self._turns[free] += turned
        hunting = turned & (self._turns[free] > _TURNS)
        reach = self._reach[free] = np.where(hunting, abs(last) / 2, _RECOVERY * self._reach[free])
        self._last_step[free] = np.clip(step, -reach, reach)
        return self._last_step[free]

    def _linearized(
        self, state: State, free: Indices, setting: Floats, value: Floats, position: Floats
    ) -> complementarity.Problem:
        """The problem of the free devices, followed by the restless buses."""
        bank = self._bank
        response, motion = bank.sensitivities(state, free)
        indirect, buses = bank.indirect[free], bank.restless.characteristic(state)
        # Plants may act through each other's terminals, so any effect on the voltage counts.
        effect, plants = response.diagonal()[: len(free)].copy(), np.flatnonzero(indirect)
        effect[plants] = abs(response[np.ix_(plants, plants)]).max(axis=1, initial=0)
        numb = self._numb[free] = abs(effect) < _NUMB
        sign = np.where(numb, 1.0, np.sign(effect))
        response[: len(free)] *= sign[:, None]
        # A plant without effect holds its set point at its own terminal instead.
        own = np.flatnonzero(numb)
        response[own] = 0
        response[own, own] = 1

        inset = np.minimum(bank.of(lambda r: r.inset), (bank.high - bank.low) / 2)[free]
        low, high = bank.low[free] + inset, bank.high[free] - inset
        low, high = np.sort(sign * [low, np.where(high - low < 1e-12, low, high)], axis=0)
        return complementarity.Problem(
            value=np.append(sign * np.where(numb, setting[free], value[free]), buses.vm),
            response=response,
            low=np.append(low, buses.vm_low),
            high=np.append(high, buses.vm_high),
            position=np.append(position[free], buses.q),
            motion=motion,
            rest=np.append(self._rest[free], np.zeros_like(buses.q)),
            lowest=np.append(bank.lowest[free], buses.q_low),
            highest=np.append(bank.highest[free], buses.q_high),
            sent_to=np.append(self._sent_to[free], np.full_like(buses.q, np.nan)),
            share=np.append(bank.of(lambda r: r.share)[free], np.full_like(buses.q, np.inf)),
            blocked=np.append(
                self._blocked[free] | (numb & ~indirect), np.zeros_like(buses.q, bool)
            ),
        )


def _solved(problem: complementarity.Problem, count: int) -> tuple[Floats | None, Floats, float]:
    """The first `count` devices' step, their positions after it, and its size in per unit."""
    step = complementarity.solve(problem)
    if step is None:
        return None, problem.position, np.inf
    change, move = problem.response[:count] @ step, problem.motion[:count] @ step
    return step[:count], problem.position[:count] + move, float(np.abs([change, move / 4]).max())
