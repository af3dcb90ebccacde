"""A result as a folder of CSV files and summary.json."""

import contextlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nks.errors import InputError
from nks.parallel import Ranks
from nks.results.tables import TABLES, Columns
from nks_cases.files import atomic
from nks_cases.table import Rows

_CHUNK = 200_000
#: A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")

#: A table's name, this rank's columns, their rows in the whole table, and that table's length.
Piece = tuple[str, Columns, Rows, int]


def to_json(summary: dict[str, Any], indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    plain = json.loads(json.dumps(summary), parse_constant=lambda name: None)
    return json.dumps(plain, indent=indent)


def write_folder(
    folder: Path, ranks: Ranks, summary: dict[str, Any], pieces: Iterable[Piece]
) -> None:
    """Replace the files only once all are written, and remove an earlier result's other tables.

    Collective. The first rank writes, and never holds more than a chunk of the others' rows.
    """
    first, written = ranks.rank == 0, set()
    with contextlib.ExitStack() as files:

        def temporary(name: str) -> Path:
            with ranks.together():
                return files.enter_context(atomic(folder / name)) if first else folder

        target = temporary("summary.json")
        with _writing(ranks, folder):
            if first:
                target.write_text(to_json(summary, indent=2) + "\n")
        for name, columns, rows, total in pieces:
            target = temporary(f"{name}.csv")
            written.add(name)
            for begin in range(0, max(total, 1), _CHUNK):
                span = slice(*np.searchsorted(rows, [begin, begin + _CHUNK]))
                chunks = ranks.on_first((rows[span], {k: v[span] for k, v in columns.items()}))
                with _writing(ranks, folder):
                    if first:
                        _append(target, chunks, header=begin == 0)
        with _writing(ranks, folder):
            files.close()
            for name in {*TABLES, "controls"} - written if first else ():
                (folder / f"{name}.csv").unlink(missing_ok=True)


@contextlib.contextmanager
def _writing(ranks: Ranks, folder: Path) -> Iterator[None]:
    with ranks.together():
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror or error}", folder) from None


def _append(path: Path, chunks: list[tuple[Rows, Columns]], header: bool) -> None:
    import pandas as pd

    frames = [pd.DataFrame(columns, index=rows) for rows, columns in chunks if len(rows)]
    frame = pd.concat(frames).sort_index() if frames else pd.DataFrame(chunks[0][1])
    as_text(frame).to_csv(path, mode="a", header=header, index=False, encoding="utf-8")


def as_text(frame: Any) -> Any:
    """A DataFrame whose names stay text in a spreadsheet, by a leading apostrophe where needed."""
    if "name" not in frame or not len(frame):
        return frame
    names = frame["name"]
    return frame.assign(name=names.mask(names.str.startswith(_FORMULA), "'" + names))
