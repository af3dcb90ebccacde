"""The functions that a file may call. Each takes the budget, then its arguments."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np

from nks_cases.errors import InputError
from nks_cases.matlab.limits import Budget
from nks_cases.matlab.operators import elementwise
from nks_cases.matlab.values import Array, Value, flags, is_cell, number, numbers, scalar, shape

#: A function with several outputs returns a tuple.
Function = Callable[..., Value]


def _map(function: Callable[[Array], Array], budget: Budget, value: Value) -> Array:
    budget.allocate(numbers(value).size)
    return function(numbers(value))


def _within(
    low: float, high: float, function: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    def real(values: Array) -> Array:
        if ((values < low) | (values > high)).any():
            raise InputError("the result is complex, and complex numbers cannot be evaluated")
        return function(values)

    return real


def _pairwise(function: Callable[..., Array], budget: Budget, left: Value, right: Value) -> Array:
    return elementwise(function, left, right, budget)


def _whole(value: Value) -> list[int]:
    values = numbers(value).ravel("F")
    if not (np.isfinite(values) & (values == np.floor(values))).all():
        raise InputError("expected whole numbers")
    return [int(v) for v in values]


def _size_from(extents: tuple[Value, ...]) -> tuple[int, int]:
    sizes = [max(size, 0) for extent in extents for size in _whole(extent)] or [1]
    if len(sizes) > 2:
        raise InputError("cannot evaluate arrays of more than two dimensions")
    return sizes[0], sizes[-1]


def _filled(fill: float, budget: Budget, *extents: Value) -> Array:
    size = _size_from(extents)
    budget.allocate(*size)
    return np.full(size, fill)


def _cell(budget: Budget, *extents: Value) -> Array:
    cell = _filled(0.0, budget, *extents).astype(object)
    cell.fill(np.empty((0, 0)))
    return cell


def _repmat(budget: Budget, value: Value, *extents: Value) -> Array:
    size = _size_from(extents)
    budget.allocate(*size, *shape(value))
    return np.tile(value if is_cell(value) else numbers(value), size)


def _axis(dimension: Value) -> int:
    if number(dimension) not in (1, 2):
        raise InputError("the dimension must be 1 or 2")
    return int(number(dimension)) - 1


def _reduce(
    function: Callable[..., Array], budget: Budget, value: Value, dimension: Value = None
) -> Array:
    values = numbers(value)
    budget.allocate(values.size)
    if dimension is not None:
        return function(values, axis=_axis(dimension), keepdims=True)
    if values.shape == (0, 0):
        values = values.reshape(0, 1)
    return function(values, axis=int(values.shape[0] == 1), keepdims=True)


def _extreme(
    function: np.ufunc, budget: Budget, value: Value, other: Value = None, dimension: Value = None
) -> Array:
    if other is not None and dimension is None:
        return elementwise(function, value, other, budget)
    return _reduce(function.reduce, budget, value, dimension) if numbers(value).size else value


def _size(_: Budget, value: Value, dimension: Value = None) -> Array:
    if dimension is None:
        return np.array([shape(value)], np.float64)
    return scalar(shape(value)[_axis(dimension)])


def _find(budget: Budget, value: Value, count: Value = None) -> Array:
    budget.allocate(numbers(value).size)
    found = np.flatnonzero(value.ravel("F")) + 1.0
    if count is not None:
        found = found[: _size_from((count,))[0]]
    return found[None, :] if value.shape[0] == 1 else found[:, None]


def _ismember(budget: Budget, value: Value, among: Value) -> Array:
    budget.allocate(numbers(value).size + numbers(among).size)
    return np.isin(value, among)


def _strcmp(budget: Budget, left: Value, right: Value) -> Array:
    if is_cell(right):
        left, right = right, left
    if not isinstance(right, str):
        raise InputError("one of the arguments must be text")
    if not is_cell(left):
        return scalar(isinstance(left, str) and left == right)
    budget.step(left.size)
    same = [isinstance(item, str) and item == right for item in left.flat]
    return np.array(same, np.bool_).reshape(left.shape)


def _isfield(_: Budget, value: Value, name: Value) -> Array:
    if not isinstance(name, str):
        raise InputError("the field's name must be text")
    return scalar(isinstance(value, dict) and name in value)


def _struct(_: Budget, *pairs: Value) -> Value:
    names, values = pairs[::2], pairs[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise InputError("expected names and values in pairs")
    if any(is_cell(value) and value.size != 1 for value in values):
        raise InputError("cannot evaluate an array of structs")
    return {n: v[0, 0] if is_cell(v) else v for n, v in zip(names, values, strict=True)}


def _char(budget: Budget, codes: Value) -> str:
    budget.step(numbers(codes).size)
    return "".join(map(chr, _whole(codes)))


def _sparse(budget: Budget, *arguments: Value) -> Value:
    from scipy.sparse import csc_matrix

    if len(arguments) == 1:
        budget.allocate(numbers(arguments[0]).size)
        return csc_matrix(numbers(arguments[0]))
    if len(arguments) == 2:
        arguments = (*3 * [np.empty((0, 0))], *arguments)
    rows, columns, values = np.broadcast_arrays(*(numbers(a).ravel("F") for a in arguments[:3]))
    size = _size_from(arguments[3:5] or (scalar(rows.max()), scalar(columns.max())))
    budget.allocate(sum(size) + len(values))
    i, j = (np.array(_whole(index[None, :]), np.int64) - 1 for index in (rows, columns))
    return csc_matrix((values, (i, j)), size)


def _error(_: Budget, message: Value, *details: Value) -> None:
    raise InputError(f"the file stops itself with {message!r:.200}")


_MAPS: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "acos": _within(-1, 1, np.arccos),
    "acosd": _within(-1, 1, lambda x: np.degrees(np.arccos(x))),
    "asin": _within(-1, 1, np.arcsin),
    "asind": _within(-1, 1, lambda x: np.degrees(np.arcsin(x))),
    "atan": np.arctan,
    "atand": lambda x: np.degrees(np.arctan(x)),
    "ceil": np.ceil,
    "cos": np.cos,
    "cosd": lambda x: np.cos(np.radians(x)),
    "cosh": np.cosh,
    "deg2rad": np.radians,
    "double": np.asarray,
    "exp": np.exp,
    "fix": np.trunc,
    "floor": np.floor,
    "isfinite": np.isfinite,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "log": _within(0, np.inf, np.log),
    "log10": _within(0, np.inf, np.log10),
    "log2": _within(0, np.inf, np.log2),
    "logical": flags,
    "rad2deg": np.degrees,
    # MATLAB rounds halves away from zero, and NumPy to the even number.
    "round": lambda x: np.where(np.abs(x - np.trunc(x)) == 0.5, x + np.sign(x) / 2, np.rint(x)),
    "sign": np.sign,
    "sin": np.sin,
    "sind": lambda x: np.sin(np.radians(x)),
    "sinh": np.sinh,
    "sqrt": _within(0, np.inf, np.sqrt),
    "tan": np.tan,
    "tand": lambda x: np.tan(np.radians(x)),
    "tanh": np.tanh,
}
_PAIRS: dict[str, Callable[..., Array]] = {
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "mod": lambda x, y: np.asarray(np.where(y == 0, x, np.mod(x, y))),
    "rem": np.fmod,
}
_REDUCTIONS: dict[str, Callable[..., Array]] = {
    "all": np.all,
    "any": lambda x, **how: np.any((x < 0) | (x > 0), **how),
    "mean": lambda x, **how: np.sum(x, **how) / x.shape[how["axis"]],
    "prod": np.prod,
    "sum": np.sum,
}
_FILLS = {
    "zeros": 0.0,
    "ones": 1.0,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": True,
    "false": False,
}

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_map, function) for name, function in _MAPS.items()},
    **{name: partial(_pairwise, function) for name, function in _PAIRS.items()},
    **{name: partial(_reduce, function) for name, function in _REDUCTIONS.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    "cell": _cell,
    "char": _char,
    "eps": lambda _: scalar(float(np.finfo(float).eps)),
    "error": _error,
    "find": _find,
    "isempty": lambda _, value: scalar(0 in shape(value)),
    "isfield": _isfield,
    "ismember": _ismember,
    "length": lambda _, value: scalar(max(shape(value)) if all(shape(value)) else 0),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "nargin": lambda _: scalar(0),
    "numel": lambda _, value: scalar(prod(shape(value))),
    "pi": lambda _: scalar(np.pi),
    "repmat": _repmat,
    "size": _size,
    "sparse": _sparse,
    "strcmp": _strcmp,
    "struct": _struct,
}
