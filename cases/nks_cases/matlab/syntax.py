"""The syntax tree. `at` is an offset into the text; lines are counted only for a message."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Constant(NamedTuple):
    value: float | str


class Everything(NamedTuple):
    """A bare colon as a subscript."""


class End(NamedTuple):
    """`end` in a subscript."""


class Subscripts(NamedTuple):
    arguments: list[Expression]
    braces: bool


class Reference(NamedTuple):
    """A variable or a function, then field names and subscripts."""

    name: str
    path: list[str | Subscripts]


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operators applied from left to right. Being flat, a long sum needs no deep recursion."""

    first: Expression
    rest: list[tuple[str, Expression | None]]


class Range(NamedTuple):
    start: Expression
    step: Expression
    stop: Expression


class Row(NamedTuple):
    cells: list[Expression]
    at: int


class Block(NamedTuple):
    """Plain rows that the fast path has already turned into values."""

    values: NDArray[Any]
    at: int
    stop: int


class Matrix(NamedTuple):
    rows: list[Row | Block]
    braces: bool


class Assignment(NamedTuple):
    """A target of None is a `~`. With no targets, the expression stands alone."""

    targets: list[Reference | None]
    value: Expression
    at: int


class If(NamedTuple):
    branches: list[tuple[Expression, list[Statement], int]]
    at: int


class For(NamedTuple):
    name: str
    values: Expression
    body: list[Statement]
    at: int


class Jump(NamedTuple):
    """`return`, `break` or `continue`."""

    keyword: str
    at: int


class Program(NamedTuple):
    """A function's outputs and body. A script has None for its outputs."""

    outputs: list[str] | None
    body: list[Statement]


Expression = Constant | Everything | End | Reference | Unary | Chain | Range | Matrix
Statement = Assignment | If | For | Jump
