"""Whatever a release offered is still there: names, arguments, flags, summary keys and columns."""

import json
from pathlib import Path

import pytest

from released.surface import PARTS

RECORDS = sorted(Path(__file__).parent.glob("*/surface.json"))


def broken(released, present, path=""):
    """The places at which `present` lacks or changes something. It may add what is optional."""
    if released is None:
        return []
    if not isinstance(released, dict) or not isinstance(present, dict):
        return [] if released == present else [f"{path}: {released} is now {present}"]
    found = [f"{path}/{key} is gone" for key in released if key not in present]
    for key, value in present.items():
        if key in released:
            found += broken(released[key], value, f"{path}/{key}")
        elif isinstance(value, list) and value[-1] == "required" and "VAR" not in value[0]:
            found.append(f"{path}/{key} is a new argument with no default")
    return found


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)
@pytest.mark.parametrize(
    "part", ["names", "flags", pytest.param("outputs", marks=pytest.mark.petsc)]
)
def test_the_released_surface_stands(record, part):
    assert broken(json.loads(record.read_text())[part], PARTS[part]()) == []


def test_a_break_is_noticed():
    required, optional = ["KEYWORD_ONLY", None, "required"], ["KEYWORD_ONLY", None, "0"]
    assert RECORDS
    assert broken({"f": {"a": optional}}, {"f": {"a": optional, "b": optional}, "g": None}) == []
    for later in ({}, {"f": {}}, {"f": {"a": required}}, {"f": {"a": optional, "b": required}}):
        assert len(broken({"f": {"a": optional}}, later)) == 1
