"""Derivatives of a solution with respect to injections, set points and taps."""

from nks.analyses.sensitivity.linearization import sensitivities

__all__ = ["sensitivities"]
