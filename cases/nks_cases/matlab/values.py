"""MATLAB's values, and its rules for joining and copying them."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from nks_cases.errors import InputError
from nks_cases.matlab.limits import MAX_NESTING, Budget

Value = Any
Array = NDArray[Any]


def scalar(number: float) -> Array:
    return np.array([[number]], np.bool_ if isinstance(number, bool) else np.float64)


def boxed(value: Value) -> Array:
    """A cell array that holds one value."""
    cell = np.empty((1, 1), object)
    cell[0, 0] = value
    return cell


def is_cell(value: Value) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Value) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and value.dtype != object


def kind(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return "a cell array" if is_cell(value) else "a {}×{} matrix".format(*value.shape)
    if isinstance(value, str):
        return "text"
    return "a struct" if isinstance(value, dict) else "a sparse matrix"


def shape(value: Value) -> tuple[int, int]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return (1, 1) if isinstance(value, dict) else value.shape


def numbers(value: Value) -> Array:
    if not is_numeric(value):
        raise InputError(f"expected numbers, but found {kind(value)}")
    return value.astype(np.float64, copy=False)


def number(value: Value) -> float:
    if numbers(value).size != 1:
        raise InputError(f"expected one number, but found {kind(value)}")
    return float(value[0, 0])


def flags(value: Value) -> Array:
    if np.isnan(numbers(value)).any():
        raise InputError("NaN is neither true nor false")
    return value != 0


def is_true(value: Value) -> bool:
    return bool(flags(value).all() and value.size)


def concatenate(parts: list[Value], axis: int, budget: Budget) -> Value:
    """Join values side by side (axis 1) or one under the other (axis 0)."""
    if len(parts) == 1:
        return parts[0]
    if any(is_cell(part) for part in parts):
        parts = [p if is_cell(p) else boxed(p) for p in parts if is_cell(p) or all(shape(p))]
    elif parts and all(isinstance(part, str) for part in parts):
        budget.allocate(sum(map(len, parts)))
        # A character matrix is kept as what it stands for, a column of names.
        return "".join(parts) if axis else np.array([[part.rstrip()] for part in parts], object)
    elif odd := [part for part in parts if not is_numeric(part)]:
        raise InputError(f"a table of numbers cannot hold {kind(odd[0])}")
    filled = [part for part in parts if part.size]
    if not filled:
        return parts[0] if parts else np.empty((0, 0))
    if len({part.shape[1 - axis] for part in filled}) > 1:
        raise InputError(f"the parts to be joined differ in {('width', 'height')[axis]}")
    budget.allocate(sum(part.size for part in filled))
    return np.concatenate(filled, axis)


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """A deep copy, so that a variable can then be changed in place."""
    if depth > MAX_NESTING:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels")
    if isinstance(value, dict):
        budget.step(len(value))
        return {name: copied(part, budget, depth + 1) for name, part in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    budget.allocate(value.size)
    copy = value.copy()
    if is_cell(copy):
        budget.step(copy.size)
        items = copy.reshape(-1)
        for k, item in enumerate(items.tolist()):
            if not isinstance(item, str):
                items[k] = copied(item, budget, depth + 1)
    return copy
