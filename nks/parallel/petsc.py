"""Starting PETSc, and keeping each solver's options apart in its global database."""

import contextlib
import ctypes
import itertools
import re
import shlex
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nks.errors import InputError

HOW_TO_GET = (
    "To get PETSc, run `make solve` in the source tree, or `conda install -c conda-forge "
    "petsc4py mpi4py`, or load your cluster's petsc4py module; see docs/install.md."
)
_SOLVER_OPTION = re.compile(r"(snes|npc|ksp|pc|sub|mat|mg|redundant|fieldsplit)_")
_KEY = re.compile(r"-(?!inf$|infinity$)[A-Za-z_]")

_api: Any = None
_failure: str | None = None
#: Solver options from PETSC_OPTIONS or an options file, if nks was the one to start PETSc.
_inherited: dict[str, str] = {}
_prefixes = (f"nks{number}_" for number in itertools.count())


def start(arguments: str | Sequence[str] = ()) -> bool:
    """Start PETSc if it can be had, and give it the options that are not a solver's."""
    global _api, _failure
    general = {key: value for key, value in parse(arguments).items() if not _is_solvers(key)}
    if _api is None and _failure is None:
        ours = "petsc4py.PETSc" not in sys.modules
        try:
            import petsc4py

            if ours:
                words = [word for key, value in general.items() for word in (f"-{key}", value)]
                petsc4py.init(["nks", "-no_signal_handler", *filter(None, words)])
            from petsc4py import PETSc
        except (ImportError, ValueError) as error:  # ValueError: built for another numpy
            _failure = str(error).strip().splitlines()[0]
        except RuntimeError as error:
            raise InputError(f"PETSc did not start: {message(error)}") from error
        else:
            if np.dtype(PETSc.ScalarType) != np.float64:
                _failure = "its build is not real in double precision"
                return False
            _api = PETSc
            if ours:
                _inherit()
                return True
    if _api is not None:
        for key, value in general.items():
            _api.Options().setValue(key, value or None)
        if "log_view" in general:
            _api.Log.begin()
    return _api is not None


def _inherit() -> None:
    database = _api.Options()
    for key, value in database.getAll().items():
        if _is_solvers(key):
            _inherited[key] = value or ""
            database.delValue(key)


def _is_solvers(key: str) -> bool:
    return _SOLVER_OPTION.match(key) is not None


def failure() -> str | None:
    """Why PETSc could not be started."""
    return _failure


def petsc() -> Any:
    """The module petsc4py.PETSc."""
    if not start():
        raise InputError(f"petsc4py does not import ({_failure}). {HOW_TO_GET}")
    return _api


def message(error: Exception) -> str:
    """PETSc's reason for an error, without its stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    return "; ".join([line for line in lines if line and "() at " not in line][-2:])


def parse(arguments: str | Sequence[str]) -> dict[str, str]:
    """PETSc's command-line words by option; a flag has an empty value."""
    options: dict[str, str] = {}
    key = None
    for word in shlex.split(arguments) if isinstance(arguments, str) else map(str, arguments):
        if _KEY.match(word):
            key = word[1:]
            options[key] = ""
        elif key is None:
            raise InputError(f"{word!r} is not a PETSc option, which starts with one dash")
        else:
            options[key], key = word, None
    return options


class SolverOptions:
    """One solver's options, under a prefix of its own. The user's win over ours."""

    def __init__(self, arguments: str | Sequence[str]) -> None:
        given = {key: value for key, value in parse(arguments).items() if _is_solvers(key)}
        self.users = _inherited | given
        self.prefix = next(_prefixes)
        self._database = petsc().Options(self.prefix)
        self._keys: set[str] = set()
        self.suggest(**self.users)

    def suggest(self, **options: object) -> None:
        for key, value in options.items():
            self._database.setValue(key, self.users.get(key, str(value)) or None)
            self._keys.add(key)

    def unused(self) -> list[str]:
        """The user's options that PETSc has not looked at."""
        # petsc4py 3.18 does not wrap this function.
        ask, used = ctypes.CDLL(petsc().__file__).PetscOptionsUsed, ctypes.c_int(0)
        return [
            key
            for key in self.users
            if ask(None, (self.prefix + key).encode(), ctypes.byref(used)) == 0 and not used.value
        ]

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Pass on a callback's error as itself, and blame PETSc's on the user's options, if any."""
        try:
            yield
        except BaseException as raised:
            error = (raised.__cause__ or raised) if isinstance(raised, _api.Error) else raised
            # The callbacks' arguments would outlive Python, and PETSc 3.18 crashes on freeing them.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, _api.Error) and self.users:
                raise InputError(f"PETSc refuses the options: {message(error)}") from error
            raise error from None

    def delete(self) -> None:
        """Remove the options, as they would outlive the solver."""
        if petsc().Options().hasName("options_left"):  # PETSc reports on them at exit
            self._keys -= self.users.keys()
        while self._keys:
            self._database.delValue(self._keys.pop())
