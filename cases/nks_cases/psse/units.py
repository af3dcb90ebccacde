"""Generators, the buses that they regulate, and the areas whose interchange they hold."""

from typing import NamedTuple

import numpy as np

from nks_cases.controls import Interchanges, Regulators
from nks_cases.network import PQ, PV, SLACK, Buses, Units
from nks_cases.psse.buses import BusIndex
from nks_cases.psse.records import Records
from nks_cases.psse.sections import RawFile
from nks_cases.table import Floats, Ints, Rows

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3


class Sources(NamedTuple):
    """Units, with the line, the regulated bus and the RMPCT of each."""

    units: Units
    line: Ints
    regulated: Rows
    percent: Floats

    def joined(self, other: "Sources") -> "Sources":
        return Sources(
            self.units.joined(other.units),
            np.concatenate([self.line, other.line]),
            np.concatenate([self.regulated, other.regulated]),
            np.concatenate([self.percent, other.percent]),
        )


def reactive_power(records: Records, name: str, p: Floats) -> Floats:
    """The Mvar that go with `p` at a power factor; a negative factor gives the opposite sign."""
    factor = records.get(name, 1)
    records.reject((factor == 0) | (np.abs(factor) > 1), name, "which is no power factor")
    return p * np.sqrt(1 - factor**2) / factor


def read_generators(raw: RawFile, buses: Buses, index: BusIndex) -> Sources:
    records = raw["generator"]
    raw.warn_of_repeats(records, "I", "ID")
    bus = index.rows(records, "I")
    on = records.whole("STAT", 0, 1) == 1
    pg, qg, qmax, qmin = (records[name] for name in ("PG", "QG", "QT", "QB"))

    mode = records.get("WMOD", 0)
    by_factor = on & np.isin(mode, (_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR))
    fixed = by_factor & (mode == _FIXED_POWER_FACTOR) & (buses.type[bus] != SLACK)
    q = np.zeros(len(records))
    q[by_factor] = reactive_power(records.take(by_factor), "WPF", pg[by_factor])
    qmax[by_factor], qmin[by_factor] = np.abs(q[by_factor]), -np.abs(q[by_factor])
    qg[fixed] = qmax[fixed] = qmin[fixed] = q[fixed]

    at_load_bus = buses.type[bus] == PQ
    raw.warn(
        records,
        on & at_load_bus,
        f"Generators at load buses (IDE 1) inject their PG and QG, {pg[on & at_load_bus].sum():g}"
        " MW in all",
    )
    units = Units(
        bus=bus,
        pg=pg,
        qg=qg,
        qmax=qmax,
        qmin=qmin,
        vg=records["VS"],
        mbase=records.get("MBASE", raw.base_mva),
        in_service=on,
        pmax=records["PT"],
        pmin=records["PB"],
        name=np.where(records["ID"] == "", "1", records["ID"]),
        regulates=~(fixed | at_load_bus),
    )
    return Sources(units, records.line, index.rows(records, "IREG", zero=bus), records["RMPCT"])


def missing_slack_units(raw: RawFile, records: Records, buses: Buses, units: Units) -> Sources:
    """A unit without limits for each slack bus that has none running. `records` are the buses'."""
    lacking = buses.type == SLACK
    lacking[units.bus[units.in_service]] = False
    raw.warn(records, lacking, "Slack buses with no running generator got one that holds their VM")
    bus = np.flatnonzero(lacking).astype(np.int32)
    count = len(bus)
    added = Units(
        bus=bus,
        pg=np.zeros(count),
        qg=np.zeros(count),
        qmax=np.full(count, np.inf),
        qmin=np.full(count, -np.inf),
        vg=np.where(buses.vm[bus] > 0, buses.vm[bus], 1),
        mbase=np.full(count, raw.base_mva),
        in_service=np.ones(count, np.bool_),
        pmax=np.full(count, np.inf),
        pmin=np.full(count, -np.inf),
        name=np.full(count, "slack"),
    )
    return Sources(added, records.line[bus], bus, np.full(count, 100.0))


def remote_regulators(sources: Sources, buses: Buses) -> Regulators | None:
    """As in PSS/E, a unit that names a slack or an isolated bus holds its own instead."""
    units, regulated = sources.units, sources.regulated
    remote = np.flatnonzero(
        units.in_service
        & units.filled("regulates")
        & (regulated != units.bus)
        & (buses.type[units.bus] == PV)
        & np.isin(buses.type[regulated], (PQ, PV))
    ).astype(np.int32)
    if not len(remote):
        return None
    # RMPCT is the share of a whole plant, repeated on each of its units.
    plant = units.bus[remote]
    percent = np.where(sources.percent[remote] > 0, sources.percent[remote], 100)
    return Regulators(unit=remote, bus=regulated[remote], share=percent / np.bincount(plant)[plant])


def read_interchanges(raw: RawFile, index: BusIndex, units: Units) -> Interchanges | None:
    records = raw["area"]
    bus = index.rows(records, "ISW", zero=-1)
    held = np.isin(bus, units.bus[units.in_service & ~units.filled("converter")])
    raw.warn(
        records,
        (bus >= 0) & ~held,
        "Areas whose slack bus (ISW) has no running generator cannot hold their interchange",
    )
    if not held.any():
        return None
    return Interchanges(
        area=records.whole("I").astype(np.int32)[held],
        bus=bus[held],
        export=records["PDES"][held],
        tolerance=records["PTOL"][held],
    )
