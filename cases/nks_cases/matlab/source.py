"""MATLAB source for values. Every number reads back to the same bits."""

import re
from collections.abc import Iterator

import numpy as np

from nks_cases.matlab.values import Array, Value, is_cell, is_numeric

_ROWS_AT_ONCE = 10_000
_UNPRINTABLE = re.compile("([\x00-\x1f\x7f])")
_KEYWORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor "
    "persistent return spmd switch try while"
)


def function_name(wanted: str) -> str:
    """The nearest name that MATLAB allows."""
    name = re.sub(r"\W", "_", wanted, flags=re.ASCII)
    if not name[:1].isalpha() or name in _KEYWORDS.split():
        name = f"case_{name}"
    return name[:63]


def assignment(name: str, value: Value) -> Iterator[str]:
    """The statements that set a variable or field, in pieces of bounded size."""
    if isinstance(value, dict) and value:
        for field, part in value.items():
            yield from assignment(f"{name}.{field}", part)
    else:
        yield f"{name} = "
        yield from _expression(value)
        yield ";\n"


def _expression(value: Value) -> Iterator[str]:
    if isinstance(value, str):
        yield _string(value)
    elif isinstance(value, dict):
        # Braces keep struct() from making an array of structs out of a cell array.
        pairs = (f"'{field}', {{{_inline(part)}}}" for field, part in value.items())
        yield f"struct({', '.join(pairs)})"
    elif is_cell(value):
        yield from _cell(value)
    elif is_numeric(value):
        yield from _matrix(value)
    else:
        entries = value.tocoo()
        parts = (entries.row + 1.0, entries.col + 1.0, entries.data)
        columns = ", ".join(_inline(part[:, None]) for part in parts)
        yield "sparse({}, {}, {})".format(columns, *value.shape)


def _inline(value: Value) -> str:
    return _string(value) if isinstance(value, str) else "".join(_expression(value))


def _string(text: str) -> str:
    quoted = "'{}'".format(text.replace("'", "''"))
    if not _UNPRINTABLE.search(text):
        return quoted
    return "[{}]".format(_UNPRINTABLE.sub(lambda match: f"' char({ord(match[0])}) '", quoted))


def _cell(cell: Array) -> Iterator[str]:
    if not cell.size:
        yield "cell({}, {})".format(*cell.shape)
        return
    yield "{\n"
    for row in cell.tolist():
        yield "\t{};\n".format(", ".join(map(_inline, row)))
    yield "}"


def _matrix(matrix: Array) -> Iterator[str]:
    if not matrix.size:
        yield "zeros({}, {})".format(*matrix.shape)
    elif matrix.size == 1:
        yield repr(float(matrix[0, 0])).removesuffix(".0")
    else:
        yield "[\n"
        for start in range(0, len(matrix), _ROWS_AT_ONCE):
            rows = matrix[start : start + _ROWS_AT_ONCE]
            whole = ((rows == np.floor(rows)) & (np.abs(rows) < 2**53)).all(axis=0)
            line = "".join(np.where(whole, "\t%d", "\t%r")) + ";\n"
            yield (len(rows) * line) % tuple(rows.ravel().tolist())
        yield "]"
