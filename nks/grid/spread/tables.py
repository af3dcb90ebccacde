"""The tables of an .npz file, of which each rank reads one slab of rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import NDArray

from nks.parallel import Ranks
from nks.parallel.slabs import Slabs
from nks_cases.archive import get_slab
from nks_cases.table import Rows


class Irregular(Exception):
    """The file needs the ordinary reader, if only for its message. Raised on every rank."""


class SpreadArchive:
    """Every method is collective."""

    def __init__(self, archive: ZipFile, ranks: Ranks) -> None:
        self._archive, self._ranks = archive, ranks
        self._kept: dict[str, NDArray[Any]] = {}
        self._checksums: list[int] = []

    def slab(self, name: str, slabs: Slabs, keep: bool = True) -> NDArray[Any]:
        """This rank's rows of a column. It is read only once if it is kept."""
        if name not in self._kept:
            with regular(self._ranks):
                self._kept[name], checksum = get_slab(self._archive, name, slabs.start, slabs.stop)
            self._checksums.append(checksum)
        return self._kept[name] if keep else self._kept.pop(name)

    def take(
        self, table: str, columns: list[str], slabs: Slabs, rows: Rows, last: bool
    ) -> dict[str, Any]:
        """Any rows of a table's columns, from the ranks that read them, one column at a time.

        The `last` use of a table frees its slabs as it goes.
        """
        lookup = slabs.lookup(rows)
        return {name: lookup(self.slab(f"{table}.{name}", slabs, not last)) for name in columns}

    def verify(self) -> None:
        """Check all that has been read against the zip file's CRCs."""
        bits = np.array(self._checksums, np.int64)[:, None] >> np.arange(32) & 1
        if (self._ranks.sum(bits) % 2).any():
            raise Irregular


@contextmanager
def regular(ranks: Ranks) -> Iterator[None]:
    """Raise Irregular on every rank if the block, which has no collectives, fails on any."""
    failed = False
    try:
        yield
    except (OSError, EOFError, LookupError, TypeError, ValueError, BadZipFile):
        failed = True
    if ranks.any(failed):
        raise Irregular


@contextmanager
def opened(path: Path, ranks: Ranks) -> Iterator[SpreadArchive]:
    """Collective. What has been read is verified at the end."""
    with regular(ranks):
        archive = ZipFile(path)
    with archive:
        yield (spread := SpreadArchive(archive, ranks))
        spread.verify()
