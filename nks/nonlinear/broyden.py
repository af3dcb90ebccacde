"""Broyden's method, for a start that is close: a few factorizations, and many cheap steps."""

from itertools import pairwise

from nks.linear.base import Breakdown
from nks.nonlinear.system import System
from nks_cases.table import Floats

#: A problem that needs more is left to the fallback sequence.
_MOST_STEPS, _MOST_FACTORIZATIONS = 30, 6
#: The factors are kept while each step cuts the mismatch to this share.
_CONTRACTION = 0.3


def broyden(system: System, x: Floats) -> bool:
    """Update x in place, with new factors whenever progress slows. Says if it converged.

    After steps −s₀ … −sₙ, the inverse of Broyden's matrix is Π (I + sₖ₊₁ sₖᵀ / ‖sₖ‖²) J⁻¹, so the
    rank-one updates are never formed (Kelley, Iterative Methods for Linear and Nonlinear
    Equations, section 7.3).
    """
    steps: list[tuple[Floats, float]] = []
    previous, factorizations = 0.0, 0
    for _ in range(_MOST_STEPS):
        f = system.residual(x)
        mismatch, converged = system.mismatch(x, f)
        if converged:
            return True
        if mismatch > _CONTRACTION * previous:
            if (factorizations := factorizations + 1) > _MOST_FACTORIZATIONS:
                break
            system.linearize(x)
            steps.clear()
        try:
            step = system.solve(f)
        except Breakdown:
            break
        for (earlier, square), (later, _) in pairwise(steps):
            step += later * (earlier @ step / square)
        if steps:
            last, square = steps[-1]
            step *= 1 / (1 - last @ step / square)
        steps.append((step, float(step @ step)))
        x -= step
        previous = mismatch
    return False
