"""The outcome of a contingency analysis, worst first."""

import contextlib
from collections import Counter
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nks.analyses.contingency.limits import KINDS, NONE, OVERLOAD, VIOLATION, Violations
from nks.analyses.contingency.selection import BranchNames
from nks.analyses.contingency.text import describe
from nks.errors import InputError
from nks.output.folder import as_text, to_json
from nks.parallel import Ranks
from nks.powerflow.outcome import NO_SOLUTION, NOT_CONVERGED, SOLVED
from nks.result import Result
from nks_cases.files import atomic
from nks_cases.network import Network

if TYPE_CHECKING:
    from pandas import DataFrame

_FIGURES = {
    "status": str,
    "severity": float,
    "overloads": "Int64",
    "new_overloads": "Int64",
    "max_loading_percent": float,
    "voltage_violations": "Int64",
    "new_voltage_violations": "Int64",
    "min_vm_pu": float,
    "max_vm_pu": float,
    "lost_buses": int,
    "lost_load_mw": float,
    "new_slack": "Int64",
    "loadability": float,
}
_IN_SUMMARY = 10


class Judged(NamedTuple):
    """All that is kept of an outage."""

    branch: int
    figures: dict[str, Any]
    violations: Violations
    #: Whether it went to the ordinary solver, and what that warned of beyond the base case.
    anew: bool
    warnings: tuple[str, ...]


class Contingencies:
    """What `contingency` found. Every rank has all of it."""

    def __init__(
        self,
        base: Result,
        network: Network,
        base_violations: Violations,
        judged: list[Judged],
        ranks: Ranks,
        seconds: dict[str, float],
    ) -> None:
        #: The result of the base case.
        self.base = base
        self._network = network
        self._names, self._base_violations = BranchNames(self._network), base_violations
        self._judged, self._ranks, self._seconds = sorted(judged, key=_rank), ranks, seconds

    @cached_property
    def outages(self) -> "DataFrame":
        """A row for each outage: those that failed, then the others by falling severity."""
        import pandas as pd

        names, rows = self._names, np.array([outage.branch for outage in self._judged], int)
        columns = {
            "outage": [names.name(row) for row in rows],
            "branch": rows,
            "from_bus": names.from_bus[rows],
            "to_bus": names.to_bus[rows],
        }
        if (labels := self._network.branches.name) is not None:
            columns["name"] = labels[rows]
        for name, dtype in _FIGURES.items():
            values = [outage.figures.get(name) for outage in self._judged]
            columns[name] = pd.Series(values, dtype=dtype)
        columns["warnings"] = [" ".join(outage.warnings) for outage in self._judged]
        return pd.DataFrame(columns)

    @cached_property
    def violations(self) -> "DataFrame":
        """What the outages cause or worsen, by falling severity."""
        found = [outage.violations for outage in self._judged]
        frame = self._frame(np.concatenate([NONE, *found]))
        causes = self.outages["outage"].to_numpy().repeat([len(some) for some in found])
        frame.insert(0, "outage", causes[frame.index])
        return frame.reset_index(drop=True)

    @cached_property
    def base_violations(self) -> "DataFrame":
        """What is outside its limits before any outage."""
        frame = self._frame(self._base_violations)
        return frame.drop(columns=["base_value", "new"]).reset_index(drop=True)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures that `nks contingency --json` prints."""
        rows = [outage.figures for outage in self._judged]
        statuses = Counter(row["status"] for row in rows)
        overloads = int(np.count_nonzero(self._base_violations["kind"] == OVERLOAD))

        def having(*names: str) -> int:
            return sum(any(row.get(name) for name in names) for row in rows)

        return {
            **{key: self.base.summary[key] for key in ("case", "buses", "scale", "engine")},
            "ranks": self._ranks.size,
            "outages": len(rows),
            **{status: statuses[status] for status in (SOLVED, NO_SOLUTION, NOT_CONVERGED)},
            "with_new_overloads": having("new_overloads"),
            "with_new_voltage_violations": having("new_voltage_violations"),
            "with_lost_buses": having("lost_buses"),
            "with_new_slack": sum(row.get("new_slack") is not None for row in rows),
            "base_overloads": overloads,
            "base_voltage_violations": len(self._base_violations) - overloads,
            "worst": [
                self._entry(outage)
                for outage in self._judged[:_IN_SUMMARY]
                if outage.figures["status"] != SOLVED or len(outage.violations)
            ],
            "solved_anew": sum(outage.anew for outage in self._judged),
            "seconds": self._seconds,
            "warnings": self.base.warnings,
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the three tables as CSV, and summary.json. Only the first rank writes."""
        if self._ranks.rank > 0:
            return
        folder = Path(folder)
        if folder.exists() and not folder.is_dir():
            raise InputError("cannot be written: it is a file, and not a folder", folder)
        with contextlib.ExitStack() as files:
            target = files.enter_context(atomic(folder / "summary.json"))
            target.write_text(to_json(self.summary, indent=2) + "\n")
            for table in ("outages", "violations", "base_violations"):
                target = files.enter_context(atomic(folder / f"{table}.csv"))
                as_text(getattr(self, table)).to_csv(target, index=False, encoding="utf-8")

    def _element(self, kind: int, row: int) -> str:
        return self._names.name(row) if kind == OVERLOAD else str(self._network.buses.number[row])

    def _frame(self, found: Violations) -> "DataFrame":
        import pandas as pd

        frame = pd.DataFrame(found)
        keys, place = np.unique(found["element"] * len(KINDS) + found["kind"], return_inverse=True)
        elements = [self._element(key % len(KINDS), key // len(KINDS)) for key in keys.tolist()]
        frame["kind"] = np.array(KINDS, object)[found["kind"]]
        frame["element"] = np.array(elements, object)[place]
        return frame.sort_values("severity", ascending=False, kind="stable")

    def _entry(self, outage: Judged) -> dict[str, Any]:
        entry = {"outage": self._names.name(outage.branch), "branch": outage.branch}
        entry |= {name: np.asarray(outage.figures.get(name)).item() for name in _FIGURES}
        entry["worst_violation"] = None
        if len(outage.violations):
            worst = dict(zip(VIOLATION.names or (), outage.violations[0].item(), strict=True))
            element = self._element(worst["kind"], worst["element"])
            entry["worst_violation"] = worst | {"kind": KINDS[worst["kind"]], "element": element}
        return entry

    def __str__(self) -> str:
        return describe(self.summary)

    def __repr__(self) -> str:
        return f"<Contingencies of {self.base.summary['case']}: {len(self._judged)} outages>"


def _rank(outage: Judged) -> tuple[float, int]:
    return -outage.figures.get("severity", np.inf), outage.branch
