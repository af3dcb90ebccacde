"""The public surface as data: `python tests/released/surface.py > surface.json` records it."""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import click

import nks
import nks_cases
import nks_partition
from nks import cli
from nks.options import Options

TAP = {"from_bus": 5, "to_bus": 6, "vm": [1.02, 1.04], "ratio": [0.9, 1.1], "positions": 33}
#: The least work that gives each study all its columns. The scaling study launches its own ranks.
STUDIES = {
    "overlap": {"subdomains": [2], "overlap": [1], "coarse": ["none"], "repeats": 1},
    "fill": {"fill": ["0"], "ordering": ["rcm"], "repeats": 1},
    "krylov": {"krylov": ["gmres"], "forcing": ["ew"], "preconditioner": ["lu"], "repeats": 1},
    "methods": {"method": ["newton"], "angles": [0], "repeats": 1},
    "starts": {"method": ["newton"], "load": ["normal"], "trials": 1},
    "loadability": {},
    "scaling": {"mode": ["strong"], "ranks": [1], "repeats": 1},
}


def parameters(function):
    """Each parameter's kind and default, and its place if it can be given by position."""
    return {
        each.name: [
            each.kind.name,
            place if each.kind < each.VAR_POSITIONAL else None,
            "required" if each.default is each.empty else repr(each.default),
        ]
        for place, each in enumerate(inspect.signature(function).parameters.values())
    }


def members(cls):
    found = {"bases": {base.__name__: None for base in cls.__mro__[1:]}}
    names = [*dir(cls), *getattr(cls, "__dataclass_fields__", ())]
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        if not hasattr(Exception, name):
            callable_ = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = parameters(member) if callable_ else None
    return found


def names():
    found = {}
    for package in (nks, nks_cases, nks_partition):
        for name in package.__all__:
            item = getattr(package, name)
            described = members(item) if inspect.isclass(item) else parameters(item)
            # Users never construct a result or an error.
            if inspect.isclass(item) and name != "Result" and not issubclass(item, Exception):
                described["__init__"] = parameters(item)
            found[f"{package.__name__}.{name}"] = described
    for spec in dataclasses.fields(Options):
        choices = dict.fromkeys(spec.metadata.get("choices", ()))
        found[f"option {spec.name}"] = {"default": repr(spec.default), "choices": choices}
    return found


def flags(command=cli._nks):
    context = click.Context(command)
    found = {
        flag: {
            "takes a value": not getattr(each, "is_flag", False),
            "choices": dict.fromkeys(getattr(each.type, "choices", ())),
        }
        for each in command.params
        for flag in each.opts
    }
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            found[name] = flags(command.get_command(context, name))
    return found


def keys(value):
    """The keys of a summary, at every depth, with the types of its values."""
    if isinstance(value, dict):
        return {key: keys(item) for key, item in value.items()}
    if isinstance(value, list):
        return {"list": keys(value[0]) if value else None}
    return next(
        (kind.__name__ for kind in (bool, int, float, str) if isinstance(value, kind)), None
    )


def tables(result, *attributes):
    return {name: dict.fromkeys(getattr(result, name).columns) for name in attributes}


def files(result):
    with tempfile.TemporaryDirectory() as folder:
        result.write(folder)
        return {
            path.name: dict.fromkeys(path.read_text().partition("\n")[0].split(","))
            for path in sorted(Path(folder).iterdir())
        }


def outputs():
    solved = nks.solve("example6", controls="q-limits,taps", control_data={"tap": [TAP]})
    outages, restored = nks.contingency("example6"), nks.restore("example6", scale=5)
    solves = {
        "solved": {"scale": 2},
        "embedded": {"engine": "embedded"},
        "schwarz": {"subdomains": 2, "overlap": 1, "fill": 1},
        "no solution": {"scale": 20},
        "not converged": {"start": "flat", "max_iterations": 0},
    }
    return {
        **{
            name: keys(nks.solve("example6", check=False, **options).summary)
            for name, options in solves.items()
        },
        "controlled": keys(solved.summary),
        "tables": tables(solved, "bus", "gen", "branch", "controls", "history"),
        "files": files(solved),
        "contingency": keys(outages.summary),
        "contingency members": members(type(outages)),
        "contingency tables": tables(outages, "outages", "violations", "base_violations"),
        "contingency files": files(outages),
        "restoration": keys(restored.summary),
        "restoration members": {name: None for name in dir(restored) if name[0] != "_"},
        "restoration tables": tables(restored, "changes", "history"),
        **{
            f"study {kind}": dict.fromkeys(nks.study(kind, "example6", **settings).columns)
            for kind, settings in STUDIES.items()
        },
    }


PARTS = {"names": names, "flags": flags, "outputs": outputs}

if __name__ == "__main__":
    print(json.dumps({name: part() for name, part in PARTS.items()}, separators=(",", ":")))
