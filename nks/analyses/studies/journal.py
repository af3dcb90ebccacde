"""A study's record of its set-up and of its finished runs, from which it resumes."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nks.analyses.studies import machine
from nks.analyses.studies.base import ERROR, TIMED_OUT, Row, Run, Study
from nks.errors import InputError
from nks.grid.decomposition import PARTITIONERS
from nks.options import Options
from nks_cases import Network, native
from nks_cases.files import atomic, opened
from nks_cases.schema import control_tables


class Journal:
    """For one rank. With no path it keeps nothing."""

    def __init__(self, path: Path | None, study: Study) -> None:
        self._path, self._study = path, study
        self._finished: dict[str, dict[str, Any]] = {}
        if path is not None:
            self._setup = json.loads(json.dumps(_setup(study), default=str))
            if path.exists():
                self._resume(path)
            self._write()  # a folder that cannot be written must not cost a run

    def rows(self, run: Run) -> list[Row] | None:
        entry = self._finished.get(self._key(run))
        return entry["rows"] if entry else None

    def add(self, run: Run, rows: list[Row]) -> None:
        key = self._key(run)
        self._finished[key] = {"key": key, "rows": rows}
        self._write()

    def _key(self, run: Run) -> str:
        """A partition file counts by what is in it."""
        partition = self._study.bench.keywords(self._study.options(run))["partition"]
        if partition not in PARTITIONERS:
            with opened(partition) as file:
                run = run | {"partition_crc": zlib.crc32(file.read())}
        return " ".join(f"{name}={value}" for name, value in run.items())

    def _resume(self, path: Path) -> None:
        try:
            with opened(path) as file:
                earlier = json.load(file)
            self._finished = {
                entry["key"]: entry
                for entry in earlier["runs"]
                if entry["rows"][0]["status"] not in (ERROR, TIMED_OUT)
            }
            changes = list(_changes(earlier, self._setup, self._study))
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError("this is not a study's record: give another folder", path) from None
        if changes and self._finished:
            raise InputError(
                f"holds rows made with {'; '.join(changes)}. "
                "Give another folder, or delete this file to start again",
                path,
            )

    def _write(self) -> None:
        if self._path is not None:
            record = self._setup | {"runs": list(self._finished.values())}
            with atomic(self._path) as temporary:
                temporary.write_text(json.dumps(record, indent=1) + "\n")


def _setup(study: Study) -> dict[str, Any]:
    bench, settings = study.bench, study.settings()
    network = bench.network
    own = {spec.name for spec in settings} | set(study.without)
    options = {name: value for name, value in vars(bench.options).items() if name not in own}
    values = {spec.name: getattr(study, spec.name) for spec in settings}
    binding = {spec.name: values.pop(spec.name) for spec in settings if spec.metadata["binding"]}
    return {
        "case": {"name": network.name, "buses": len(network.buses), "sum": _checksum(network)},
        "sweep": values,
        "options": options | binding | ({} if "ranks" in own else {"ranks": bench.ranks.size}),
        "versions": machine.versions(),
        "hardware": machine.hardware(),
    }


def _checksum(network: Network) -> str:
    controls = 0
    for table in control_tables(network.controls).values():
        for values in table.columns().values():
            controls = zlib.crc32(values.tobytes(), controls)
    return f"{native.fingerprint(network)}-{controls:08x}"


def _changes(earlier: dict[str, Any], now: dict[str, Any], study: Study) -> Iterator[str]:
    """What makes rows incomparable. Another node of the same kind does not."""
    if earlier["case"]["sum"] != now["case"]["sum"]:
        yield f"another case ({earlier['case']['name']}, as it then was)"
    # A record from an earlier release of nks stands, and has the defaults of any later options.
    defaults = vars(Options()) | {spec.name: spec.default for spec in study.settings()}
    earlier["options"] = json.loads(json.dumps(defaults)) | earlier["options"]
    libraries = now["versions"].keys() - {"nks"}
    compared = {"options": now["options"], "versions": sorted(libraries), "hardware": ["processor"]}
    for section, names in compared.items():
        for name in names:
            if (then := earlier[section].get(name)) != now[section][name]:
                yield f"{name.replace('_', '-')} {then}, not {now[section][name]}"
