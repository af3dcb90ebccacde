"""A warning for control data whose controls are off."""

import tomllib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from nks_cases.text import read_text

_CONTROL_OF = {
    "regulator": "remote-voltage",
    "tap": "taps",
    "shifter": "shifters",
    "shunt": "shunts",
    "interchange": "interchange",
    "participation": "distributed-slack",
}


def unused_data(source: str | PathLike[str] | Mapping[str, Any], on: Sequence[str]) -> list[str]:
    """For a source that has been read into the case, where it mixes with the case's own devices."""
    if not isinstance(source, Mapping):
        # A pipe cannot be read twice.
        source = tomllib.loads(read_text(source)[0]) if Path(source).is_file() else {}
    off = [name for table, name in _CONTROL_OF.items() if source.get(table) and name not in on]
    if not off:
        return []
    wanted = ",".join([*on, *off])
    return [f"The control data for {', '.join(off)} moves nothing: give --controls {wanted}."]
