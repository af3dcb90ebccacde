"""Moves all regulators together: continuously first, and then onto their steps."""

import logging
from functools import partial

import numpy as np

from nks.controls import complementarity
from nks.controls.regulator import CLOSE, Regulator
from nks.controls.regulator_set import RegulatorSet
from nks.controls.rounding import Rounding
from nks.grid.located import Indices
from nks.linear.base import Breakdown
from nks.powerflow.continuation import Rejected
from nks.powerflow.state import Settings, State
from nks_cases.table import Floats

#: A device has no effect if a pu of its setting moves its quantity by less than this.
_LEAST_EFFECT = 1e-4
#: Sensitivities are kept while each step is at most this share of the last.
_CONTRACTION = 0.5
#: After so many steps without progress, the device that moves most is left where it is.
_PATIENCE = 8
_MOST_STEPS = 300
#: A step after which the solve fails is made smaller, down to this share of it.
_LEAST_DAMPING = 0.05

_logger = logging.getLogger("nks.controls")


class Regulation:
    """A chord method on the settings, with the power flow solved between its steps.

    A device at its `rest` setting is idle, and costs nothing, until the others have settled and its
    quantity is outside its band. Every method is collective.
    """

    def __init__(self, first: State, regulators: list[Regulator], nearby: bool) -> None:
        """`first` has the settings at which the devices rest."""
        self._ranks, self._nearby, self._steps_left = first.system.ranks, nearby, _MOST_STEPS
        devices = self._set = RegulatorSet(first, regulators)
        self._rounding = Rounding(devices)
        self._rest = np.where(devices.indirect, 0.0, devices.of(lambda r: r.setting(first)))
        self._active = devices.indirect.copy()
        self._insensitive, self._blocked = np.zeros((2, len(devices)), bool)
        self._sent_to = np.full(len(devices), np.nan)
        self._start_afresh()
        tolerance = first.p.tolerance
        round_off = self._ranks.max(tolerance[tolerance > first.p.tol].max(initial=0))
        self._tolerance = max(1e-7, 10 * round_off)

    def _start_afresh(self) -> None:
        self._last_size, self._best_size, self._stalled = np.inf, np.inf, 0

    def forget(self) -> None:
        """No adjuster comes after this one."""

    def adjust(self, state: State, damping: float) -> Settings | None:
        if damping < _LEAST_DAMPING:
            raise Rejected("the solve fails when the regulators move", at_limit=True)
        devices = self._set
        setting = devices.of(lambda r: r.setting(state))
        try:
            moved = self._next(state, setting, damping)
        except Breakdown as breakdown:
            raise Rejected(str(breakdown)) from None
        if _logger.isEnabledFor(logging.DEBUG) and self._ranks.rank == 0:
            names = devices.of(lambda r: [f"{r.name}: {label}" for label in r.labels()])
            for k in np.flatnonzero(moved != setting):
                _logger.debug("%s moves from %.6g to %.6g", names[k], setting[k], moved[k])
        settings = devices.settings(moved, self._insensitive)
        same = (
            np.array_equal(new, state.settings.get(key, 0 * new)) for key, new in settings.items()
        )
        return None if all(same) else settings

    def _next(self, state: State, setting: Floats, damping: float) -> Floats:
        devices, value = self._set, self._set.of(lambda r: r.sensed(state))
        self._active |= setting != self._rest
        if damping < 1:
            devices.forget(state)
        moved = self._continuous(state, setting, value, damping)
        if moved is None:
            self._start_afresh()
            starting = ~self._active & (devices.outside(value) > 0)
            self._active |= starting
            # A bus that has let go of its voltage may have given a device its effect back.
            if revived := self._insensitive.any() and devices.switched(state):
                devices.forget(state)
            if starting.any() or revived:
                moved = self._continuous(state, setting, value, damping)
        if moved is None:
            moved = self._rounding.advance(state, setting, value, setting != self._rest)
        return moved

    def _continuous(
        self, state: State, setting: Floats, value: Floats, damping: float
    ) -> Floats | None:
        """The next settings, or None if the present ones will do."""
        devices, free = self._set, np.flatnonzero(self._active & ~self._rounding.done)
        if len(free) == 0:
            return None
        position = devices.of(lambda r: r.position(state))
        for stale in (devices.remembers(), False):
            problem = self._linearized(state, free, setting, value, position)
            step, reached, size = self._ranks.from_first(partial(_solved, problem))
            if size < self._tolerance:
                self._require_stability(problem, free)
                return None
            if not stale or size < _CONTRACTION * self._last_size:
                break
            devices.forget(state)
        self._steps_left -= 1
        if step is None or self._steps_left < 0:
            raise Rejected("the regulators find no common setting")
        self._watch_progress(size, free, abs(reached - position[free]))

        length = damping / max(1, abs(step / devices.of(lambda r: r.largest_step)[free]).max())
        self._last_size = size if length == 1 else size / _CONTRACTION
        for_plants = np.where(devices.indirect[free], reached, np.nan)
        limits = [limit[free] for limit in (devices.lowest, devices.highest)]
        self._sent_to[free] = np.select(
            [abs(for_plants - q) < CLOSE for q in limits], limits, np.nan
        )
        moved = setting.copy()
        moved[free] += length * step
        # Round-off must not leave a device just off its rest or its limits.
        for stop in (devices.lowest, devices.highest, self._rest):
            there = ~devices.indirect & (abs(moved - stop) < 1e-9)
            moved[there] = stop[there]
        return moved

    def _watch_progress(self, size: float, free: Indices, move: Floats) -> None:
        """End a fight between devices by taking one out of it."""
        self._stalled = 0 if size < 0.9 * self._best_size else self._stalled + 1
        self._best_size = min(size, self._best_size)
        if self._stalled < _PATIENCE:
            return
        devices = self._set
        worst = free[(move * devices.of(lambda r: r.may_give_up)[free]).argmax()]
        plant = bool(devices.indirect[worst])
        if self._blocked[worst] or (plant and self._nearby):
            at_limit = plant and not np.isnan(self._sent_to[worst])
            raise Rejected("the regulators find no common setting", at_limit)
        self._blocked[worst] = True
        self._start_afresh()

    def _require_stability(self, problem: complementarity.Problem, free: Indices) -> None:
        """Plants at their limits stay PV in the equations, which hides a nose from the solver."""
        limited = np.flatnonzero(~np.isnan(self._sent_to[free]))
        if np.linalg.slogdet(problem.motion[np.ix_(limited, limited)])[0] < 0:
            raise Rejected("plants are at their limits beyond the nose", at_limit=True)

    def _linearized(
        self, state: State, free: Indices, setting: Floats, value: Floats, position: Floats
    ) -> complementarity.Problem:
        """The problem of the free devices."""
        devices = self._set
        response, motion = devices.sensitivities(state, free)
        indirect = devices.indirect[free]
        # Plants may act through each other's terminals, so any effect on the voltage counts.
        effect, plants = response.diagonal().copy(), np.flatnonzero(indirect)
        effect[plants] = abs(response[np.ix_(plants, plants)]).max(axis=1, initial=0)
        insensitive = self._insensitive[free] = abs(effect) < _LEAST_EFFECT
        sign = np.where(insensitive, 1.0, np.sign(effect))
        response *= sign[:, None]
        # A plant without effect holds its set point at its own terminal instead.
        own = np.flatnonzero(insensitive)
        response[own] = 0
        response[own, own] = 1

        inset = np.minimum(devices.of(lambda r: r.inset), (devices.high - devices.low) / 2)[free]
        low, high = devices.low[free] + inset, devices.high[free] - inset
        low, high = np.sort(sign * [low, np.where(high - low < 1e-12, low, high)], axis=0)
        return complementarity.Problem(
            value=sign * np.where(insensitive, setting[free], value[free]),
            response=response,
            low=low,
            high=high,
            position=position[free],
            motion=motion,
            rest=self._rest[free],
            lowest=devices.lowest[free],
            highest=devices.highest[free],
            sent_to=self._sent_to[free],
            share=devices.of(lambda r: r.share)[free],
            blocked=self._blocked[free] | (insensitive & ~indirect),
        )


def _solved(problem: complementarity.Problem) -> tuple[Floats | None, Floats, float]:
    """The step, the positions after it, and its size in per unit."""
    step = complementarity.solve(problem)
    if step is None:
        return None, problem.position, np.inf
    change, move = problem.response @ step, problem.motion @ step
    return step, problem.position + move, float(np.abs([change, move / 4]).max())
