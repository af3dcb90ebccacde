"""Two-terminal and VSC DC lines as pairs of injections. Units here are kV, kA, ohm and MW."""

import numpy as np

from nks_cases.network import ISOLATED, PQ, PV, Buses, Units
from nks_cases.psse.buses import BusIndex
from nks_cases.psse.records import Records
from nks_cases.psse.sections import RawFile
from nks_cases.psse.units import Sources, reactive_power
from nks_cases.table import Flags, Floats, Rows

_POWER_ORDER = 1
_HOLDS_DC_VOLTAGE = 1
_HOLDS_AC_VOLTAGE = 1
#: A six-pulse bridge's no-load DC voltage per volt between lines.
_BRIDGE_GAIN = 3 * np.sqrt(2) / np.pi


def read_two_terminal(raw: RawFile, buses: Buses, index: BusIndex) -> Sources:
    """Each line's rectifier, then its inverter, at the line's power or current order."""
    lines, bridges = raw["two-terminal DC"], raw["bridge"]
    bus = index.rows(bridges, "IP")
    on = (lines.whole("MDC", 0, 2) > 0) & _both(buses.type[bus] != ISOLATED)
    ends_on = on.repeat(2)
    p, q = np.zeros((2, len(bus)))
    p[ends_on], q[ends_on] = _line_commutated(
        raw, lines.take(on), bridges.take(ends_on), buses.vm[bus[ends_on]]
    )
    units = _terminals(raw, lines, bus, p, q, ends_on)
    return Sources(units, bridges.line, bus, np.full(len(bus), 100.0))


def _line_commutated(
    raw: RawFile, lines: Records, bridges: Records, vm: Floats
) -> tuple[Floats, Floats]:
    """Each bridge obeys Vd = Vd0 cos θ − 3 Xc I / π ∓ 2 Rc I, θ its firing or extinction angle."""
    for name in ("NB", "EBAS", "TR", "TAP"):
        bridges.reject(bridges[name] <= 0, name, "but must be positive")
    raw.warn(bridges, bridges["XCAP"] != 0, "Commutating capacitors (XCAP) are left out")
    count, tap = bridges["NB"], bridges["TAP"]
    no_load_kv = count * _BRIDGE_GAIN * bridges["EBAS"] * bridges["TR"] / tap * vm
    commutation, copper = count * 3 / np.pi * bridges["XC"], count * 2 * bridges["RC"]
    limits = np.radians(np.sort([bridges["ANMN"], bridges["ANMX"]], axis=0))
    lowest_tap = np.where(bridges["TMN"] > 0, np.minimum(tap, bridges["TMN"]), tap)
    ceiling_kv = no_load_kv * np.cos(limits[0]) * tap / lowest_tap
    current, kv, short = _operating_point(lines, ceiling_kv[::2], commutation[::2], copper)
    raw.warn(
        lines,
        short,
        "DC lines run below VSCHD, which their rectifiers cannot reach at the stored AC voltage",
    )

    # The stored tap and voltage give θ; where that breaks a limit, the tap is taken to move.
    needed_kv = kv + commutation * current
    angle = np.arccos(needed_kv / np.maximum(no_load_kv, needed_kv)).clip(*limits)
    end = np.arccos(np.cos(angle) * (1 - 2 * commutation * current / needed_kv))
    overlap = end - angle
    tan_phi = np.divide(
        2 * overlap + np.sin(2 * angle) - np.sin(2 * end),
        np.cos(2 * angle) - np.cos(2 * end),
        out=np.tan(angle),
        where=overlap > 1e-6,
    )
    return np.tile([-1, 1], len(lines)) * kv * current, -kv * current * tan_phi


def _operating_point(
    lines: Records, ceiling_kv: Floats, commutation: Floats, copper: Floats
) -> tuple[Floats, Floats, Flags]:
    """Each end's current and its AC power per kA, and the lines whose rectifier sets the voltage.

    The inverter holds its voltage plus RCOMP·I at VSCHD, unless that is out of the rectifier's
    reach. A positive power order is the rectifier's, a negative one the inverter's.
    """
    order, by_power = np.abs(lines["SETVL"]), lines["MDC"] == _POWER_ORDER
    lines.reject(lines["VSCHD"] <= 0, "VSCHD", "but must be positive")
    loop = copper[::2] + lines["RDC"] + copper[1::2]
    to_order = np.where(lines["SETVL"] < 0, loop, 0)

    def settle(source_kv: Floats, droop: Floats) -> tuple[Floats, Floats]:
        current = _current(lines, order * by_power, source_kv, -droop - to_order)
        current = np.where(by_power, current, order / 1e3)
        return current, source_kv - droop * current

    droop = lines["RCOMP"] - lines["RDC"] - copper[::2]
    current, kv = settle(lines["VSCHD"], droop)
    # A stored voltage too low to carry the order at all is no solution, and is not believed.
    carries = ceiling_kv**2 > 4 * (commutation + loop) * current * kv
    short = (kv > ceiling_kv - commutation * current) & carries & (current > 0)
    current, kv = settle(
        np.where(short, ceiling_kv, lines["VSCHD"]), np.where(short, commutation, droop)
    )
    lines.reject(kv <= loop * current, "SETVL", "which leaves the inverter no voltage")
    return current.repeat(2), np.column_stack([kv, kv - loop * current]).ravel(), short


def read_vsc(raw: RawFile, buses: Buses, index: BusIndex) -> Sources:
    """Each line's two converters. A load bus whose voltage one of them holds becomes a PV bus."""
    lines, converters = raw["VSC DC"], raw["converter"]
    bus = index.rows(converters, "IBUS")
    working = (converters.whole("TYPE", 0, 2) > 0) & (buses.type[bus] != ISOLATED)
    on = (lines.whole("MDC", 0, 1) > 0) & _both(working)
    ends_on = on.repeat(2)
    p, q = np.zeros((2, len(bus)))
    p[ends_on] = _vsc_power(lines.take(on), converters.take(ends_on))

    regulates = converters.whole("MODE", 1, 2) == _HOLDS_AC_VOLTAGE
    fixed = ends_on & ~regulates
    q[fixed] = reactive_power(converters.take(fixed), "ACSET", p[fixed])
    units = _terminals(raw, lines, bus, p, q, ends_on)
    units.regulates = regulates
    units.vg[regulates] = converters["ACSET"][regulates]
    units.qmax[regulates] = converters["MAXQ"][regulates]
    units.qmin[regulates] = converters["MINQ"][regulates]
    buses.type[bus[ends_on & regulates & (buses.type[bus] == PQ)]] = PV
    regulated = index.rows(converters, "VSREG", zero=bus)
    return Sources(units, converters.line, regulated, converters["RMPCT"])


def _vsc_power(lines: Records, converters: Records) -> Floats:
    """The MW that each converter feeds into its AC bus."""
    holds_voltage = converters["TYPE"] == _HOLDS_DC_VOLTAGE
    converters.reject(
        (holds_voltage[::2] == holds_voltage[1::2]).repeat(2),
        "TYPE",
        "but one end must hold the DC voltage (1) and the other the power (2)",
    )
    source, sink = converters.take(holds_voltage), converters.take(~holds_voltage)
    source.reject(source["DCSET"] <= 0, "DCSET", "but a DC voltage must be positive")

    def loss(end: Records, current: Floats) -> Floats:
        return np.maximum(end["ALOSS"] + end["BLOSS"] * np.abs(current) * 1e3, end["MINLOSS"]) / 1e3

    # The current towards the end that holds the power. Losses are small, so this settles fast.
    current = np.zeros(len(lines))
    for _ in range(20):
        delivered = sink["DCSET"] + loss(sink, current)
        current = _current(lines, delivered, source["DCSET"], -lines["RDC"])
    p = converters["DCSET"].copy()
    p[holds_voltage] = -source["DCSET"] * current - loss(source, current)
    return p


def _current(lines: Records, power: Floats, voltage: Floats, resistance: Floats) -> Floats:
    """The smaller root of (voltage + resistance · I) I = power."""
    discriminant = voltage**2 + 4 * resistance * power
    lines.reject(discriminant < 0, "RDC", "too much to carry the set power at the set voltage")
    return 2 * power / (voltage + np.sqrt(discriminant))


def _both(ends: Flags) -> Flags:
    return ends[::2] & ends[1::2]


def _terminals(raw: RawFile, lines: Records, bus: Rows, p: Floats, q: Floats, on: Flags) -> Units:
    count = len(bus)
    return Units(
        bus=bus,
        pg=p,
        qg=q,
        qmax=q.copy(),
        qmin=q.copy(),
        vg=np.ones(count),
        mbase=np.full(count, raw.base_mva),
        in_service=on,
        pmax=p.copy(),
        pmin=p.copy(),
        name=np.char.add("DC ", lines["NAME"].repeat(2)),
        regulates=np.zeros(count, np.bool_),
        converter=np.ones(count, np.bool_),
    )
