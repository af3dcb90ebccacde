"""The Jacobian of a solution as the textbooks write it, put together from all ranks."""

from typing import Any, NamedTuple

import numpy as np

from nks.powerflow.state import State
from nks_cases.table import Flags, Ints


class Jacobian(NamedTuple):
    """The matrix [[∂P/∂θ, ∂P/∂|V|], [∂Q/∂θ, ∂Q/∂|V|]], in per unit and radians.

    Its rows are P at the PV and PQ buses, then Q at the PQ buses, each in the case's order.
    Column k is the angle of row k's bus, or its magnitude if the row is one of Q.
    """

    #: A scipy.sparse.csr_array.
    matrix: Any
    #: The bus number of each row, and so of each column.
    bus: Ints
    #: Which rows are those of Q.
    reactive: Flags


def whole_jacobian(state: State) -> Jacobian:
    """With the bus types and the controls' settings that the state has. Collective."""
    from scipy.sparse import csr_array

    grid, whole = state.system.grid, state.system.ranks.concatenate
    own = state.system.equations.jacobian(state.x, state.p).to_scipy().tocoo()
    # A node has the places 2k and 2k + 1, where k counts through the ranks.
    place = (2 * grid.layout.numbering()[:, None] + np.arange(2)).reshape(-1)
    entries = whole(own.data), (whole(place[own.row]), whole(place[own.col]))
    size = 2 * grid.layout.nodes

    in_file_order = np.argsort(whole(grid.part.rows.buses[grid.bus]))
    reactive, position = np.nonzero(~whole(state.p.fixed)[in_file_order].T)
    node = in_file_order[position]
    free = 2 * node + reactive
    matrix = csr_array(entries, shape=(size, size))[free][:, free]
    matrix.sort_indices()
    return Jacobian(matrix, whole(grid.numbers)[node], reactive.astype(bool))
