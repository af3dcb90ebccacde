"""A parallel AC power flow solver: Newton–Krylov–Schwarz on PETSc and MPI."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nks.errors import Error, InputError, NoSolution, NotConverged, NotSolved
    from nks.outages.analysis import contingency
    from nks.restoration import restore
    from nks.results.result import Result
    from nks.sensitivity import sensitivities
    from nks.solver import Solver, solve
    from nks.studies.partitioning import to_networkx
    from nks.studies.runner import study
    from nks_cases import Network, read, write

__version__ = "0.1.0"

# Imported on first use, so that the command line can set the BLAS threads before numpy loads.
_HOMES = {
    "nks.errors": ("Error", "InputError", "NoSolution", "NotConverged", "NotSolved"),
    "nks.outages.analysis": ("contingency",),
    "nks.restoration": ("restore",),
    "nks.sensitivity": ("sensitivities",),
    "nks.studies.partitioning": ("to_networkx",),
    "nks.studies.runner": ("study",),
    "nks.results.result": ("Result",),
    "nks.solver": ("Solver", "solve"),
    "nks_cases": ("Network", "read", "write"),
}
__all__ = [
    "Error",
    "InputError",
    "Network",
    "NoSolution",
    "NotConverged",
    "NotSolved",
    "Result",
    "Solver",
    "contingency",
    "read",
    "restore",
    "sensitivities",
    "solve",
    "study",
    "to_networkx",
    "write",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'nks' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
