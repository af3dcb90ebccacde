"""Starting PETSc, and keeping each solver's options apart in its global database."""

import contextlib
import ctypes
import itertools
import re
import sys
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from nks.errors import InputError
from nks.launch import prepare_lone_mpi
from nks.parallel.petsc_words import Words, parse, words
from nks.parallel.ranks import Ranks

HOW_TO_GET = (
    "To get PETSc, run `make solve` in the source tree, or `conda install -c conda-forge "
    "petsc4py mpi4py`, or load your cluster's petsc4py module; see docs/install.md."
)
_SOLVER_OPTION = re.compile(r"(snes|npc|ksp|pc|sub|mat|mg|redundant|telescope|fieldsplit)_")
#: Whether PETSc knows one of these shows only at its exit, or not at all.
_UNCHECKED = re.compile(r"(log|options|malloc|objects)_|(memory_view|citations|h|help|version)$")
#: How long a rank waits for the others to meet the same error of PETSc's, in seconds.
_PATIENCE = 20.0

_api: Any = None
_failure: str | None = None
_prefixes = (f"nks{number}_" for number in itertools.count())


def start(arguments: Words = ()) -> bool:
    """Start PETSc if it can be had, and give it the options that are not a solver's."""
    global _api, _failure
    general = {key: value for key, value in parse(arguments).items() if not _is_solvers(key)}
    if "prefix_push" in general:
        raise InputError("-prefix_push cannot be used: write each option in full")
    if _api is None and _failure is None:
        ours = "petsc4py.PETSc" not in sys.modules
        try:
            import petsc4py

            if ours:
                prepare_lone_mpi()
                petsc4py.init(["nks", "-no_signal_handler", *words(general)])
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
                return True
    if _api is not None:
        if "options_file_yaml" in general:
            raise InputError("PETSc has started, and reads no more YAML: use -options_file")
        for key, value in general.items():
            _api.Options().setValue(key, value or None)
        if "log_view" in general:
            _api.Log.begin()
    return _api is not None


def started() -> Any:
    """The module petsc4py.PETSc if it is in use, and otherwise None."""
    return _api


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


def message(error: BaseException) -> str:
    """PETSc's reason for an error, without its stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    return "; ".join([line for line in lines if line and "() at " not in line][-2:])


class SolverOptions:
    """One solver's options, under a prefix of its own. The user's win over ours.

    They are the `arguments`, on top of what PETSc's own database holds for a solver without a
    prefix: that is where PETSC_OPTIONS and the caller's `PETSc.Options()` end up.
    """

    def __init__(self, arguments: Words, ranks: Ranks | None = None) -> None:
        self._ranks, given, common = ranks or Ranks(), parse(arguments), petsc().Options()
        # Asking for a value also tells -options_left that it was used.
        self.users = {key: common.getString(key, "") for key in common.getAll() if _is_solvers(key)}
        self.users |= {key: value for key, value in given.items() if _is_solvers(key)}
        self._general = [key for key in given if not (_is_solvers(key) or _UNCHECKED.match(key))]
        #: Whether the user has had the PETSc objects in hand, and may have set things on them.
        self.lent = False
        self.prefix = next(_prefixes)
        self._database = petsc().Options(self.prefix)
        self._keys: set[str] = set()
        self.suggest(**self.users)

    def suggest(self, **options: object) -> None:
        for key, value in options.items():
            self._database.setValue(key, self.users.get(key, str(value)) or None)
            self._keys.add(key)

    def take(self, key: str) -> str | None:
        """Hide an option from PETSc from now on, and give the user's value for it, if any."""
        if key in self._keys:
            self._keys.remove(key)
            self._database.delValue(key)
        return self.users.get(key)

    def unused(self) -> list[str]:
        """The user's options that PETSc has not looked at on this rank."""
        # petsc4py 3.18 does not wrap this function.
        ask, used = ctypes.CDLL(petsc().__file__).PetscOptionsUsed, ctypes.c_int(0)
        names = {key: self.prefix + key for key in self.users if key in self._keys}
        return [
            key
            for key, name in (names | {key: key for key in self._general}).items()
            if ask(None, name.encode(), ctypes.byref(used)) == 0 and not used.value
        ]

    def unread(self) -> list[str]:
        """Those that it has not looked at on any rank. Collective."""
        if not (self.users or self._general):
            return []
        each = self._ranks.each(self.unused())
        return [key for key in each[0] if all(key in keys for keys in each)]

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Pass on a callback's error as itself, and blame PETSc's on the user's options, if any."""
        try:
            yield
        except BaseException as raised:
            error = (raised.__cause__ or raised) if isinstance(raised, _api.Error) else raised
            # The callbacks' arguments would outlive Python, and PETSc 3.18 crashes on freeing them.
            traceback.clear_frames(error.__traceback__)
            # An InputError promises that every rank has it. PETSc's errors make no such promise.
            chosen = isinstance(error, _api.Error) and (self.users or self.lent)
            if chosen and self._ranks.all_arrive(_PATIENCE):
                raise InputError(f"PETSc refuses the options: {message(error)}") from error
            raise error from None

    def delete(self) -> None:
        """Remove the options, as they would outlive the solver."""
        if petsc().Options().hasName("options_left"):  # PETSc reports on them at exit
            self._keys -= self.users.keys()
        while self._keys:
            self._database.delValue(self._keys.pop())
