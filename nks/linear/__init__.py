"""Sparse linear algebra on 2×2 blocks: patterns, orderings and factorizations."""
