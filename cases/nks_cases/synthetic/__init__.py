"""Generated grids: tied copies of a case, or a grid of any size made from nothing."""

from nks_cases.synthetic.copies import doubled, lattice
from nks_cases.synthetic.grid import synthetic_grid

__all__ = ["doubled", "lattice", "synthetic_grid"]
