"""Tables for the terminal."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print to standard output, wider than the terminal sooner than cut a figure short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for k, name in enumerate(header):
        is_text = any(isinstance(row[k], str) for row in rows)
        table.add_column(name.replace("_", "\n"), justify="left" if is_text else "right")
    for row in rows:
        table.add_row(*map(_cell, row))
    console = Console(markup=False, emoji=False, highlight=False, width=1000)
    console.print(printable(title))
    console.print(table)


def printable(text: str) -> str:
    """Names come from the case, and must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real) and not math.isnan(value):
        return f"{value:.0f}" if 1000 <= abs(float(value)) < 1e9 else f"{value:.4g}"
    return printable(value) if isinstance(value, str) else "–"
