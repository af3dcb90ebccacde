"""The summary of a solve: the same dictionary on every rank."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from nks.methods.system import System
from nks.model.equations import Equations, Size
from nks.results import diagnosis
from nks.results.findings import findings, worst
from nks.results.solution import Solution
from nks.strategy.ladder import NO_SOLUTION, SOLVED, Outcome
from nks.wording import counted, listed

#: Below this loadability, the data are more likely wrong than the grid overloaded.
_SUSPICIOUS = 0.5


def summarize(
    system: System, outcome: Outcome, solution: Solution, size: Size, warnings: list[str]
) -> dict[str, Any]:
    """Everything but the times. Collective."""
    equations, ranks, options = system.equations, system.ranks, system.options
    part, counts = equations.grid.part, system.engine.counts
    last = system.attempts[-1]
    summary: dict[str, Any] = {
        "case": part.outline.name,
        "status": outcome.status,
        "message": "",
        "max_mismatch_pu": size.largest,
        "buses": part.outline.sizes[0],
        "scale": float(options.scale),
        "engine": system.engine.name,
        "ranks": ranks.size,
        "subdomains": part.outline.subdomains,
        "newton_iterations": sum(attempt["iterations"] for attempt in system.attempts),
        "inner_iterations": sum(iterate.inner_iterations for iterate in system.history),
        "linear_iterations": counts.linear_iterations,
        "factorizations": counts.factorizations,
        "choices": {
            "start": last["start"],
            "method": last["method"],
            "ordering": options.ordering,
            **system.engine.choices(),
        },
        "attempts": system.attempts,
        "warnings": [*warnings, *outcome.warnings, *system.engine.warnings()],
        **outcome.details,
    }
    if outcome.status == SOLVED:
        buses = counted(summary["buses"], "bus")
        summary["message"] = f"solved, {buses}, largest mismatch {size.largest:.1e} pu"
        summary |= findings(ranks, part, solution)
        if size.largest > options.tol:
            summary["warnings"].append(_round_off(equations, size))
    elif outcome.status == NO_SOLUTION and outcome.branch:
        loadability = outcome.branch.last.scale / options.scale
        summary["message"] = (
            f"no solution. The operating branch turns back at {loadability:.4%} of the requested "
            "Pd, Qd and Pg. This is the limit of that branch, not a proof about every branch."
        )
        summary |= {"loadability": loadability, **diagnosis.at_the_nose(equations, outcome.branch)}
        if loadability < _SUSPICIOUS:
            summary["suspect_data"] = diagnosis.suspect_data(equations)
    else:
        summary["message"] = (
            f"not converged: {last['method']} {last['outcome']}. "
            "Whether there is a solution is undecided."
        )
        summary["worst_mismatches"] = diagnosis.worst_mismatches(equations, outcome.x)
        summary["suspect_data"] = diagnosis.suspect_data(equations)
    return summary


def _round_off(equations: Equations, size: Size) -> str:
    numbers = equations.network.buses.number[equations.grid.bus]
    floors = equations.allowance - equations.tolerance
    count, buses = worst(equations.ranks, floors, lambda node: {"bus": int(numbers[node])})
    return (
        f"The mismatch reached {size.largest:.1e} pu, not {equations.tolerance:g}: the impedances "
        f"at bus {listed((bus['bus'] for bus in buses), count)} are so small that round-off "
        "allows no less."
    )


def set_point_conflicts(equations: Equations) -> list[str]:
    """A warning if running units on one node disagree about its voltage. Collective."""
    grid, network = equations.grid, equations.network
    bus = network.units.bus[equations.holding]
    held = equations.set_points[grid.node[bus], 1]
    if (factor := grid.part.topology.factor) is not None:
        held *= abs(factor[bus])
    at = np.unique(bus[abs(network.units.vg[equations.holding] - held) > 1e-9])
    numbers = network.buses.number[at]
    count, buses = worst(
        grid.ranks, 1 / (1 + grid.part.rows.buses[at]), lambda k: {"bus": int(numbers[k])}
    )
    if not count:
        return []
    named = listed((entry["bus"] for entry in buses), count)
    return [f"Units at bus {named} disagree on the voltage set point: the last one wins."]


def peak_memory_mb() -> float:
    """The most memory that this process has held, in 10⁶ bytes."""
    try:
        # Unlike getrusage, this leaves out what the parent held when it started the process.
        status = Path("/proc/self/status").read_bytes()
        return int(status.partition(b"VmHWM:")[2].split()[0]) * 1024 / 1e6
    except (OSError, IndexError):
        if sys.platform == "win32":
            return float("nan")
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
