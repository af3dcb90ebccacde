"""Ranks, their ghost values, and PETSc's runtime."""

from nks.parallel.communicators import communicator_of, ranks_of, world
from nks.parallel.halo import Halo
from nks.parallel.ranks import Ranks

__all__ = ["Halo", "Ranks", "communicator_of", "ranks_of", "world"]
