"""What every control is, and the solved state that it looks at."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from nks.controls.report import Columns
from nks.model.equations import Equations
from nks_cases.network import Network
from nks_cases.table import Flags, Floats


class Unsettled(Exception):
    """The controls found no state to rest in. Raised on every rank alike."""

    def __init__(self, cause: str, at_limit: bool = False) -> None:
        super().__init__(cause)
        #: Whether a limit that cannot be held is to blame, and not the numerics.
        self.at_limit = at_limit


class Cycling(Unsettled):
    """Some bus is wrong at its limit, and wrong away from it."""


class State:
    """A converged solution of the equations as they stand. Its properties are collective."""

    def __init__(self, equations: Equations, x: Floats) -> None:
        self.equations, self.x = equations, x

    @cached_property
    def nodes(self) -> Floats:
        """A row (angle, magnitude) for each own node and ghost."""
        return self.equations.grid.halo.extended(self.x.reshape(-1, 2))

    @cached_property
    def unconstrained(self) -> Equations:
        return self.equations.unconstrained()

    @cached_property
    def balance(self) -> Floats:
        """A row (P, Q) for each own node: what it needs beyond its schedule, in per unit."""
        return self.unconstrained.residual(self.x).reshape(-1, 2)


class Control(ABC):
    """Devices of one kind. Construction and every method are collective.

    All that a control remembers is its `setting`, which is replaced and never changed in place.
    """

    name: ClassVar[str]
    #: Whether `edit` changes the admittance matrix.
    moves_admittances: ClassVar[bool] = False
    setting: NDArray[Any]
    #: The setting of the case as given.
    initial: NDArray[Any]

    def __init__(self, equations: Equations) -> None:
        self.equations, self.grid, self.ranks = equations, equations.grid, equations.ranks
        self.case = equations.network
        #: What is wrong with the case's data for this control.
        self.warnings: list[str] = []

    @abstractmethod
    def edit(self, network: Network) -> Network:
        """The part's network with the setting in it."""

    @abstractmethod
    def moves(self, state: State) -> Columns:
        """This rank's rows of the report."""

    def remarks(self, state: State) -> list[str]:
        """Warnings about the final state, beyond those that follow from `moves`."""
        return []

    def as_given(self, solved: Network) -> Network:
        """A solved network without those edits that would overwrite the user's own data."""
        return solved


def at_nodes(equations: Equations, values: Floats, units: Flags) -> Floats:
    """The marked units' MW or Mvar, summed for each own node in per unit."""
    network = equations.network
    total = equations.grid.total(values[units], network.units.bus[units])
    return np.asarray(total, float) / network.base_mva


def reactive_limits(equations: Equations) -> tuple[Floats, Floats]:
    """Each own node's summed Qmin and Qmax. Where they cross, Qmax counts for both."""
    units = equations.network.units
    low, high = (at_nodes(equations, q, equations.holding) for q in (units.qmin, units.qmax))
    return np.minimum(low, high), high


def reactive_output(state: State) -> Floats:
    """What the units that hold each own node's voltage give, in per unit."""
    equations = state.equations
    return state.balance[:, 1] + at_nodes(equations, equations.network.units.qg, equations.holding)
