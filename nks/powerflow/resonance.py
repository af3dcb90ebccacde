"""A safeguard on Newton's steps, for a Jacobian that is nearly singular in one place."""

import numpy as np

from nks.model.indices import MAGNITUDES, REACTIVE
from nks.nonlinear.system import System
from nks_cases.table import Floats

#: In per unit: about the estimate's worst error in a magnitude, and a step that is never unsafe.
_FIRST_STEP, _SAFE_STEP = 0.25, 0.1
#: A step that needs more buses held than this is too large everywhere, and not in one place.
_MOST_HELD = 3
#: The resonance dominates the response, so that need not be solved for closely.
_RTOL = 1e-4


class HeldVoltages:
    """Holds a bus's voltage for one step, if it would move twice as far as any did in the last.

    Near a series resonance, J can pass through singularity between the start and the solution. On
    a grid with thousands of series capacitors, some iterate comes close to that. The correction d
    is then huge at a few buses, and sound elsewhere. With the worst bus k as a PV bus,

        J d + ν eₖ = f,    dₖ = 0

    is regular, and leaves only a small reactive mismatch ν for the next step.
    """

    def __init__(self, system: System) -> None:
        self._system, self._last = system, _FIRST_STEP

    def __call__(self, x: Floats, correction: Floats) -> None:
        system, ranks = self._system, self._system.ranks
        limit, self._last = max(2 * self._last, _SAFE_STEP), ranks.max_norm(correction[MAGNITUDES])
        held, largest = correction, self._last
        for _ in range(_MOST_HELD):
            if not limit < largest < np.inf:
                return
            injection = np.zeros(len(x))
            injection[REACTIVE] = worst = abs(held[MAGNITUDES]) == largest
            response = system.solve(injection, _RTOL)
            moves = ranks.sum([each[MAGNITUDES][worst].sum() for each in (held, response)])
            held = held - moves[0] / moves[1] * response
            if (largest := ranks.max_norm(held[MAGNITUDES])) <= limit:
                correction[:] = held
