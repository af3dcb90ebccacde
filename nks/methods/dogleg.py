"""Powell's dogleg: a trust region, along the path from the Cauchy point to the Newton step.

SNES's trust-region types differ from one PETSc release to the next, so both engines use this one.
"""

import math

from nks.methods.attempt import Attempt
from nks.methods.system import System
from nks_cases.table import Floats

_SMALLEST_RADIUS = 1e-12


def dogleg(system: System, x: Floats, attempt: Attempt) -> None:
    f, radius, trials = system.residual(x), math.inf, 0
    while attempt.goes_on(f, inner=trials):
        system.linearize(x)
        newton, gradient = -system.solve(f), system.gradient(f)
        image = system.multiply(gradient)
        curvature = system.dot(image, image)
        if curvature == 0:
            return
        cauchy = -system.dot(gradient, gradient) / curvature * gradient
        merit, trials, gain = system.dot(f, f), 0, 0.0
        while not gain > 1e-4:
            if radius < _SMALLEST_RADIUS:
                return
            step = dogleg_step(system, cauchy, newton, radius)
            model, reached = f + system.multiply(step), system.residual(x + step)
            promised = merit - system.dot(model, model)
            gain = (merit - system.dot(reached, reached)) / promised if promised > 0 else 0.0
            length, trials = system.norm(step), trials + 1
            if gain > 0.75:
                radius = max(radius, 2 * length)
            elif not gain > 0.25:
                radius = length / 4 if math.isfinite(length) else 0.0
        x += step
        f = reached


def dogleg_step(system: System, cauchy: Floats, newton: Floats, radius: float) -> Floats:
    """Where the path 0 → cauchy → newton leaves the ball of this radius, or its end."""
    if system.norm(newton) <= radius:
        return newton
    room = radius**2 - system.dot(cauchy, cauchy)
    if room <= 0:
        return radius / system.norm(cauchy) * cauchy
    leg = newton - cauchy
    along = system.dot(cauchy, leg)
    return cauchy + room / (along + math.sqrt(along**2 + system.dot(leg, leg) * room)) * leg
