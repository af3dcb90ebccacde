"""From a case to each rank's part."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nks.grid import partition_file
from nks.grid.decomposition import decompose, require_count
from nks.grid.part import Part
from nks.options import Options
from nks.parallel import Ranks
from nks_cases import Network, read
from nks_cases.native import read_npz
from nks_cases.reading import Source


@dataclasses.dataclass
class Loaded:
    part: Part
    #: The time spent on `read` and `partition`.
    seconds: dict[str, float]
    #: Gives the first rank the case's other fields, which only a written case needs.
    extras: Callable[[], dict[str, Any]]


def read_case(source: Source, options: Options) -> Network:
    network = read(source, dclines=options.dclines, raw_version=options.raw_version)
    if options.control_data is None:
        return network
    from nks_cases.control_file import with_control_data

    return with_control_data(network, options.control_data)


def load(source: Source, options: Options, ranks: Ranks, say: Callable[[str], None]) -> Loaded:
    """The first rank reads, splits and deals, unless each can load its own part. Collective."""
    began = time.perf_counter()
    if _has_own_parts(source, options, ranks):
        say("loading the parts")
        case = Path(source)  # type: ignore[arg-type]
        with ranks.together():
            part = partition_file.load_part(options.partition, case, ranks.rank, ranks.size)
        require_count(options.subdomains, part.outline.subdomains, options.partition)
        seconds = {"read": time.perf_counter() - began, "partition": 0.0}
        return Loaded(part, seconds, lambda: read_npz(case).extras)

    extras: dict[str, Any] = {}
    reading = 0.0
    with ranks.together():
        if ranks.rank == 0:
            say("reading")
            network = read_case(source, options)
            if isinstance(source, Network) and ranks.size == 1:
                network = _snapshot(network)
            extras, reading = network.extras, time.perf_counter() - began
            say(f"partitioning {len(network.buses):,} buses")
            whole = decompose(network, options.partition, options.subdomains, ranks.size)
    part = ranks.deal(lambda rank: whole.part(rank, ranks.size))
    reading = ranks.max(reading)
    seconds = {"read": reading, "partition": max(time.perf_counter() - began - reading, 0.0)}
    return Loaded(part, seconds, extras.copy)


def _has_own_parts(source: Source, options: Options, ranks: Ranks) -> bool:
    if options.dclines or options.control_data or not partition_file.is_npz(options.partition):
        return False
    return ranks.from_first(
        lambda: (
            partition_file.is_npz(source) and partition_file.made_for(options.partition, source)  # type: ignore[arg-type]
        )
    )


def _snapshot(network: Network) -> Network:
    """A copy, so that the caller's later edits cannot reach a solver halfway."""
    tables = {name: getattr(network, name) for name in ("buses", "units", "branches")}
    copies = {
        name: type(table)(**{column: values.copy() for column, values in table.columns().items()})
        for name, table in tables.items()
    }
    return dataclasses.replace(network, **copies)
