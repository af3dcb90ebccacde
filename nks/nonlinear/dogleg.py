"""Powell's dogleg: a trust region, along the path from the Cauchy point to the Newton step.

The model of ‖f‖² is ‖f + J s‖². With the gradient g = Jᵀf, its minimum along −g is the Cauchy point
−g ‖g‖² / ‖J g‖², and its zero is the Newton step −J⁻¹f. The radius doubles when ‖f‖² falls by over
3/4 of what the model promised, and is quartered below 1/4 (Nocedal and Wright, Numerical
Optimization, section 11.2).

SNES's trust-region types differ from one PETSc release to the next, so both engines use this one.
"""

import math

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.system import System
from nks_cases.table import Floats

_SMALLEST_RADIUS = 1e-12


def dogleg(system: System, x: Floats, attempt: Attempt) -> None:
    f, radius, trials = system.residual(x), math.inf, 0
    while attempt.goes_on(x, f, inner=trials):
        system.linearize(x)
        newton, gradient = -system.solve(f), system.gradient(f)
        image = system.multiply(gradient)
        curvature = system.ranks.dot(image, image)
        if curvature == 0:
            return
        cauchy = -system.ranks.dot(gradient, gradient) / curvature * gradient
        merit, trials, gain = system.ranks.dot(f, f), 0, 0.0
        while not gain > 1e-4:
            if radius < _SMALLEST_RADIUS:
                return
            step = dogleg_step(system, cauchy, newton, radius)
            model, reached = f + system.multiply(step), system.residual(x + step)
            promised = merit - system.ranks.dot(model, model)
            gain = (merit - system.ranks.dot(reached, reached)) / promised if promised > 0 else 0.0
            length, trials = system.ranks.norm(step), trials + 1
            if gain > 0.75:
                radius = max(radius, 2 * length)
            elif not gain > 0.25:
                radius = length / 4 if math.isfinite(length) else 0.0
        x += step
        f = reached


def dogleg_step(system: System, cauchy: Floats, newton: Floats, radius: float) -> Floats:
    """Where the path 0 → cauchy → newton leaves the ball of this radius, or its end."""
    if system.ranks.norm(newton) <= radius:
        return newton
    room = radius**2 - system.ranks.dot(cauchy, cauchy)
    if room <= 0:
        return radius / system.ranks.norm(cauchy) * cauchy
    leg = newton - cauchy
    along = system.ranks.dot(cauchy, leg)
    return cauchy + room / (along + math.sqrt(along**2 + system.ranks.dot(leg, leg) * room)) * leg
