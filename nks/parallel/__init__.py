"""Ranks, their ghost values, and PETSc's runtime."""

from nks.parallel.halo import Halo
from nks.parallel.ranks import Ranks, ranks_of, world

__all__ = ["Halo", "Ranks", "ranks_of", "world"]
