"""A voltage for every node, together with the parameters that it belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from nks.model.parameters import Parameters
from nks.nonlinear.system import System
from nks_cases.table import Floats

#: Where each control stands, by its name.
Settings = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class State:
    """A value, which is never changed. Its properties are collective."""

    system: System
    x: Floats
    #: The controls' settings that are in the system's parameters.
    settings: Settings = field(default_factory=dict)

    @property
    def p(self) -> Parameters:
        return self.system.p

    @cached_property
    def nodes(self) -> Floats:
        """A row (angle, magnitude) for each own node and ghost."""
        return self.system.grid.halo.extended(self.x.reshape(-1, 2))

    @cached_property
    def balance(self) -> Floats:
        """A row (P, Q) for each own node: what it needs beyond its schedule, in per unit."""
        return self.system.equations.balance(self.x, self.p)
