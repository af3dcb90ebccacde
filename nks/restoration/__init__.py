"""The least change of injections that gives an unsolvable case a solution."""

from nks.restoration.procedure import restore
from nks.restoration.result import Restoration

__all__ = ["Restoration", "restore"]
