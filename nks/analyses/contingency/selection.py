"""Which branches to take out, and what to call them."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from nks.errors import InputError
from nks.wording import counted
from nks_cases.network import Network
from nks_cases.table import Flags, Ints, Rows
from nks_cases.text import read_text

#: A list in text, a file of such lists, or items that are each a name or a row of the branch table.
Outages = str | os.PathLike[str] | Iterable[str | int]

_NAME = re.compile(r"(\d{1,18})-(\d{1,18})(?::(\d{1,9}))?", re.ASCII)


def select(network: Network, closed: Flags, outages: Outages | None) -> Rows:
    """The branches' rows, ascending and each once. None stands for all that are `closed`."""
    if outages is None:
        return np.flatnonzero(closed).astype(np.int32)
    names = BranchNames(network)
    chosen = np.zeros(len(closed), bool)
    for item, file, line in _items(outages):
        try:
            rows = names.rows(item)
            if not closed[rows].any():
                raise InputError(f"branch {item} is out of service or without supply already")
        except InputError as error:
            raise InputError(error.cause, file, line) from None
        chosen[rows] = closed[rows]
    if not chosen.any():
        raise InputError("the list of outages is empty")
    return np.flatnonzero(chosen).astype(np.int32)


def _items(outages: Outages) -> Iterator[tuple[object, Path | None, int | None]]:
    """Each item, with its file and line if it has them."""
    if isinstance(outages, str) and all(_is_listed(word) for word in _words(outages)):
        yield from ((word, None, None) for word in _words(outages))
    elif isinstance(outages, str | os.PathLike):
        if not os.path.lexists(outages):
            raise InputError(
                f"the outages {os.fspath(outages)!r} are neither a file nor a list like 1-2,4-5:2"
            )
        for line, text in enumerate(read_text(outages)[0].split("\n"), start=1):
            yield from ((word, Path(outages), line) for word in _words(text.partition("#")[0]))
    elif isinstance(outages, Iterable):
        yield from ((item, None, None) for item in outages)
    else:
        raise InputError(f"outages must be a list or a file, not {outages!r}")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;\"']+", text)


def _is_listed(word: str) -> bool:
    return not word.strip("0123456789-:")


class BranchNames:
    """FROM-TO:CIRCUIT, where the circuit counts from 1 the branches that have the same ends."""

    def __init__(self, network: Network) -> None:
        branches, number = network.branches, network.buses.number
        self.from_bus: Ints = number[branches.from_bus]
        self.to_bus: Ints = number[branches.to_bus]
        ends = branches.from_bus.astype(np.int64) << 32 | branches.to_bus
        order = np.argsort(ends, kind="stable")
        self.circuit: Ints = np.empty(len(ends), np.int64)
        self.circuit[order] = 1 + np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        self._parallel = np.isin(ends, ends[self.circuit > 1])

    def name(self, row: int) -> str:
        circuit = f":{self.circuit[row]}" if self._parallel[row] else ""
        return f"{self.from_bus[row]}-{self.to_bus[row]}{circuit}"

    def rows(self, item: object) -> Ints:
        """The branches that an item means. FROM-TO alone is all between the two buses."""
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            if not 0 <= int(item) < len(self.circuit):
                size = counted(len(self.circuit), "branch")
                raise InputError(f"there is no row {item} among {size}, counted from 0")
            return np.array([item], np.int64)
        match = _NAME.fullmatch(item) if isinstance(item, str) else None
        if match is None:
            raise InputError(
                f"name an outage by its buses, as FROM-TO or FROM-TO:CIRCUIT, not {item!r}"
            )
        near, far = int(match[1]), int(match[2])
        forward = (self.from_bus == near) & (self.to_bus == far)
        between = np.flatnonzero(forward | (self.from_bus == far) & (self.to_bus == near))
        rows = np.flatnonzero(forward & (self.circuit == int(match[3]))) if match[3] else between
        if not len(rows):
            others = f", only {', '.join(map(self.name, between.tolist()))}" if len(between) else ""
            raise InputError(f"the case has no branch {item}{others}")
        return rows
