"""A bus's load, in its parts of constant power, current and admittance."""

import numpy as np
from numpy.typing import NDArray

from nks_cases.network import Buses
from nks_cases.table import Floats

#: The MW and Mvar columns of the part that goes with each power of |V|.
_PARTS = (("pd", "qd"), ("pd_current", "qd_current"), ("pd_admittance", "qd_admittance"))


def load_columns(buses: Buses) -> dict[str, Floats]:
    """Those that are present, by name."""
    present = buses.columns()
    return {name: present[name] for part in _PARTS for name in part if name in present}


def dependent_loads(buses: Buses) -> dict[int, NDArray[np.complex128]]:
    """The MVA at 1 pu that go with |V| to the first and second power, if there are any."""
    return {
        power: buses.filled(p) + 1j * buses.filled(q)
        for power, (p, q) in enumerate(_PARTS)
        if power and (getattr(buses, p) is not None or getattr(buses, q) is not None)
    }


def nominal_mw(buses: Buses) -> Floats:
    """The active load at 1 pu."""
    return buses.pd + sum(load.real for load in dependent_loads(buses).values())
