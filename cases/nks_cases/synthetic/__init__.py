"""Generated grids: a case doubled again and again, or a grid of any size made from nothing."""

from nks_cases.synthetic.doubling import doubled
from nks_cases.synthetic.grid import synthetic_grid

__all__ = ["doubled", "synthetic_grid"]
