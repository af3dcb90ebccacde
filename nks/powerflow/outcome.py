"""What a search for the operating solution ends with."""

from dataclasses import dataclass, field

from nks.powerflow.continuation import Curve
from nks.powerflow.state import State

SOLVED, NOT_CONVERGED, NO_SOLUTION = "solved", "not_converged", "no_solution"


@dataclass(frozen=True)
class Outcome:
    status: str
    #: The solution; without one, the point that says most about why.
    state: State
    warnings: list[str] = field(default_factory=list)
    #: With NO_SOLUTION, the PV curve up to its nose. There is none if no loading has a solution.
    curve: Curve | None = None
    #: In that case, the bus whose set point is to blame.
    conflict: "Conflict | None" = None
    #: The name of the start that led to it.
    start: str = "lighter loading"

    @classmethod
    def at_the_end_of(cls, curve: Curve, warnings: list[str] | None = None) -> "Outcome":
        """For a curve that reached its target or turned back."""
        if curve.reached:
            return cls(SOLVED, curve.last.state)
        return cls(NO_SOLUTION, curve.last.state, warnings or [], curve)


@dataclass(frozen=True)
class Conflict:
    """A PV bus that has too little active power to stand so far above its neighbours."""

    bus: int
    set_point_pu: float
    #: The net injection that it would take at least, and the one that is scheduled.
    needed_mw: float
    scheduled_mw: float
