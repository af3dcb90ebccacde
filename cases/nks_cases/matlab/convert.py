"""From Python's objects, and those that SciPy loads from a .mat file, to MATLAB values."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nks_cases.errors import InputError
from nks_cases.matlab.limits import MAX_NESTING
from nks_cases.matlab.values import Value

_FIELD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")


def to_value(thing: Any, depth: int = 0) -> Value:
    """A copy as a MATLAB value. A flat list of numbers becomes a row, and any other a column."""
    if depth > MAX_NESTING:
        raise InputError(f"is nested deeper than the limit of {MAX_NESTING} levels")
    if isinstance(thing, str):
        return str(thing)
    if isinstance(thing, Mapping):
        if not all(map(is_field_name, thing)):
            raise InputError("has a key that is no MATLAB name")
        return {name: to_value(part, depth + 1) for name, part in thing.items()}
    if hasattr(thing, "tocsc") and not np.iscomplexobj(thing):
        return thing.tocsc().astype(np.float64)
    try:
        array = np.asarray(thing)
    except ValueError:
        raise InputError("has rows of different lengths") from None
    if array.ndim > 2:
        raise InputError("has more than two dimensions")
    if array.dtype.names and array.size == 1:
        return to_value({name: array.flat[0][name] for name in array.dtype.names}, depth)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind in "biuf":
        return np.array(array, np.float64, order="C", ndmin=2)
    if array.dtype.kind == "U" and array.ndim < 2 and array.size < 2 and array is thing:
        return str(array.item()) if array.size else ""
    if array.dtype.kind in "UO" and array.ndim:
        items = (to_value(item, depth + 1) for item in array.flat)
        cell = np.fromiter(items, object, array.size)
        return cell.reshape(array.shape if array.ndim == 2 else (-1, 1))
    raise InputError("is not made of real numbers, text, cell arrays and single structs")


def is_field_name(name: object) -> bool:
    return isinstance(name, str) and bool(_FIELD.fullmatch(name))
