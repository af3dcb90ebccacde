"""v-limits: a load bus is held at its voltage bound, by whatever reactive power that takes."""

import numpy as np

from nks.controls import report
from nks.controls.base import State
from nks.controls.switching import Characteristic, Sides, Switch
from nks.model.equations import Equations, edited
from nks_cases.network import Network
from nks_cases.table import Floats

#: Wide enough that a solved case, with its support as shunts, does not switch again.
_BOUND_MARGIN = 1e-7


class VLimits(Switch):
    """Joined buses keep the narrowest of their bounds. Star points have none."""

    name = "v-limits"

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        grid, buses = self.grid, self.case.buses
        counts = grid.supplied & ~buses.filled("auxiliary") & (buses.vmax > 0)
        node, factor = grid.node[counts], abs(grid.part.topology.filled("factor")[counts])
        self._low, self._high = np.full(grid.size, 0.0), np.full(grid.size, np.inf)
        np.maximum.at(self._low, node, buses.vmin[counts] / factor)
        np.minimum.at(self._high, node, buses.vmax[counts] / factor)
        load, crossed = ~equations.fixed[:, 1], self._low > self._high
        self.limited = load & ~crossed
        if named := report.named_buses(self.ranks, buses.number[grid.bus[load & crossed]]):
            self.warnings.append(f"Vmin is above Vmax at bus {named}, so neither is held.")

    def wanted(self, state: State) -> tuple[Sides, Floats]:
        side, vm = self.setting, state.x[1::2]
        beyond = np.maximum(vm - self._high, self._low - vm)
        reaches = self.limited & (side == 0) & (beyond > _BOUND_MARGIN)
        # At Vmin a bus must need Mvar, and at Vmax have too many.
        needless = side * state.balance[:, 1]
        returns = needless > self.margin
        wanted = np.select([reaches, returns], [np.where(vm > self._high, 1, -1), 0], side)
        return wanted.astype(np.int8), np.select([reaches, returns], [beyond, needless])

    def characteristic(self, state: State) -> Characteristic:
        q, far = self.support(state) / self.case.base_mva, np.full(self.grid.size, np.inf)
        return Characteristic(state.x[1::2], self._low, self._high, q, -far, far)

    def bounds(self) -> tuple[Floats, Floats]:
        """The magnitudes between which each own node is kept."""
        return np.where(self.limited, self._low, 0), np.where(self.limited, self._high, np.inf)

    def held(self) -> Floats:
        """The magnitude at which each own node is held, or NaN."""
        return np.select([self.setting < 0, self.setting > 0], [self._low, self._high], np.nan)

    def edit(self, network: Network) -> Network:
        """No unit holds these voltages, so they reach the equations through `held`."""
        return network

    def with_support(self, state: State) -> Network:
        """The network with shunts that give the held buses their Mvar."""
        network = state.equations.network
        bs = network.buses.bs.copy()
        bs[self.grid.bus] += self.support(state) / state.x[1::2] ** 2
        return edited(network, buses={"bs": bs})

    def moves(self, state: State) -> report.Columns:
        support = self.support(state)
        return self.node_rows(
            state, setting="q_mvar", before=0, after=support, low=self._low, high=self._high
        )

    def support(self, state: State) -> Floats:
        """The Mvar that each own node is given."""
        return np.where(self.setting != 0, state.balance[:, 1], 0) * self.case.base_mva
