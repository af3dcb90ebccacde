"""Checks on what a generator is asked for, made before anything is allocated."""

import os
from numbers import Integral

from nks_cases.errors import InputError

MAX_BUSES = 100_000_000


def require_whole(name: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_room(buses: int, bytes_a_bus: float) -> None:
    if buses > MAX_BUSES:
        raise InputError(f"the grid would have more than the limit of {MAX_BUSES:,} buses")
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if buses * bytes_a_bus > memory:
            raise InputError(
                f"a grid of {buses:,} buses needs about {buses * bytes_a_bus / 1e9:.1f} GB, "
                f"and this machine has {memory / 1e9:.1f} GB"
            )
