"""The margin to voltage collapse, and the PV curves on the way there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nks.errors import Error, InputError
from nks.grid.demand import nominal_mw
from nks.methods.system import System
from nks.results.diagnosis import at_the_nose
from nks.solver import controls_of, system_of
from nks.strategy.continuation import Branch, follow
from nks.strategy.ladder import SOLVED
from nks.studies import figures
from nks.studies.base import Row, Run, Study, setting
from nks.studies.bench import climb
from nks.wording import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from nks.controls.controlled import Controlled

#: The longest step along the branch: short enough for a smooth curve.
_STEP = 0.02
_WEAKEST = 5


def to_the_nose(system: System, controls: "Controlled | None" = None) -> Branch:
    """The operating branch, from the system's loading or, if that is beyond it, a lighter one."""
    outcome = controls.solve(lambda: climb(system)) if controls else climb(system)
    if outcome.status == SOLVED:
        x = outcome.x
        outcome.branch = controls.trace() if controls else follow(system, x, math.inf, _STEP)
    if outcome.branch is None:
        raise Error("no solution was found to continue from")
    if outcome.branch.end != "nose":
        raise Error(f"the branch was lost at scale {outcome.branch.last.scale:.6g}, with no nose")
    return outcome.branch


@dataclass(kw_only=True)
class Loadability(Study):
    """How far all Pd, Qd and Pg can rise together, and the PV curves of the weakest buses."""

    columns = ("bus", "scale", "load_mw", "vm_pu", "loadability", "margin_mw")
    without = ("start", "method", "max_iterations", "icnm_steps", "reuse")

    buses: Sequence[int] = setting(int, (), "Bus numbers. Default: the weakest.", many=True)

    def runs(self) -> list[Run]:
        self.bench.ranks.from_first(self._check)
        return [{}]

    def _check(self) -> None:
        network, options = self.bench.network, self.bench.options
        if options.scale == 0:
            raise InputError("the margin is counted from the scale, so that must be above 0")
        if len(unknown := np.setdiff1d(self.buses, network.buses.number)):
            raise InputError(f"the case has no bus {listed(unknown, len(unknown))}")

    def measure(self, run: Run) -> list[Row]:
        with self.bench.solver() as solver:
            system, controls = system_of(solver), controls_of(solver)
            branch, equations = to_the_nose(system, controls), system.equations
            weakest = at_the_nose(equations, branch)["weakest_buses"][:_WEAKEST]
            numbers = self.buses or [entry["bus"] for entry in weakest]
            curves = _curves(system, branch, numbers)
            nominal = nominal_mw(equations.network.buses)
            load = float(system.ranks.sum(nominal[equations.grid.supplied].sum()))
        limit, requested = branch.last.scale, self.bench.options.scale
        shared = {
            "loadability": limit / requested,
            "margin_mw": (limit - requested) * load,
            "note": " ".join(controls.warnings) if controls else "",
        }
        return [
            {"status": SOLVED, "bus": bus, "scale": scale, "load_mw": scale * load, "vm_pu": vm}
            | shared
            for bus in numbers
            for (scale, _), vm in zip(branch.curve, curves[bus], strict=True)
        ]

    def table(self, rows: "DataFrame") -> "DataFrame":
        if rows["status"].iloc[0] != SOLVED:
            return rows[["status", "note"]]
        first = f"vm at_scale {rows['scale'].iloc[0]:g}"
        ends = {first: ("vm_pu", "first"), "vm at_the limit": ("vm_pu", "last")}
        return rows.groupby("bus", sort=False).agg(**ends, note=("note", "first")).reset_index()

    def title(self, rows: "DataFrame") -> str:
        if (nose := rows.iloc[-1])["status"] != SOLVED:
            return "no limit was found"
        controls = self.bench.options.controls
        names = self.bench.network.controls.default if controls is None else controls
        return (
            f"loadability {nose['loadability']:.5g}, a margin of {nose['margin_mw']:,.6g} MW\n"
            f"controls: {', '.join(names) or 'none'}"
        )

    def draw(self, figure: "Figure", rows: "DataFrame") -> None:
        (axes,) = figures.panels(figure, 1)
        axes.set(xlabel="total load (MW)", ylabel="voltage (pu)")
        for k, (bus, curve) in enumerate(rows.groupby("bus", sort=False)):
            points = curve["load_mw"], curve["vm_pu"]
            axes.plot(*points, label=f"bus {bus}", markevery=[-1], **figures.style(k))
        if (nose := rows.iloc[-1])["status"] == SOLVED:
            requested = nose["load_mw"] - nose["margin_mw"]
            axes.axvline(requested, color="0.4", ls=":", lw=0.8, label="requested")
            axes.axvline(nose["load_mw"], color="0.4", ls="--", lw=0.8, label="limit")


def _curves(system: System, branch: Branch, numbers: Sequence[int]) -> dict[int, list[Any]]:
    """Each bus's magnitude at each point, or None without supply. Collective."""
    grid = system.equations.grid
    part = grid.part
    own: dict[int, list[Any]] = {}
    for row in np.flatnonzero(grid.supplied & np.isin(part.network.buses.number, numbers)):
        factor = abs(part.topology.filled("factor")[row])
        curve = [float(factor * magnitudes[grid.node[row]]) for _, magnitudes in branch.curve]
        own[int(part.network.buses.number[row])] = curve
    curves = {bus: [None] * len(branch.curve) for bus in numbers}
    for found in system.ranks.each(own):
        curves |= found
    return curves
