"""Columns as the lines of a CSV file."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A spreadsheet would run a cell that starts with one of these as a formula.
FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
#: Rows formatted at a time, as a cell takes ten times the memory of its text.
_BATCH = 10_000


def header(names: Iterable[str]) -> bytes:
    return (",".join(names) + "\n").encode()


def lines(columns: dict[str, NDArray[Any]]) -> bytes:
    """A line for each row, as pandas would write it in twice the time. NaN is an empty cell."""
    batches = []
    for begin in range(0, len(next(iter(columns.values()))), _BATCH):
        cells = [_cells(name, values[begin : begin + _BATCH]) for name, values in columns.items()]
        batches.append(("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode())
    return b"".join(batches)


def _cells(name: str, values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "U":
        return [_text(text, name == "name") for text in values.tolist()]
    # Finding a number's digits is the slow part, and most columns of data repeat a few values.
    # Their bits are compared, which keeps −0.0 apart from 0.0.
    bits, which = np.unique(values.view(f"u{values.itemsize}"), return_inverse=True)
    distinct = bits.view(values.dtype)
    texts = np.array(list(map(repr, distinct.tolist())), object)
    texts[np.isnan(distinct)] = ""
    return texts[which].tolist()


def _text(text: str, is_name: bool) -> str:
    if is_name and text.startswith(FORMULA):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
