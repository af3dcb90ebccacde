"""Control data for a case that has none, from a TOML file or a dict of the same shape."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import isfinite
from numbers import Real
from os import PathLike
from typing import Any, NoReturn, TypeVar

import numpy as np

from nks_cases.controls import Interchanges, PhaseShifters, Regulators, SwitchedShunts, TapChangers
from nks_cases.errors import InputError
from nks_cases.network import PV, Network
from nks_cases.table import Floats, Rows, Table
from nks_cases.text import read_text

_BRANCH = ("from_bus", "to_bus", "circuit")
_KEYS = {
    "regulator": ("bus", "unit", "regulated", "vm", "share"),
    "tap": (*_BRANCH, "regulated", "vm", "mvar", "ratio", "positions"),
    "shifter": (*_BRANCH, "mw", "shift", "positions"),
    "shunt": ("bus", "regulated", "vm", "levels", "continuous", "present"),
    "interchange": ("area", "bus", "export", "tolerance"),
    "participation": ("bus", "unit", "weight"),
}

Row = dict[str, Any]
T = TypeVar("T", bound=Table)


def with_control_data(network: Network, source: str | PathLike[str] | Mapping[str, Any]) -> Network:
    """A shallow copy of the network. Each kind of table in `source` replaces the network's own."""
    file, warnings = None, list[str]()
    if not isinstance(source, Mapping):
        file = source
        source, warnings = _load(source)
    entries = _entries(source, network, file)
    units = replace(network.units, vg=network.units.vg.copy())
    controls = replace(network.controls)

    if "regulator" in entries:
        controls.regulators = _table(Regulators, entries["regulator"], _regulator, units.vg)
    if "tap" in entries:
        controls.taps = _table(TapChangers, entries["tap"], _tap)
    if "shifter" in entries:
        controls.shifters = _table(PhaseShifters, entries["shifter"], _shifter)
    if "shunt" in entries:
        width = max((len(entry.numbers("levels")) for entry in entries["shunt"]), default=0)
        controls.shunts = _table(SwitchedShunts, entries["shunt"], _shunt, width)
    if "interchange" in entries:
        controls.interchanges = _table(Interchanges, entries["interchange"], _interchange)
    if entries.get("participation"):
        units.participation = np.zeros(len(units))
        for entry in entries["participation"]:
            rows = entry.units()
            units.participation[rows] = entry.positive("weight") / len(rows)
    return replace(network, units=units, controls=controls, warnings=network.warnings + warnings)


def _load(path: str | PathLike[str]) -> tuple[dict[str, Any], list[str]]:
    text, warnings = read_text(path)
    try:
        return tomllib.loads(text), warnings
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        raise InputError(f"not valid TOML: {error}", path, int(line[1]) if line else None) from None


class _Entry:
    """One table of the file, with checked access to its values."""

    def __init__(
        self,
        label: str,
        values: Mapping[str, Any],
        network: Network,
        file: str | PathLike[str] | None,
        claimed: dict[str, str],
    ) -> None:
        self.label, self.values, self.network, self.file = label, values, network, file
        self._claimed = claimed

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.label}: {cause}", self.file)

    def claim(self, device: str) -> None:
        """No two tables of one kind may set the same device."""
        if self._claimed.setdefault(device, self.label) != self.label:
            self.fail(f"{self._claimed[device]} already sets the same {device.split()[0]}")

    def numbers(self, key: str, default: float | None = None) -> list[float]:
        value = self.values.get(key, default)
        if value is None:
            self.fail(f"{key} is missing")
        values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        if not all(isinstance(v, Real) and not isinstance(v, bool) and isfinite(v) for v in values):
            self.fail(f"{key} = {value!r} is not numeric")
        return [float(v) for v in values]

    def number(self, key: str, default: float | None = None) -> float:
        values = self.numbers(key, default)
        if len(values) != 1:
            self.fail(f"{key} must be one number")
        return values[0]

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) <= 0:
            self.fail(f"{key} must be positive")
        return value

    def whole(self, key: str, default: int | None = None) -> int:
        value = self.number(key, default)
        if not value.is_integer() or not 0 <= value < 2**31:
            self.fail(f"{key} must be a whole number, 0 or more")
        return int(value)

    def band(self, key: str, positive: bool = False) -> tuple[float, float]:
        values = self.numbers(key)
        if len(values) not in (1, 2) or values[0] > values[-1]:
            self.fail(f"{key} must be a number or [low, high]")
        if positive and values[0] <= 0:
            self.fail(f"{key} must be positive")
        return values[0], values[-1]

    def limits(self, key: str, positive: bool = False) -> tuple[float, float]:
        low, high = self.band(key, positive)
        if low == high:
            self.fail(f"{key} must be a range, [low, high]")
        return low, high

    def bus(self, key: str, default: str | None = None) -> int:
        """The row of the bus that `key` names, or else `default`."""
        key = default if default and key not in self.values else key
        rows = np.flatnonzero(self.network.buses.number == self.whole(key))
        if not len(rows):
            self.fail(f"{key} = {self.whole(key)} is not a bus of the case")
        return int(rows[0])

    def units(self) -> Rows:
        """The running units at `bus`, or the one that `unit` counts to among all that are there."""
        units = self.network.units
        rows = np.flatnonzero(units.bus == self.bus("bus")).astype(np.int32)
        if "unit" in self.values:
            rows = rows[[self._ordinal("unit", len(rows))]]
        rows = rows[units.in_service[rows] & ~units.filled("converter")[rows]]
        if not len(rows):
            self.fail(f"there is no such unit running at bus {self.whole('bus')}")
        for row in rows:
            self.claim(f"unit {row}")
        return rows

    def branch(self) -> int:
        branches, ends = self.network.branches, (self.bus("from_bus"), self.bus("to_bus"))
        rows, backwards = (
            np.flatnonzero((branches.from_bus == start) & (branches.to_bus == end))
            for start, end in (ends, ends[::-1])
        )
        route = f"from bus {self.whole('from_bus')} to bus {self.whole('to_bus')}"
        if not len(rows):
            hint = "; one runs the other way, and its from end has the ratio"
            self.fail(f"no branch runs {route}{hint if len(backwards) else ''}")
        if len(rows) > 1 and "circuit" not in self.values:
            self.fail(f"{len(rows)} branches run {route}: choose one with circuit")
        row = int(rows[self._ordinal("circuit", len(rows))])
        self.claim(f"branch {row}")
        return row

    def _ordinal(self, key: str, count: int) -> int:
        if not 1 <= (ordinal := self.whole(key, 1)) <= count:
            self.fail(f"{key} = {ordinal}, but it counts from 1 and the case has {count} there")
        return ordinal - 1


def _entries(
    source: Mapping[str, Any], network: Network, file: str | PathLike[str] | None
) -> dict[str, list[_Entry]]:
    entries = {}
    for kind, tables in source.items():
        if kind not in _KEYS:
            raise InputError(f"unknown table {kind!r}; use {', '.join(_KEYS)}", file)
        if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
            raise InputError(f"{kind} must be a list of tables, each headed [[{kind}]]", file)
        claimed: dict[str, str] = {}
        entries[kind] = [
            _Entry(f"[[{kind}]] number {count}", table, network, file, claimed)
            for count, table in enumerate(tables, 1)
        ]
        for entry in entries[kind]:
            if unknown := [key for key in entry.values if key not in _KEYS[kind]]:
                entry.fail(f"unknown key {unknown[0]!r}; use {', '.join(_KEYS[kind])}")
    return entries


def _table(
    table: type[T], entries: list[_Entry], read: Callable[..., list[Row]], *context: Any
) -> T | None:
    rows = [row for entry in entries for row in read(entry, *context)]
    return table(**{key: np.array([row[key] for row in rows]) for key in rows[0]}) if rows else None


def _regulator(entry: _Entry, vg: Floats) -> list[Row]:
    """Also writes the set point into `vg`."""
    units, regulated = entry.units(), entry.bus("regulated")
    if entry.network.buses.type[entry.bus("bus")] != PV:
        entry.fail(f"bus {entry.whole('bus')} is not a PV bus")
    if "vm" in entry.values:
        vg[units] = entry.positive("vm")
    share = entry.positive("share", 1) / len(units)
    return [{"unit": unit, "bus": regulated, "share": share} for unit in units]


def _tap(entry: _Entry) -> list[Row]:
    by_flow = "mvar" in entry.values
    if by_flow == ("vm" in entry.values) or (by_flow and "regulated" in entry.values):
        entry.fail("give either vm (with regulated, if it is not to_bus) or mvar")
    low, high = entry.band("mvar") if by_flow else entry.band("vm", positive=True)
    least, most = entry.limits("ratio", positive=True)
    return [
        {
            "branch": entry.branch(),
            "bus": -1 if by_flow else entry.bus("regulated", default="to_bus"),
            "low": low,
            "high": high,
            "ratio_min": least,
            "ratio_max": most,
            "positions": entry.whole("positions", 0),
        }
    ]


def _shifter(entry: _Entry) -> list[Row]:
    (low, high), (least, most) = entry.band("mw"), entry.limits("shift")
    return [
        {
            "branch": entry.branch(),
            "low": low,
            "high": high,
            "shift_min": least,
            "shift_max": most,
            "positions": entry.whole("positions", 0),
        }
    ]


def _shunt(entry: _Entry, width: int) -> list[Row]:
    (low, high), levels = entry.band("vm", positive=True), np.unique(entry.numbers("levels"))
    if len(levels) < 2:
        entry.fail("levels must list two different values or more")
    continuous = entry.values.get("continuous", False)
    if not isinstance(continuous, bool):
        entry.fail("continuous must be true or false")
    return [
        {
            "bus": entry.bus("bus"),
            "regulated": entry.bus("regulated", default="bus"),
            "low": low,
            "high": high,
            "present": entry.number("present", 0),
            "continuous": continuous,
            "levels": np.pad(levels, (0, width - len(levels)), constant_values=np.nan),
        }
    ]


def _interchange(entry: _Entry) -> list[Row]:
    area, bus = entry.whole("area"), entry.bus("bus")
    if (found := entry.network.buses.area[bus]) != area:
        entry.fail(f"bus {entry.whole('bus')} lies in area {found}, not in area {area}")
    entry.claim(f"area {area}")
    entry.units()
    export, tolerance = entry.number("export"), entry.positive("tolerance", 1)
    return [{"area": area, "bus": bus, "export": export, "tolerance": tolerance}]
