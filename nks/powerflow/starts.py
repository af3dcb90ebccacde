"""First guesses. Each is collective, and holds the set points."""

from dataclasses import dataclass

import numpy as np

from nks.jit import kernel
from nks.linear.base import Breakdown
from nks.linear.pattern import Index
from nks.model.admittance import Phasors
from nks.model.indices import ACTIVE, ANGLE, ANGLES, MAGNITUDE, P, Q
from nks.nonlinear.system import System
from nks.powerflow.estimate import estimate
from nks_cases.table import Flags, Floats, Ints

ESTIMATE = "estimate"
#: Stored voltages fit the case if they leave less than this share of its active power unbalanced.
_FIT = 0.5


@dataclass(frozen=True)
class Start:
    name: str
    x: Floats
    #: Whether Newton's method can be expected to reach the operating solution from here.
    trusted: bool = False


def named(system: System, name: str) -> Start:
    """For "auto", the stored voltages if they fit the case, and otherwise the estimate."""
    if name in ("auto", "case"):
        x = stored(system)
        if (fits := _fits(system, x)) or name == "case":
            return Start("case", x, trusted=fits)
    if name == "flat":
        return Start(name, flat(system))
    if name == "displacement":
        return Start(name, displaced(system))
    return Start(ESTIMATE, estimated(system), trusted=True)


def flat(system: System) -> Floats:
    """1 pu, at the angle of the island's slack."""
    grid = system.grid
    angle = grid.part.topology.reference[grid.bus]
    return system.p.with_set_points(np.column_stack([angle, np.ones(grid.size)]))


def estimated(system: System) -> Floats:
    """The estimate, or the flat start where its linear system is singular."""
    guess = flat(system)
    try:
        return estimate(system, guess)
    except Breakdown:
        return guess


def given(system: System, vm_pu: Floats, va_deg: Floats) -> Floats:
    """From a voltage for each of the part's buses; flat wherever that is zero or missing."""
    angle, magnitude = np.radians(va_deg[system.grid.bus]), vm_pu[system.grid.bus]
    state = np.column_stack([angle, magnitude])
    unusable = ~(np.isfinite(angle + magnitude) & (magnitude > 0))
    if unusable.any():
        state[unusable] = flat(system).reshape(-1, 2)[unusable]
    return system.p.with_set_points(state)


def stored(system: System) -> Floats:
    buses = system.p.network.buses
    return given(system, buses.vm, buses.va)


def _fits(system: System, x: Floats) -> bool:
    """Whether a state balances the active power much better than no flow at all would."""
    f, slope = system.residual(x), system.equations.loading_derivative(x, system.p)
    mismatch, scheduled = system.ranks.sum((abs(f[ACTIVE]).sum(), abs(slope[ACTIVE]).sum()))
    return bool(mismatch < _FIT * system.p.loading * scheduled)


def displaced(system: System) -> Floats:
    """Tinney and Hart's start (1967): flat, then one sweep of successive displacements.

        Vᵢ ← Vᵢ + (conj(Sᵢ / Vᵢ) − Σⱼ Yᵢⱼ Vⱼ) / Yᵢᵢ

    A rank sweeps its own buses in the file's order, and sees the others' as flat.
    """
    grid, p, x = system.grid, system.p, flat(system)
    state = grid.halo.extended(x.reshape(-1, 2))
    v = state[:, MAGNITUDE] * np.exp(1j * state[:, ANGLE])
    before = v[: grid.size].copy()
    pattern, scheduled = grid.pattern, system.equations.injection(x, p)
    _sweep(pattern.indptr, pattern.indices, p.y, p.fixed, scheduled, np.argsort(grid.bus), v)
    angle = x[ANGLES] + np.angle(v[: grid.size] / before)
    return p.with_set_points(np.column_stack([angle, abs(v[: grid.size])]))


@kernel
def _sweep(
    indptr: Index,
    indices: Index,
    y: Phasors,
    fixed: Flags,
    scheduled: Floats,
    order: Ints,
    v: Phasors,
) -> None:
    for i in order:
        if fixed[i, ANGLE] or y[indptr[i]] == 0 or v[i] == 0:
            continue
        current = 0j
        for p in range(indptr[i], indptr[i + 1]):
            current += y[p] * v[indices[p]]
        q = (v[i] * current.conjugate()).imag if fixed[i, MAGNITUDE] else scheduled[i, Q]
        moved = v[i] + ((complex(scheduled[i, P], q) / v[i]).conjugate() - current) / y[indptr[i]]
        v[i] = moved * (abs(v[i]) / abs(moved)) if fixed[i, MAGNITUDE] else moved


def random(system: System, like: Floats, seed: int) -> Floats:
    """Angles and magnitudes drawn uniformly from the ranges that they have in `like`."""
    state = like.reshape(-1, 2)
    extremes = [signed.max(axis=0, initial=-np.inf) for signed in (state, -state)]
    high, negated_low = system.ranks.max(np.array(extremes))
    draws = np.column_stack([system.grid.uniform(seed, value) for value in (ANGLE, MAGNITUDE)])
    return system.p.with_set_points(draws * (high + negated_low) - negated_low)
