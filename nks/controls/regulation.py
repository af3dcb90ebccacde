"""Moves all regulators together: continuously first, and then onto their steps.

The power flow f(x, s) = 0 makes the regulated quantities y(x, s) functions of the settings s, with

    S = dy/ds = ∂y/∂s − ∂y/∂x J⁻¹ ∂f/∂s

Each step solves the complementarity problem of the linear model y + S Δs, and the outer loop then
solves the power flow at s + Δs. That is Newton's method on the settings, or the chord method while
S is kept from an earlier step. Peterson and Meyer (1971) put such adjustments into the Jacobian
itself. Keeping them outside leaves its pattern and its ordering the same for every setting.
"""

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
from nks_cases.table import Flags, Floats

#: A device is insensitive if a pu of its setting moves its quantity by less than this. It would
#: otherwise run to its limit for nothing.
_LEAST_EFFECT = 1e-4
#: Sensitivities cost a linear solve per device, so they are kept while each step is at most this
#: share of the last.
_CONTRACTION = 0.5
#: The regulators hunt if so many steps in a row are no smaller than this share of the smallest.
_PATIENCE, _PROGRESS = 8, 0.9
#: A step after which the solve fails is made smaller, down to this share of it. If even that fails
#: the regulators are leading the grid over its nose, which must not pass for hunting.
_LEAST_DAMPING = 0.05
#: A step that changes no quantity or position by this much (pu) is not worth a solve.
_TOLERANCE = CLOSE / 10

_logger = logging.getLogger("nks.controls")


class Regulation:
    """The regulators' part in one run of the outer loop.

    A device is idle, and costs nothing, until the others have settled and its quantity is outside
    its band. Every method is collective.
    """

    def __init__(self, first: State, regulators: list[Regulator]) -> None:
        """`first` has the settings at which the devices rest."""
        self._ranks = first.system.ranks
        devices = self._set = RegulatorSet(first, regulators)
        self._rounding = Rounding(devices)
        self._rest = np.where(devices.indirect, 0.0, devices.of(lambda r: r.setting(first)))
        self._active = devices.indirect.copy()
        self._insensitive, self._frozen = np.zeros((2, len(devices)), bool)
        self._sent_to = np.full(len(devices), np.nan)
        self._start_afresh()
        self._logs = _logger.isEnabledFor(logging.DEBUG) and self._ranks.rank == 0
        if self._logs:
            self._names = devices.of(lambda r: [f"{r.name}: {label}" for label in r.labels()])
        # Beside a tiny impedance, round-off in the powers is larger than the solver's tolerance.
        tolerance = first.p.tolerance
        round_off = self._ranks.max(tolerance[tolerance > first.p.tol].max(initial=0))
        self._tolerance = max(_TOLERANCE, 10 * round_off)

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
        for k in np.flatnonzero(moved != setting) if self._logs else ():
            _logger.debug("%s moves from %.8g to %.8g", self._names[k], setting[k], moved[k])
        settings = devices.settings(moved, self._insensitive)
        same = (
            np.array_equal(new, state.settings.get(key, 0 * new)) for key, new in settings.items()
        )
        return None if all(same) else settings

    def _next(self, state: State, setting: Floats, damping: float) -> Floats:
        devices, value = self._set, self._set.of(lambda r: r.sensed(state))
        self._active |= setting != self._rest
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
        if step is None:
            raise Rejected("the regulators find no common setting")
        self._end_hunting(size, free, abs(reached - position[free]))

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
        for exact in (devices.lowest, devices.highest, self._rest):
            there = ~devices.indirect & (abs(moved - exact) < complementarity.AT_BREAKPOINT)
            moved[there] = exact[there]
        return moved

    def _end_hunting(self, size: float, free: Indices, move: Floats) -> None:
        """If the steps have stopped shrinking, leave the device that moves most where it is.

        The linear model does not know which buses a step will switch, so devices can overshoot to
        and fro for ever. The others settle once the worst of them is frozen.
        """
        self._stalled = 0 if size < _PROGRESS * self._best_size else self._stalled + 1
        self._best_size = min(size, self._best_size)
        if self._stalled < _PATIENCE:
            return
        worst = free[move.argmax()]
        if self._frozen[worst]:
            at_limit = not np.isnan(self._sent_to[worst])
            raise Rejected("the regulators find no common setting", at_limit)
        self._frozen[worst] = True
        if self._logs:
            _logger.debug("%s keeps hunting, and is left where it is", self._names[worst])
        self._start_afresh()

    def _require_stability(self, problem: complementarity.Problem, free: Indices) -> None:
        """Plants at their limits stay PV in the equations, which hides a nose from the solver.

        Had they been switched to PQ, det J would have the further factor det(∂Q/∂V), taken over
        those plants. So a negative one marks the lower part of the PV curve.
        """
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
        effect = _effects(response, indirect)
        insensitive = self._insensitive[free] = abs(effect) < _LEAST_EFFECT
        sign = np.where(insensitive, 1.0, np.sign(effect))
        response *= sign[:, None]
        # A plant without effect holds its set point at its own terminal instead.
        own = np.flatnonzero(insensitive)
        response[own] = 0
        response[own, own] = 1

        inset = np.minimum(devices.of(lambda r: r.inset), (devices.high - devices.low) / 2)[free]
        low, high = devices.low[free] + inset, devices.high[free] - inset
        # Round-off must not give a width to a band that has shrunk to a point.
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
            frozen=self._frozen[free] | (insensitive & ~indirect),
        )


def _effects(response: Floats, indirect: Flags) -> Floats:
    """Each device's effect on its own quantity.

    A plant may act only through another plant's terminal, so there any plant's effect counts.
    """
    effect, plants = response.diagonal().copy(), np.flatnonzero(indirect)
    effect[plants] = abs(response[np.ix_(plants, plants)]).max(axis=1, initial=0)
    return effect


def _solved(problem: complementarity.Problem) -> tuple[Floats | None, Floats, float]:
    """The step, the positions after it, and its size in per unit."""
    step = complementarity.solve(problem)
    if step is None:
        return None, problem.position, np.inf
    change, move = problem.response @ step, problem.motion @ step
    return step, problem.position + move, float(np.abs([change, move / 4]).max())
