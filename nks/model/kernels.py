"""The mismatch and its first two derivatives, in polar coordinates.

With u = exp(jθ) and c_ij = u_i conj(Y_ij u_j), node i sends S_i = Σ_j |V_i| |V_j| c_ij into the
network. A row of `state` is (θ, |V|), for ghosts too. Where a value is `fixed`, its equation is
value − specified; elsewhere it is P − specified or Q − specified.
"""

import math

import numpy as np

from nks.jit import inlined, kernel
from nks.linear.pattern import Index
from nks.model.admittance import Phasors
from nks.model.indices import ANGLE, MAGNITUDE, P, Q
from nks_cases.table import Flags, Floats, Ints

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
    specified: Floats,
    f: Floats,
) -> None:
    for i in range(len(indptr) - 1):
        current = 0j
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            current += y[p] * _scaled(u[j], state[j, MAGNITUDE])
        power = _scaled(u[i], state[i, MAGNITUDE]) * current.conjugate()
        f[2 * i + P] = (state[i, ANGLE] if fixed[i, P] else power.real) - specified[i, P]
        f[2 * i + Q] = (state[i, MAGNITUDE] if fixed[i, Q] else power.imag) - specified[i, Q]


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
        _jacobian_row(indptr, indices, y, state, u, i, fixed[i, P], fixed[i, Q], values, indptr[i])


@kernel
def power_jacobian(
    indptr: Index, indices: Index, y: Phasors, state: Floats, u: Phasors, rows: Ints, values: Floats
) -> None:
    """∂S/∂x for some rows, one after the other."""
    first = 0
    for i in rows:
        _jacobian_row(indptr, indices, y, state, u, i, False, False, values, first)
        first += indptr[i + 1] - indptr[i]


@inlined
def _jacobian_row(
    indptr: Index,
    indices: Index,
    y: Phasors,
    state: Floats,
    u: Phasors,
    i: int,
    fixed_angle: bool,
    fixed_magnitude: bool,
    values: Floats,
    first: int,
) -> None:
    """For j ≠ i, ∂S_i/∂θ_j = −j |V_i| |V_j| c_ij and ∂S_i/∂|V_j| = |V_i| c_ij.

    With σ = Σ_j≠i |V_j| c_ij, ∂S_i/∂θ_i = j |V_i| σ and ∂S_i/∂|V_i| = σ + 2 |V_i| conj(Y_ii).
    """
    vm = state[i, MAGNITUDE]
    p_row, q_row = vm * (not fixed_angle), vm * (not fixed_magnitude)
    others = 0j
    for k in range(indptr[i] + 1, indptr[i + 1]):
        j, at = indices[k], np.uint64(first + k - indptr[i])
        c = u[i] * (y[k] * u[j]).conjugate()
        term = _scaled(c, state[j, MAGNITUDE])
        others += term
        values[at, P, ANGLE], values[at, P, MAGNITUDE] = p_row * term.imag, p_row * c.real
        values[at, Q, ANGLE], values[at, Q, MAGNITUDE] = -q_row * term.real, q_row * c.imag
    by_magnitude = others + _scaled(y[indptr[i]].conjugate(), 2 * vm)
    values[first, P, ANGLE] = 1.0 if fixed_angle else -vm * others.imag
    values[first, P, MAGNITUDE] = 0.0 if fixed_angle else by_magnitude.real
    values[first, Q, ANGLE] = 0.0 if fixed_magnitude else vm * others.real
    values[first, Q, MAGNITUDE] = 1.0 if fixed_magnitude else by_magnitude.imag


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
        vm, d_vm, diagonal = state[i, MAGNITUDE], direction[i, MAGNITUDE], indptr[i]
        _add(values, diagonal, fixed, i, 0j, 2 * d_vm * y[diagonal].conjugate())
        for p in range(diagonal + 1, indptr[i + 1]):
            j = indices[p]
            c = u[i] * (y[p] * u[j]).conjugate()
            d_c = 1j * (direction[i, ANGLE] - direction[j, ANGLE]) * c
            d_near = d_vm * c + vm * d_c  # of |V_i| c
            d_far = direction[j, MAGNITUDE] * c + state[j, MAGNITUDE] * d_c  # of |V_j| c
            d_term = d_vm * state[j, MAGNITUDE] * c + vm * d_far
            _add(values, p, fixed, i, -1j * d_term, d_near)
            _add(values, diagonal, fixed, i, 1j * d_term, d_far)


@inlined
def _add(values: Floats, p: int, fixed: Flags, i: int, by_angle: complex, by_vm: complex) -> None:
    if not fixed[i, P]:
        values[p, P, ANGLE] += by_angle.real
        values[p, P, MAGNITUDE] += by_vm.real
    if not fixed[i, Q]:
        values[p, Q, ANGLE] += by_angle.imag
        values[p, Q, MAGNITUDE] += by_vm.imag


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
def largest(x: Floats, f: Floats, tolerance: Floats) -> tuple[float, bool]:
    """The largest |f|, infinite if any is NaN, and whether |f| or |f| / |V| exceeds a tolerance."""
    worst, total, exceeded = 0.0, 0.0, False
    for i in range(len(tolerance)):
        here = max(abs(f[2 * i + P]), abs(f[2 * i + Q]))
        worst = max(worst, here)
        total += f[2 * i + P] + f[2 * i + Q]
        exceeded |= here >= tolerance[i] * min(abs(x[2 * i + MAGNITUDE]), 1.0)
    return (worst, exceeded) if math.isfinite(total) else (math.inf, True)
