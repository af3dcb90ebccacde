"""The hybrid of Costilla-Enriquez, Weng and Zhang: Newton, and SGD with Adam where it stalls.

The gradient of ½‖f‖² vanishes at its saddles and local minima, but that of a random part of the
buses does not. In place of the paper's condition number, which is costly, Newton counts as
stalled when its step is singular, is implausibly long, or fails to lower ‖f‖.
"""

import numpy as np

from nks.engines.base import Breakdown
from nks.methods.attempt import Attempt
from nks.methods.system import System
from nks_cases.table import Floats

_RATE, _BETA1, _BETA2 = 0.01, 0.9, 0.999
#: SGD steps between two tries of Newton, and the share of the buses in each.
_BURST, _BATCH = 50, 0.5
#: A Newton step that changes a magnitude by more than this (pu) comes of ill conditioning.
_LONGEST_STEP = 1.0


def sgd_hybrid(system: System, x: Floats, attempt: Attempt) -> None:
    adam = Adam(len(x))
    f, method, inner = system.residual(x), None, 0
    while attempt.goes_on(f, method, inner):
        if (following := _newton_step(system, x, f)) is not None:
            x[:], method, inner = following, "newton", 0
        else:
            for _ in range(_BURST):
                batch = np.repeat(system.uniform(stream=2 + adam.steps) < _BATCH, 2)
                system.linearize(x)
                x -= adam.step(system.gradient(system.residual(x) * batch))
            method, inner = "sgd", _BURST
        f = system.residual(x)


def _newton_step(system: System, x: Floats, f: Floats) -> Floats | None:
    system.linearize(x)
    try:
        correction = system.solve(f)
    except Breakdown:
        return None
    if system.max_norm(correction[1::2]) > _LONGEST_STEP:
        return None
    following = x - correction
    return following if system.norm(system.residual(following)) < system.norm(f) else None


class Adam:
    """Kingma and Ba's adaptive steps."""

    def __init__(self, size: int) -> None:
        self.steps = 0
        self._mean, self._square = np.zeros(size), np.zeros(size)

    def step(self, gradient: Floats) -> Floats:
        """What to take from x."""
        self.steps += 1
        self._mean += (1 - _BETA1) * (gradient - self._mean)
        self._square += (1 - _BETA2) * (gradient**2 - self._square)
        mean = self._mean / (1 - _BETA1**self.steps)
        return _RATE * mean / (np.sqrt(self._square / (1 - _BETA2**self.steps)) + 1e-8)
