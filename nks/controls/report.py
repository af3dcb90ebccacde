"""What the controls moved: a table, its counts for the summary, and warnings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.parallel import Ranks
from nks.wording import SHOWN, counted, listed

Columns = dict[str, NDArray[Any]]

ON_TARGET, AT_MIN, AT_MAX = "on target", "at min", "at max"
NEAREST_STEP, OFF_TARGET, CYCLING = "nearest step", "off target", "cycling"

_COLUMNS = {
    **{"control": str, "row": np.int64, "bus": np.int64, "to_bus": np.int64},
    **{"setting": str, "before": float, "after": float},
    **{"target": str, "value": float, "low": float, "high": float, "state": str},
}
TROUBLES = {
    OFF_TARGET: "{name}: {devices} cannot reach the target, having no effect on it or a contrary "
    "one, at bus {places}.",
    CYCLING: "{name}: {devices} kept switching to and fro, and had to be left at the limit, at bus "
    "{places}.",
}


def rows(chosen: NDArray[Any], **columns: Any) -> Columns:
    """The rows that a mask chooses, from columns that may be single values."""
    columns.setdefault("to_bus", 0)
    return {
        name: np.broadcast_to(columns[name], chosen.shape)[chosen].astype(kind)
        for name, kind in _COLUMNS.items()
    }


def gathered(ranks: Ranks, pieces: list[Columns]) -> Columns:
    """The whole table on every rank, by control and then in the file's order. Collective."""
    everyone = ranks.each(pieces)
    ordered = [rows(np.zeros(0, bool), **dict.fromkeys(_COLUMNS, 0))]
    for of_control in zip(*everyone, strict=True):
        table = _joined(list(of_control))
        order = np.argsort(table["row"], kind="stable")
        ordered.append({name: values[order] for name, values in table.items()})
    return _joined(ordered)


def _joined(pieces: list[Columns]) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in _COLUMNS}


def digest(table: Columns, name: str) -> dict[str, Any]:
    """One control's counts, with its largest moves and its first devices at a limit."""
    own = np.flatnonzero(table["control"] == name)
    change, state = abs(table["after"] - table["before"])[own], table["state"][own]
    largest = own[np.argsort(-change.round(6), kind="stable")[: np.count_nonzero(change)]]
    limited = own[np.isin(state, (AT_MIN, AT_MAX, CYCLING))]

    def entries(chosen: NDArray[np.intp]) -> list[dict[str, Any]]:
        return [{key: table[key][k].item() for key in list(_COLUMNS)[1:]} for k in chosen[:SHOWN]]

    return {
        "moved": len(largest),
        "at_limit": len(limited),
        "off_target": int(np.isin(state, (NEAREST_STEP, OFF_TARGET)).sum()),
        "cycling": int((state == CYCLING).sum()),
        "largest_moves": entries(largest),
        "first_at_limit": entries(limited),
    }


def troubles(table: Columns, name: str, texts: dict[str, str]) -> list[str]:
    """One control's warnings, from a text for each state."""
    warnings = []
    for state, text in texts.items():
        at = np.flatnonzero((table["control"] == name) & (table["state"] == state))
        if len(at):
            ends = zip(table["bus"][at], table["to_bus"][at], strict=True)
            places = listed((f"{bus}-{to}" if to else bus for bus, to in ends), len(at))
            counts = {"devices": counted(len(at), "device"), "buses": counted(len(at), "bus")}
            warnings.append(text.format(name=name, places=places, **counts))
    return warnings


def named_buses(ranks: Ranks, numbers: NDArray[np.int64]) -> str:
    """Every rank's bus numbers in a few words; empty if there are none. Collective."""
    whole = np.unique(ranks.concatenate(numbers))
    return listed(whole, len(whole))
