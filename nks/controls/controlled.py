"""A solve with controls: which of them act, what to do if they find no rest, and the report."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nks.controls import report
from nks.controls.base import Control, Cycling, State, Unsettled
from nks.controls.distributed_slack import DistributedSlack
from nks.controls.interchange import Interchange
from nks.controls.loop import RESTART, OuterLoop
from nks.controls.q_limits import QLimits
from nks.controls.regulator import Regulator
from nks.controls.remote_voltage import RemoteVoltage
from nks.controls.shifters import Shifters
from nks.controls.shunts import Shunts
from nks.controls.taps import Taps
from nks.controls.tracing import trace
from nks.controls.v_limits import VLimits
from nks.methods.system import System
from nks.model.equations import Equations
from nks.options import CONTROLS
from nks.strategy import ladder
from nks.strategy.continuation import Branch
from nks.strategy.ladder import NO_SOLUTION, NOT_CONVERGED, SOLVED, Outcome
from nks.strategy.plausibility import doubt
from nks.wording import counted
from nks_cases.network import Network

#: Where to look for a settled state to continue from, as shares of the lesser of the requested
#: loading and the case's own.
_LIGHTER = (1.0, 0.9, 0.7, 0.5, 0.2, 0.05, 1e-2, 1e-3)


class Controlled:
    """The named controls on a system's case. Construction and every method are collective."""

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self._system, self._names = system, names
        controls = _create(system.equations, names)
        #: What is wrong with the control data.
        self.warnings = [warning for control in controls for warning in control.warnings]
        if system.options.controls not in (None, CONTROLS):
            missing = [name for name in names if name not in {each.name for each in controls}]
            self.warnings += [
                f"Control {name} does nothing: the case has no data for it. Give a control file."
                for name in missing
            ]
        idle = [each for each in controls if isinstance(each, Regulator) and not each.initial.size]
        self._loop = OuterLoop(system, [each for each in controls if each not in idle])
        #: What the last solve moved.
        self.table = report.gathered(system.ranks, [])

    def solve(self, find: Callable[[], Outcome]) -> Outcome:
        """Start from the case as given, with the solution that `find` gives for it.

        The equations are left with the final settings in them.
        """
        system, loop = self._system, self._loop
        loop.reset()
        first = find()
        began = len(system.attempts)
        with np.errstate(all="ignore"):  # divergence shows in the mismatch
            outcome, verdict = self._settled(first)
        self._fold_attempts(began, verdict)

        self._x, state = outcome.x, State(system.equations, outcome.x)
        acting = loop.controls if outcome.status != NOT_CONVERGED else []
        self.table = report.gathered(system.ranks, [control.moves(state) for control in acting])
        outcome.details["controls"] = {
            name: report.digest(self.table, name) for name in self._names
        }
        if outcome.status == SOLVED:
            for control in acting:
                outcome.warnings += report.troubles(self.table, control.name)
                outcome.warnings += control.remarks(state)
            if loop.v_limits:
                system.equations.read(loop.v_limits.with_support(state))
        system.equations.scale = system.options.scale
        return outcome

    def trace(self, target: float = np.inf) -> Branch:
        """Follow what the last `solve` solved to a higher scale, or to the branch's end."""
        self._loop.apply(self._loop.settings)
        began = len(self._system.attempts)
        with np.errstate(all="ignore"):
            branch = trace(self._loop, self._x, target)
        self._fold_attempts(began, _ending(branch))
        return branch

    def as_given(self, solved: Network) -> Network:
        """A solved network with the user's own set points and regulating units."""
        for control in self._loop.controls:
            solved = control.as_given(solved)
        return solved

    def _settled(self, first: Outcome) -> tuple[Outcome, str]:
        system, loop, options = self._system, self._loop, self._system.options
        may_search = options.method == "auto" and options.max_iterations is None
        doubted, cycling, cause = None, False, "found no settled state at a lighter loading"
        if first.status == SOLVED:
            try:
                x = loop.settle(first.x)
                odd = None if x is first.x or first.warnings else doubt(system, x, first.x)
                if odd is None:
                    return replace(first, x=x), "the controls settled"
                doubted = x, loop.settings, odd
            except Unsettled as failure:
                cycling, cause = isinstance(failure, Cycling), f"stopped because {failure}"
        elif not may_search:
            return first, cause

        branch = self._from_lighter_loading() if may_search else None
        if branch and branch.end == "reached":
            return Outcome(SOLVED, branch.last.x), _ending(branch)
        if branch and branch.end == "nose":
            return Outcome(NO_SOLUTION, branch.last.x, branch=branch), _ending(branch)
        system.equations.scale = options.scale
        if doubted:
            x, settings, odd = doubted
            loop.apply(settings)
            warning = f"With its controls this may not be the operating solution: it has {odd}."
            return Outcome(SOLVED, x, [warning]), "the controls settled"
        loop.reset()
        if cycling:
            try:
                return replace(first, x=loop.settle(first.x, lenient=True)), "cycling was ended"
            except Unsettled:
                loop.reset()
        return Outcome(NOT_CONVERGED, first.x), _ending(branch) if branch else cause

    def _from_lighter_loading(self) -> Branch | None:
        system, loop, requested = self._system, self._loop, self._system.options.scale
        for share in _LIGHTER:
            system.equations.scale = share * min(requested, 1.0)
            if system.equations.scale == requested:
                continue
            loop.reset()
            start = ladder.named_start(system, "auto")
            x, attempt = ladder.try_newton(system, start)
            try:
                if attempt.converged and doubt(system, x := loop.settle(x), start.x) is None:
                    return trace(loop, x, requested)
            except Unsettled:
                continue
        return None

    def _fold_attempts(self, began: int, verdict: str) -> None:
        """List the many solves of the outer loop as one attempt."""
        system = self._system
        folded = system.attempts[began:]
        if not folded:
            return
        restarts = counted(sum(each["start"] == RESTART for each in folded), RESTART)
        entry = system.attempts[began - 1] | {
            "method": folded[0]["method"],
            "scale": system.options.scale,
            "iterations": sum(each["iterations"] for each in folded),
            "outcome": f"{verdict}, after {restarts}",
        }
        system.attempts[began:] = [entry]
        system.history[:] = [
            replace(row, attempt=began + 1) if row.attempt > began else row
            for row in system.history
        ]


def _ending(branch: Branch) -> str:
    return f"followed with the controls and {branch.ending()}"


def _create(equations: Equations, names: Sequence[str]) -> list[Control]:
    """The named controls for which the case has data."""
    data = equations.grid.part.outline.controls
    controls: list[Control] = []
    remote, reserved = np.zeros(equations.grid.size, bool), np.zeros(0, int)
    if "remote-voltage" in names and data.regulators:
        controls.append(plants := RemoteVoltage(equations, data.regulators, "q-limits" in names))
        remote[plants.nodes] = True
    if "q-limits" in names:
        controls.append(QLimits(equations, remote))
    if "v-limits" in names:
        controls.append(VLimits(equations))
    if "taps" in names and data.taps:
        controls.append(Taps(equations, data.taps))
    if "shifters" in names and data.shifters:
        controls.append(Shifters(equations, data.shifters))
    if "shunts" in names and data.shunts:
        controls.append(Shunts(equations, data.shunts))
    if "interchange" in names and data.interchanges:
        controls.append(areas := Interchange(equations, data.interchanges))
        reserved = areas.units
    if "distributed-slack" in names:
        controls.append(DistributedSlack(equations, reserved))
    return controls
