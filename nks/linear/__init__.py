"""Sparse matrices of 2×2 blocks: orderings, factors, preconditioners and linear solvers."""
