"""The mismatch and its first two derivatives, in polar coordinates.

With u = exp(jθ) and c_ij = u_i conj(Y_ij u_j), node i sends S_i = Σ_j |V_i| |V_j| c_ij into the
network. A row of `state` is (θ, |V|), for ghosts too. Where a value is `fixed`, its equation is
value − wanted; elsewhere it is P − wanted or Q − wanted.
"""

import math

import numpy as np

from nks.jit import inlined, kernel
from nks.linear.pattern import Index
from nks.model.admittance import Phasors
from nks_cases.table import Flags, Floats

#: π/2 in two parts, the first so short that its multiples are exact.
_QUARTER_TURN = (1.5707963267341256, 6.077100506506192e-11)
#: Taylor's coefficients in r², highest first: exact to round-off for |r| ≤ π/4.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@kernel
def unit_phasors(x: Floats, u: Floats) -> None:
    """(cos θ, sin θ) for each pair (θ, |V|) of a flat x.

    The library's functions would take as long as the rest of the mismatch; this loop vectorizes.
    """
    for i in range(len(u) // 2):
        quarters = np.rint(x[2 * i] * (2 / math.pi))
        r = x[2 * i] - quarters * _QUARTER_TURN[0] - quarters * _QUARTER_TURN[1]
        sine, cosine = r * _horner(_SINE, r * r), _horner(_COSINE, r * r)
        quadrant = quarters - 4 * np.floor(quarters / 4)
        if (quadrant == 1) | (quadrant == 3):
            sine, cosine = cosine, -sine
        sign = -1.0 if quadrant >= 2 else 1.0
        u[2 * i], u[2 * i + 1] = sign * cosine, sign * sine


@inlined
def _horner(c: tuple[float, ...], z: float) -> float:
    high = (((c[0] * z + c[1]) * z + c[2]) * z + c[3]) * z + c[4]
    return (((high * z + c[5]) * z + c[6]) * z + c[7]) * z + c[8]


@kernel
def mismatch(
    indptr: Index,
    indices: Index,
    y: Phasors,
    state: Floats,
    u: Phasors,
    fixed: Flags,
    wanted: Floats,
    f: Floats,
) -> None:
    for i in range(len(indptr) - 1):
        current = 0j
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            current += y[p] * _scaled(u[j], state[j, 1])
        power = _scaled(u[i], state[i, 1]) * current.conjugate()
        f[2 * i] = (state[i, 0] if fixed[i, 0] else power.real) - wanted[i, 0]
        f[2 * i + 1] = (state[i, 1] if fixed[i, 1] else power.imag) - wanted[i, 1]


@kernel
def jacobian(
    indptr: Index,
    indices: Index,
    y: Phasors,
    state: Floats,
    u: Phasors,
    fixed: Flags,
    values: Floats,
) -> None:
    for i in range(len(indptr) - 1):
        vm = state[i, 1]
        p_row, q_row = vm * (not fixed[i, 0]), vm * (not fixed[i, 1])
        others = 0j
        for p in range(indptr[i] + 1, indptr[i + 1]):
            j = indices[p]
            c = u[i] * (y[p] * u[j]).conjugate()
            term = _scaled(c, state[j, 1])
            others += term
            values[p, 0, 0], values[p, 0, 1] = p_row * term.imag, p_row * c.real
            values[p, 1, 0], values[p, 1, 1] = -q_row * term.real, q_row * c.imag
        p = indptr[i]
        by_magnitude = others + _scaled(y[p].conjugate(), 2 * vm)
        values[p, 0, 0] = 1.0 if fixed[i, 0] else -vm * others.imag
        values[p, 0, 1] = 0.0 if fixed[i, 0] else by_magnitude.real
        values[p, 1, 0] = 0.0 if fixed[i, 1] else vm * others.real
        values[p, 1, 1] = 1.0 if fixed[i, 1] else by_magnitude.imag


@kernel
def add_hessian(
    indptr: Index,
    indices: Index,
    y: Phasors,
    state: Floats,
    u: Phasors,
    fixed: Flags,
    direction: Floats,
    values: Floats,
) -> None:
    """Add H·direction: the rate at which the Jacobian changes along a direction."""
    for i in range(len(indptr) - 1):
        vm, d_vm, diagonal = state[i, 1], direction[i, 1], indptr[i]
        _add(values, diagonal, fixed, i, 0j, 2 * d_vm * y[diagonal].conjugate())
        for p in range(diagonal + 1, indptr[i + 1]):
            j = indices[p]
            c = u[i] * (y[p] * u[j]).conjugate()
            d_c = 1j * (direction[i, 0] - direction[j, 0]) * c
            d_near = d_vm * c + vm * d_c  # of |V_i| c
            d_far = direction[j, 1] * c + state[j, 1] * d_c  # of |V_j| c
            d_term = d_vm * state[j, 1] * c + vm * d_far
            _add(values, p, fixed, i, -1j * d_term, d_near)
            _add(values, diagonal, fixed, i, 1j * d_term, d_far)


@inlined
def _add(values: Floats, p: int, fixed: Flags, i: int, by_angle: complex, by_vm: complex) -> None:
    if not fixed[i, 0]:
        values[p, 0, 0] += by_angle.real
        values[p, 0, 1] += by_vm.real
    if not fixed[i, 1]:
        values[p, 1, 0] += by_angle.imag
        values[p, 1, 1] += by_vm.imag


@inlined
def _scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@kernel
def row_sums(indptr: Index, y: Phasors) -> Floats:
    """An upper bound on Σ_j |Y_ij|."""
    sums = np.zeros(len(indptr) - 1)
    for i in range(len(sums)):
        for p in range(indptr[i], indptr[i + 1]):
            sums[i] += abs(y[p].real) + abs(y[p].imag)
    return sums


@kernel
def largest(f: Floats, allowance: Floats) -> tuple[float, bool]:
    """The largest |f|, infinite if any is NaN, and whether a node exceeds its allowance."""
    worst, total, exceeded = 0.0, 0.0, False
    for i in range(len(allowance)):
        here = max(abs(f[2 * i]), abs(f[2 * i + 1]))
        worst = max(worst, here)
        total += f[2 * i] + f[2 * i + 1]
        exceeded |= here > allowance[i]
    return (worst, exceeded) if math.isfinite(total) else (math.inf, True)
