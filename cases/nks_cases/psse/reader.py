"""Puts the parts of a RAW file together into a network."""

from os import PathLike
from pathlib import Path

import numpy as np

from nks_cases.controls import ControlData
from nks_cases.errors import InputError
from nks_cases.network import Network
from nks_cases.psse.buses import read_buses
from nks_cases.psse.dc_lines import read_two_terminal, read_vsc
from nks_cases.psse.lines import read_lines
from nks_cases.psse.sections import RawFile
from nks_cases.psse.shunts import add_switched_shunts
from nks_cases.psse.transformers import read_transformers
from nks_cases.psse.units import (
    missing_slack_units,
    read_generators,
    read_interchanges,
    remote_regulators,
)
from nks_cases.psse.unmodelled import warn_of_unmodelled
from nks_cases.text import read_text
from nks_cases.validate import validate


def read_raw(path: str | PathLike[str], version: int | None = None) -> Network:
    """Read a PSS/E RAW file. `version` is needed only if the file does not state its own."""
    text, warnings = read_text(path)
    raw = RawFile(text, path, version)
    bus_records = raw["bus"]
    if not len(bus_records):
        raise InputError("the file has no bus records", path)
    buses, index = read_buses(raw, bus_records)
    shunts = add_switched_shunts(raw, buses, index)

    generators = read_generators(raw, buses, index)
    sources = (
        generators.joined(missing_slack_units(raw, bus_records, buses, generators.units))
        .joined(read_two_terminal(raw, buses, index))
        .joined(read_vsc(raw, buses, index))
    )

    line_records, switch_records = raw["branch"], raw["switching device"]
    raw.warn_of_repeats(line_records, "I", "J", "CKT")
    lines = read_lines(line_records, index, raw.threshold)
    lines = lines.joined(read_lines(switch_records, index, raw.threshold))
    transformers = read_transformers(raw, buses, index, first_row=len(lines))

    controls = ControlData(
        regulators=remote_regulators(sources, buses),
        taps=transformers.taps,
        shifters=transformers.shifters,
        shunts=shunts,
        interchanges=read_interchanges(raw, index, sources.units),
        default=("q-limits", "remote-voltage"),
    )
    warn_of_unmodelled(raw)
    network = Network(
        name=Path(path).stem,
        base_mva=raw.base_mva,
        buses=buses.joined(transformers.stars),
        units=sources.units,
        branches=lines.joined(transformers.branches),
        controls=controls,
        warnings=[*warnings, *raw.warnings],
    )
    line_of = {
        "buses": np.concatenate([bus_records.line, transformers.star_line]),
        "units": sources.line,
        "branches": np.concatenate(
            [line_records.line, switch_records.line, transformers.branch_line]
        ),
    }
    try:
        validate(network, lambda table, row: int(line_of[table][row]))
    except InputError as error:
        raise InputError(error.cause, path, error.line) from None
    return network
