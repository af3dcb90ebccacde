"""The outer loop: let the controls act on a solution, solve again, and go on until they rest."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.controls.base import Control, State, Unsettled
from nks.controls.regulation import Regulation
from nks.controls.regulator import Regulator, VoltageRegulator
from nks.controls.switching import Switch, Switchboard
from nks.controls.v_limits import VLimits
from nks.engines.base import Breakdown
from nks.methods import run_method
from nks.methods.attempt import Attempt
from nks.methods.newton import newton
from nks.methods.system import System
from nks_cases.table import Floats

Settings = list[NDArray[Any]]
RESTART = "warm restart"
_NEWTON_LIMIT, _MOST_RESTARTS = 25, 600
#: The most restarts that the devices get without v-limits.
_FIRST_TURN = 200
#: A change after which the solve fails is taken back, and made again at these shares of its size.
_BOLDNESS = (1.0, 0.25, 0.05)


class OuterLoop:
    """Keeps the equations in step with the controls' settings. Every method is collective."""

    def __init__(self, system: System, controls: list[Control]) -> None:
        self.system, self.controls = system, controls
        self.case = system.equations.network
        self.v_limits = next((each for each in controls if isinstance(each, VLimits)), None)
        self._switches = [each for each in controls if isinstance(each, Switch)]
        self._regulators = [each for each in controls if isinstance(each, Regulator)]
        self._voltage_regulators = [each for each in controls if isinstance(each, VoltageRegulator)]
        for regulator in self._voltage_regulators:
            regulator.v_limits = self.v_limits
        self._applied: Settings = self.settings
        self._network = self.case

    @property
    def settings(self) -> Settings:
        return [control.setting for control in self.controls]

    def reset(self) -> None:
        """Go back to the case as given."""
        self.apply([control.initial for control in self.controls])

    def apply(self, settings: Settings) -> None:
        """Put these settings into the equations, at the scale that those have now."""
        equations, network = self.system.equations, self.case
        same_admittances = equations.network is self._network
        for control, setting, before in zip(self.controls, settings, self._applied, strict=True):
            control.setting = setting
            network = control.edit(network)
            same_admittances &= not control.moves_admittances or np.array_equal(setting, before)
        equations.read(network, same_admittances, self.v_limits.held() if self.v_limits else None)
        self._applied, self._network = settings, network

    def settle(self, x: Floats, *, nearby: bool = False, lenient: bool = False) -> Floats:
        """From a solution, the one at which no control has more to do.

        Buses switch until they are consistent before any regulator moves. Controls only ever see
        converged states. Held buses screen devices from the voltages beyond them, so the devices
        have a first turn without v-limits, unless that leads nowhere.

        Args:
            nearby: The answer is close if there is one, so no plant may give up its target.
            lenient: Leave any bus that keeps switching at its limit.

        Raises:
            Unsettled: If there is no such solution to be found from here.
        """
        before, v_limits = self.settings, self.v_limits
        rest = [each.setting for each in self._regulators]
        run = partial(self._run, rest=rest, nearby=nearby, lenient=lenient)
        if v_limits and self._voltage_regulators and not nearby:
            try:
                others = [each for each in self._switches if each is not v_limits]
                free = run(x, others, _FIRST_TURN)
                sides, _ = v_limits.wanted(State(self.system.equations, free))
                if not self.system.ranks.any(sides.any()):
                    return free
                return run(free, self._switches, _MOST_RESTARTS)
            except Unsettled:
                self.apply(before)
        return run(x, self._switches, _MOST_RESTARTS)

    def _run(
        self,
        x: Floats,
        switches: list[Switch],
        restarts: int,
        *,
        rest: Settings,
        nearby: bool,
        lenient: bool,
    ) -> Floats:
        """Settle with these switches only. `rest` is where the regulators began."""
        system, regulators = self.system, self._regulators
        board = Switchboard(system, switches, lenient)
        regulation = Regulation(system, regulators, switches, rest, nearby) if regulators else None

        for _ in range(restarts):
            before = self.settings
            for boldness in _BOLDNESS:
                state = State(system.equations, x)
                if not (switched := board.advance(state, boldness)):
                    try:
                        if regulation is None or not regulation.advance(state, boldness):
                            return x
                    except Breakdown as breakdown:
                        raise Unsettled(str(breakdown)) from None
                    board.forget()
                self.apply(self.settings)
                if (solved := self.restart(x)) is not None:
                    x = solved
                    break
                self.apply(before)
                board.forget()
                if boldness == _BOLDNESS[-1]:
                    what = "buses switch at their limits" if switched else "the regulators move"
                    raise Unsettled(f"the solve fails when {what}", at_limit=True)
        raise Unsettled("the controls do not come to rest")

    def restart(self, x: Floats) -> Floats | None:
        """The solution near x, or None."""
        system, options = self.system, self.system.options
        if options.method == "auto":
            # A line search would reject the sound first step that follows a new set point.
            limit = _NEWTON_LIMIT if options.max_iterations is None else options.max_iterations
            attempt = Attempt(system, "newton", RESTART, limit, impatient=True)
            x = attempt.run(partial(newton, may_lag=options.local_solver == "auto"), x)
        else:
            start = system.equations.with_set_points(x.reshape(-1, 2))
            x, attempt = run_method(system, options.method, start, RESTART)
        if not attempt.converged or system.ranks.any((x[1::2] <= 0).any()):
            return None
        if attempt.steps == 0:
            # A change that hides in the tolerance at each bus can still add up at the slack.
            system.linearize(x)
            try:
                x = x - system.solve(system.residual(x))
            except Breakdown:
                return None
        return x
