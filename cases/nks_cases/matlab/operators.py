"""Arithmetic, comparison and logic on real matrices."""

from collections.abc import Callable

import numpy as np

from nks_cases.errors import InputError
from nks_cases.matlab.limits import Budget
from nks_cases.matlab.values import Array, Value, flags, is_cell, kind, number, numbers


def _power(base: Array, exponent: Array) -> Array:
    if ((base < 0) & (exponent > np.floor(exponent))).any():
        raise InputError("this power is complex, and complex numbers cannot be evaluated")
    return base**exponent


_ELEMENTWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": _power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": lambda left, right: flags(left) & flags(right),
    "|": lambda left, right: flags(left) | flags(right),
}


def unary(operator: str, operand: Value, budget: Budget) -> Array:
    if not (operator == "'" and is_cell(operand)):
        numbers(operand)
    budget.allocate(operand.size)
    if operator == "'":
        return operand.T
    if operator in ("~", "!"):
        return ~flags(operand)
    return -numbers(operand) if operator == "-" else numbers(operand)


def binary(operator: str, left: Value, right: Value, budget: Budget) -> Array:
    if isinstance(left, str) and isinstance(right, str):
        left, right = (np.array([list(map(ord, text))], np.float64) for text in (left, right))
    left, right = numbers(left), numbers(right)
    if operator == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise InputError(f"cannot multiply {kind(left)} by {kind(right)}; is .* meant?")
        budget.allocate(*left.shape, right.shape[1])
        return left @ right
    if operator in ("/", "^") and (right.size != 1 or (operator == "^" and left.size != 1)):
        raise InputError(f"cannot evaluate '{operator}' on matrices; is .{operator} meant?")
    function = _ELEMENTWISE.get(operator) or _ELEMENTWISE["." + operator]
    return elementwise(function, left, right, budget)


def elementwise(
    function: Callable[[Array, Array], Array], left: Value, right: Value, budget: Budget
) -> Array:
    left, right = numbers(left), numbers(right)
    try:
        size = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise InputError(f"{kind(left)} and {kind(right)} do not agree in size") from None
    budget.allocate(*size)
    return function(left, right)


def colon(start: Value, step: Value, stop: Value, budget: Budget) -> Array:
    """``start:step:stop``"""
    first, stride, last = number(start), number(step), number(stop)
    # The allowance keeps the end of a range such as 0:0.1:0.3.
    count = np.floor((last - first) / stride * (1 + 4 * np.finfo(float).eps)) + 1 if stride else 0
    if np.isnan(count):
        raise InputError("a range cannot have NaN in it")
    budget.allocate(count)
    return (first + stride * np.arange(int(max(count, 0))))[None, :]
