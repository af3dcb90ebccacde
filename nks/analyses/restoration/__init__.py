"""The least change of injections that gives an unsolvable case a solution."""

from nks.analyses.restoration.procedure import restore
from nks.analyses.restoration.result import Restoration

__all__ = ["Restoration", "restore"]
