"""Networks as arrays, with their readers, writers and generators. No solver."""

from nks_cases.errors import Error, InputError
from nks_cases.network import Branches, Buses, Network, Units
from nks_cases.reading import read
from nks_cases.synthetic import doubled, synthetic_grid
from nks_cases.writing import write

__all__ = [
    "Branches",
    "Buses",
    "Error",
    "InputError",
    "Network",
    "Units",
    "doubled",
    "read",
    "synthetic_grid",
    "write",
]
