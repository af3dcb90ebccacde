"""From the whole job, or a caller's communicator, to `Ranks` that talk on a duplicate of it."""

import functools
import os
import sys
from typing import Any

from nks.errors import InputError
from nks.launch import launched_ranks
from nks.parallel.petsc import HOW_TO_GET
from nks.parallel.ranks import Ranks


def ranks_of(comm: Any = None) -> Ranks:
    """The ranks of an mpi4py or PETSc communicator; by default, of the whole job. Collective."""
    if isinstance(comm, Ranks):
        return comm
    if comm is None:
        return world()
    if _is(comm, "petsc4py.PETSc", "Comm"):
        if comm.size == 1:
            return Ranks()
        _mpi()
        comm = comm.tompi4py()
    if not _is(comm, "mpi4py.MPI", "Intracomm"):
        raise InputError(
            "comm must be an intracommunicator of mpi4py or petsc4py that has this rank in it, "
            f"not {comm!r}"
        )
    return _duplicated(comm)


def _is(comm: Any, module: str, kind: str) -> bool:
    """Whether it is of that kind, and not null. Whoever has one has imported the module."""
    return isinstance(comm, getattr(sys.modules.get(module), kind, ())) and bool(comm)


def communicator_of(ranks: Ranks) -> Any:
    """The inverse of `ranks_of`: an mpi4py communicator, or None where MPI is not in use."""
    if ranks.size > 1:
        return ranks.origin
    return _mpi().COMM_SELF if _uses_mpi() else None


def world() -> Ranks:
    return _mpi_world() if _uses_mpi() else Ranks()


def _uses_mpi() -> bool:
    return launched_ranks() > 1 or "mpi4py.MPI" in sys.modules


def _mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"several ranks need mpi4py and PETSc. {HOW_TO_GET}") from error
    return MPI


@functools.cache
def _mpi_world() -> Ranks:
    comm = _mpi().COMM_WORLD
    if comm.size == 1 and launched_ranks() > 1:
        raise InputError(
            f"{launched_ranks()} ranks were launched, but each is alone: mpi4py uses another "
            "MPI than the launcher. Use the mpiexec of the MPI that PETSc was built with"
        )
    return _duplicated(comm)


def _duplicated(comm: Any) -> Ranks:
    """Our messages must not meet the caller's, so they go through a duplicate.

    It is kept as an attribute of the original. So there is one for any number of solvers, and MPI
    frees it with the original, which all ranks free together.
    """
    if comm.size == 1:
        return Ranks()
    if (ranks := comm.Get_attr(_attribute())) is None:
        _abort_on_uncaught_errors()
        ranks = Ranks(comm.Dup(), origin=comm)
        comm.Set_attr(_attribute(), ranks)
    return ranks


@functools.cache
def _attribute() -> int:
    return _mpi().Comm.Create_keyval(delete_fn=lambda comm, key, ranks: ranks.comm.Free())


@functools.cache
def _abort_on_uncaught_errors() -> None:
    report = sys.excepthook

    def abort(*exception: Any) -> None:
        # Otherwise this rank would wait in MPI_Finalize for the others, and they for it.
        report(*exception)
        sys.stderr.flush()
        _mpi().COMM_WORLD.Abort(os.EX_SOFTWARE)

    sys.excepthook = abort
