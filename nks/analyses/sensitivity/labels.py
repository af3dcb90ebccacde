"""From the user's bus numbers and branch rows to rows of the network's tables, and back."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nks.analyses.sensitivity.partials import FLOWS, INJECTIONS, LOSSES, SET_POINT, TAPS, VOLTAGES
from nks.errors import InputError
from nks.grid.located import Indices
from nks.grid.topology import Topology, joins
from nks.wording import listed
from nks_cases import Network
from nks_cases.table import Flags


class Axis(NamedTuple):
    """The rows or the columns of a table of sensitivities."""

    labels: pd.Index
    rows: Indices
    #: Where there is no derivative to give.
    undefined: Flags


def check_kinds(of: str, to: str) -> None:
    for name, kind, kinds in (
        ("of", of, (*VOLTAGES, *FLOWS, *LOSSES)),
        ("to", to, (*INJECTIONS, SET_POINT, *TAPS)),
    ):
        if not isinstance(kind, str) or kind not in kinds:
            raise InputError(f"{name} must be one of {', '.join(kinds)}, not {kind!r}")


def axis(
    kind: str, wanted: ArrayLike | None, network: Network, topology: Topology, held: Flags
) -> Axis:
    """The labels asked for, or all that the kind has. `held` marks buses with a set point."""
    if kind in LOSSES:
        if wanted is not None:
            raise InputError(f"{kind} is the whole network's, so it takes no rows")
        return Axis(pd.Index([kind]), np.zeros(1, np.intp), np.zeros(1, bool))
    branches, supplied = network.branches, topology.leader >= 0
    if kind in FLOWS or kind in TAPS:
        closed = branches.in_service & supplied[branches.from_bus] & supplied[branches.to_bus]
        labels, undefined = (
            pd.Index(np.arange(len(branches)), name="branch"),
            closed & joins(branches),
        )
    else:
        labels, undefined = pd.Index(network.buses.number, name="bus"), ~supplied

    if wanted is not None:
        rows = _find(labels, wanted, network.name)
    elif kind in TAPS:
        rows = np.flatnonzero(branches.in_service & ((branches.ratio != 0) | (branches.shift != 0)))
    else:
        rows = np.flatnonzero(held) if kind == SET_POINT else np.arange(len(labels))
    if kind == SET_POINT and len(free := labels[rows[~held[rows]]]):
        raise InputError(
            f"no unit holds the voltage of bus {listed(free, len(free))} in this solution",
            network.name,
        )
    return Axis(labels[rows], rows, undefined[rows])


def _find(labels: pd.Index, wanted: ArrayLike, case: str) -> Indices:
    given = np.atleast_1d(np.array(wanted, object))
    if given.ndim > 1 or pd.api.types.infer_dtype(given, skipna=False) not in ("integer", "empty"):
        what = "bus numbers" if labels.name == "bus" else "rows of the branch table"
        raise InputError(f"expected a list of {what}, not {wanted!r:.60}")
    rows = labels.get_indexer(given)
    if len(unknown := given[rows < 0]):
        raise InputError(f"there is no {labels.name} {listed(unknown, len(unknown))}", case)
    return rows
