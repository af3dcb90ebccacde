"""Two- and three-winding transformers as branches.

PSS/E puts the impedance between two ideal transformers, t₁∠φ : 1 and 1 : t₂, with the ratios in per
unit of the buses' base voltages. That is one branch of ratio t₁/t₂ and impedance Z t₂². Three
windings are three branches, each from its bus to a star point, with t₂ = 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nks_cases.controls import PhaseShifters, TapChangers
from nks_cases.errors import InputError
from nks_cases.network import ISOLATED, PQ, Branches, Buses
from nks_cases.psse.buses import BusIndex
from nks_cases.psse.lines import circuit_names
from nks_cases.psse.records import Records
from nks_cases.psse.sections import RawFile
from nks_cases.table import Flags, Floats, Ints

Complexes = NDArray[np.complex128]

_VOLTAGE, _REACTIVE_FLOW, _DC_LINE = 1, 2, 4
_ACTIVE_FLOW = (3, 5)
#: The STAT that takes winding 1, 2 or 3 out of service alone.
_ONLY_OUT = np.array([4, 2, 3])


class Transformers(NamedTuple):
    """Branches and star points, with their lines in the file, and the controls."""

    branches: Branches
    branch_line: Ints
    stars: Buses
    star_line: Ints
    taps: TapChangers | None
    shifters: PhaseShifters | None


def read_transformers(raw: RawFile, buses: Buses, index: BusIndex, first_row: int) -> Transformers:
    """`first_row` is the row that the first of these branches will have in the network."""
    heads, impedances, windings = raw["transformer"], raw["impedances"], raw["winding"]
    raw.warn_of_repeats(heads, "I", "J", "K", "CKT")
    three = heads["K"] != 0
    # Each winding's transformer, and its place (0, 1 or 2) in it.
    owner = np.repeat(np.arange(len(heads)), 2 + three)
    first = np.cumsum(2 + three) - (2 + three)
    place = np.arange(len(owner)) - first[owner]
    ends = [index.rows(heads, "I"), index.rows(heads, "J"), index.rows(heads, "K", zero=-1)]
    bus = np.array(ends)[place, owner]

    nominal, scale = _winding_bases(windings, heads.whole("CW", 1, 3)[owner], buses.base_kv[bus])
    # An omitted ratio is the bus's base voltage, or the winding's where CW is 3.
    unity = np.where(heads["CW"][owner] == 2, 1 / scale, 1)
    ratio = windings.get("WINDV", unity) * scale
    windings.reject(ratio <= 0, "WINDV", "but must be positive")

    status = heads.whole("STAT", 0, 4)
    heads.reject(~three & (status > 1), "STAT", "which needs three windings")
    on = (status[owner] != 0) & (status[owner] != _ONLY_OUT[place])

    factor = np.ones((3, len(heads)), np.complex128)
    factor[place, owner] = _correction_factors(raw, windings, ratio)
    z = _winding_impedances(heads, impedances, factor, raw.base_mva)[place, owner]
    magnetizing = _magnetizing(heads, impedances, nominal[first], raw.base_mva)

    star = len(buses) + np.cumsum(three) - 1
    far_bus = np.where(three, star, ends[1])[owner]
    far_ratio = np.where(three, 1, ratio[first + 1])[owner]
    z *= far_ratio**2
    names = circuit_names(heads)[owner]
    is_branch = three[owner] | (place == 0)
    branches = Branches(
        from_bus=bus,
        to_bus=far_bus,
        r=z.real,
        x=z.imag,
        b=np.zeros(len(owner)),
        rate_a=windings["RATE1"],
        rate_b=windings["RATE2"],
        rate_c=windings["RATE3"],
        ratio=ratio / far_ratio,
        shift=windings["ANG"],
        in_service=on,
        name=names,
        shunt_from=np.where(place == 0, magnetizing[owner], 0),
    ).take(is_branch)

    fed = np.bincount(owner, on & (buses.type[bus] != ISOLATED), len(heads)) > 0
    stars = _star_points(buses, ends[0][three], impedances.take(three), fed[three])
    legs, leg_scale = windings.take(is_branch), (scale / far_ratio)[is_branch]
    taps, shifters = _controls(raw, legs, index, on[is_branch], leg_scale, unity[is_branch])
    for table in (taps, shifters):
        table.branch += first_row
    return Transformers(
        branches,
        heads.line[owner][is_branch],
        stars,
        heads.line[three],
        taps or None,
        shifters or None,
    )


def _winding_bases(windings: Records, cw: Ints, base_kv: Floats) -> tuple[Floats, Floats]:
    """NOMV in per unit of the bus's base voltage, and what turns WINDV into that unit."""
    nomv, known = windings["NOMV"], base_kv > 0
    windings.reject(nomv < 0, "NOMV", "but cannot be negative")
    needs_base = (cw == 2) | ((cw == 3) & (nomv > 0))
    windings.reject(needs_base & ~known, "WINDV", "but CW needs the bus's BASKV, which is 0")
    per_kv = 1 / np.where(known, base_kv, 1)
    nominal = np.where(known & (nomv > 0), nomv * per_kv, 1)
    return nominal, np.select([cw == 1, cw == 2], [1, per_kv], nominal)


def _winding_impedances(
    heads: Records, impedances: Records, factor: Complexes, base_mva: float
) -> Complexes:
    """Each winding's impedance on the system base, a row a winding, corrected by `factor`."""
    three, cz = heads["K"] != 0, heads.whole("CZ", 1, 3)
    pairs = np.zeros((3, len(heads)), np.complex128)
    for pair, name in zip(pairs, ("12", "23", "31"), strict=True):
        used = three | (name == "12")
        r, x = impedances[f"R{name}"], impedances.get(f"X{name}", 0)
        impedances.reject(used & np.isnan(impedances[f"X{name}"]), f"X{name}", "but is needed")
        mva = np.where(used & (cz > 1), impedances.get(f"SBASE{name}", base_mva), base_mva)
        impedances.reject(mva <= 0, f"SBASE{name}", "but must be positive")
        # CZ = 3 gives the load loss in watts and the impedance's magnitude.
        from_loss = used & (cz == 3)
        r = np.where(from_loss, r / 1e6 / mva, r)
        impedances.reject(
            from_loss & (np.abs(x) < r), f"X{name}", "less than the load loss's resistance (CZ 3)"
        )
        x = np.where(from_loss, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
        pair[:] = (r + 1j * x) * base_mva / mva

    # ZCOD = 1 corrects the impedances between the buses rather than those of the windings.
    corrects_pairs = ~three | (heads.get("ZCOD", 0) == 1)
    pairs *= np.where(corrects_pairs, factor, 1)
    legs = pairs.sum(axis=0) / 2 - pairs[[1, 2, 0]]
    legs[np.abs(legs) < 1e-12 * np.abs(pairs).max(axis=0)] = 0  # rounding alone
    return np.where(three, legs * np.where(corrects_pairs, 1, factor), pairs)


def _magnetizing(heads: Records, impedances: Records, nominal: Floats, base: float) -> Complexes:
    """The admittance at bus I. CM = 2 gives the no-load loss in watts and the exciting current."""
    from_loss = heads.whole("CM", 1, 2) == 2
    g = heads["MAG1"] / 1e6 / base
    y = heads["MAG2"] * impedances.get("SBASE12", base) / base
    # Files often give the loss and leave the current at 0.
    b = -np.sqrt(np.maximum(y**2 - g**2, 0))
    return np.where(from_loss, (g + 1j * b) / nominal**2, heads["MAG1"] + 1j * heads["MAG2"])


def _correction_factors(raw: RawFile, windings: Records, ratio: Floats) -> Complexes:
    """Each winding's factor at its present ratio, or at its angle if it is a phase shifter."""
    factors = np.ones(len(windings), np.complex128)
    table = windings.whole("TAB")
    shifts = np.isin(np.abs(windings["COD"]), _ACTIVE_FLOW)
    width = 3 if raw.version >= 34 else 2
    for number in np.intersect1d(table, list(raw.tables)):
        line, values = raw.tables[int(number)]
        points = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
        factor = points[:, 1] + (1j * points[:, 2] if width == 3 else 0)
        listed = np.logical_and.accumulate(factor != 0)
        at, factor = points[listed, 0], factor[listed]
        if not len(at) or (np.diff(at) <= 0).any():
            cause = f"impedance correction table {number:g} needs points in ascending order"
            raise InputError(cause, raw.file, line)
        # No ratio is zero or negative, so a table that starts there is one of angles.
        where = np.where(shifts | (at[0] <= 0), windings["ANG"], ratio)
        factors[table == number] = np.interp(where[table == number], at, factor)
    raw.warn(
        windings,
        (table > 0) & ~np.isin(table, list(raw.tables)),
        "Windings that name a missing impedance correction table keep their nominal impedance",
    )
    return factors


def _star_points(buses: Buses, first_bus: Ints, impedances: Records, fed: Flags) -> Buses:
    count = len(first_bus)
    return Buses(
        number=buses.number.max() + 1 + np.arange(count),
        type=np.where(fed, PQ, ISOLATED),
        pd=np.zeros(count),
        qd=np.zeros(count),
        gs=np.zeros(count),
        bs=np.zeros(count),
        area=buses.area[first_bus],
        vm=np.where(impedances["VMSTAR"] > 0, impedances["VMSTAR"], 1),
        va=impedances["ANSTAR"],
        base_kv=buses.base_kv[first_bus],
        zone=buses.zone[first_bus],
        vmax=np.full(count, np.inf),
        vmin=np.zeros(count),
        name=np.char.add("star of ", buses.number[first_bus].astype(np.str_)),
        auxiliary=np.ones(count, np.bool_),
    )


def _controls(
    raw: RawFile, legs: Records, index: BusIndex, on: Flags, scale: Floats, unity: Floats
) -> tuple[TapChangers, PhaseShifters]:
    """The windings with a positive COD. `scale` turns RMA and RMI into the branch's ratio."""
    code = np.where(on, legs.whole("COD", -5, 5), 0)
    low, high = legs["VMI"], legs["VMA"]
    least, most = legs.get("RMI", 0.9 * unity), legs.get("RMA", 1.1 * unity)
    shifts = np.isin(code, _ACTIVE_FLOW)
    bus = np.full(len(legs), -1, np.int32)
    bus[code == _VOLTAGE] = index.rows(legs.take(code == _VOLTAGE), "CONT", zero=-1)
    taps = (bus >= 0) | (code == _REACTIVE_FLOW)
    usable = (low <= high) & (least < most) & (shifts | (least > 0))
    raw.warn(
        legs,
        ((taps | shifts) & ~usable) | (code == _DC_LINE),
        "Windings that control a DC line (COD 4), or whose limits leave no range, stay as stored",
    )
    raw.warn(
        legs,
        (bus >= 0) & ((legs["CR"] != 0) | (legs["CX"] != 0)),
        "Tap changers hold the bus's own voltage, without their load drop compensation (CR, CX)",
    )
    rows = np.arange(len(legs), dtype=np.int32)
    tap_changers = TapChangers(
        branch=rows,
        bus=bus,
        low=low,
        high=high,
        ratio_min=least * scale,
        ratio_max=most * scale,
        positions=legs.whole("NTP").astype(np.int32),
    )
    # NTP counts a ratio's positions only: PSS/E moves an angle continuously.
    shifters = PhaseShifters(
        branch=rows, low=low, high=high, shift_min=least, shift_max=most, positions=rows * 0
    )
    return tap_changers.take(taps & usable), shifters.take(shifts & usable)
