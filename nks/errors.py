"""The exceptions of nks. Each is raised on every rank."""

from typing import Any

from nks_cases.errors import Error, InputError

__all__ = ["Error", "InputError", "NoSolution", "NotConverged", "NotSolved"]


class NotSolved(Error):
    """A solve ended without a solution. `result` holds what is known."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.message


class NotConverged(NotSolved):
    """No method converged, and whether a solution exists is undecided."""


class NoSolution(NotSolved):
    """The PV curve turns back before the requested loading."""
