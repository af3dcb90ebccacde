"""First guesses. Each is collective, and holds the set points."""

import numpy as np

from nks.engines.base import Breakdown
from nks.jit import kernel
from nks.linear.pattern import Index
from nks.methods.system import System
from nks.model.admittance import Phasors
from nks.model.equations import Equations
from nks.strategy.estimate import estimate
from nks_cases.network import Buses
from nks_cases.table import Flags, Floats, Ints


def flat(equations: Equations) -> Floats:
    """1 pu, at the angle of the island's slack."""
    grid = equations.grid
    angle = grid.part.topology.reference[grid.bus]
    return equations.with_set_points(np.column_stack([angle, np.ones(grid.size)]))


def estimated(system: System) -> Floats:
    """The estimate, or the flat start where its linear system is singular."""
    guess = flat(system.equations)
    try:
        return estimate(system, guess)
    except Breakdown:
        return guess


def given(equations: Equations, vm_pu: Floats, va_deg: Floats) -> Floats:
    """From a voltage for each of the part's buses; flat wherever that is zero or missing."""
    bus = equations.grid.bus
    state = np.column_stack([np.radians(va_deg[bus]), vm_pu[bus]])
    unusable = ~(np.isfinite(state[:, 0] + state[:, 1]) & (state[:, 1] > 0))
    if unusable.any():
        state[unusable] = flat(equations).reshape(-1, 2)[unusable]
    return equations.with_set_points(state)


def by_number(numbers: Ints, known: Buses) -> tuple[Floats, Floats]:
    """The magnitudes and angles that a bus table has for these bus numbers, NaN where none."""
    if np.array_equal(numbers, known.number):
        return known.vm, known.va
    voltages = np.full((2, len(numbers)), np.nan)
    _, here, there = np.intersect1d(numbers, known.number, assume_unique=True, return_indices=True)
    voltages[:, here] = known.vm[there], known.va[there]
    return voltages[0], voltages[1]


def stored(equations: Equations) -> Floats:
    buses = equations.network.buses
    return given(equations, buses.vm, buses.va)


def stored_fit(equations: Equations, x: Floats) -> bool:
    """Whether a state balances the active power better than no flow at all would."""
    f = equations.residual(x)
    mismatch, scheduled = equations.ranks.sum(
        (np.abs(f[::2]).sum(), np.abs(equations.by_scale(x)[::2]).sum())
    )
    return bool(mismatch < 0.5 * equations.scale * scheduled)


def displaced(equations: Equations) -> Floats:
    """Tinney and Hart's start: flat, then one sweep of successive displacements.

    A rank sweeps its own buses in the file's order, and sees the others' as flat.
    """
    grid, x = equations.grid, flat(equations)
    state = grid.halo.extended(x.reshape(-1, 2))
    v = state[:, 1] * np.exp(1j * state[:, 0])
    before = v[: grid.size].copy()
    pattern, scheduled = grid.pattern, equations.scheduled(x)
    order = np.argsort(grid.bus)
    _sweep(pattern.indptr, pattern.indices, equations.y, equations.fixed, scheduled, order, v)
    angle = x[::2] + np.angle(v[: grid.size] / before)
    return equations.with_set_points(np.column_stack([angle, abs(v[: grid.size])]))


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
        if fixed[i, 0] or y[indptr[i]] == 0 or v[i] == 0:
            continue
        current = 0j
        for p in range(indptr[i], indptr[i + 1]):
            current += y[p] * v[indices[p]]
        q = (v[i] * current.conjugate()).imag if fixed[i, 1] else scheduled[i, 1]
        moved = v[i] + ((complex(scheduled[i, 0], q) / v[i]).conjugate() - current) / y[indptr[i]]
        v[i] = moved * (abs(v[i]) / abs(moved)) if fixed[i, 1] else moved


def random(system: System, like: Floats) -> Floats:
    """Angles and magnitudes drawn uniformly from the ranges that they have in `like`."""
    state = like.reshape(-1, 2)
    extremes = [signed.max(axis=0, initial=-np.inf) for signed in (state, -state)]
    high, negated_low = system.ranks.max(np.array(extremes))
    draws = np.column_stack([system.uniform(stream) for stream in (0, 1)])
    return system.equations.with_set_points(draws * (high + negated_low) - negated_low)
