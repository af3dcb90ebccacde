"""pandapower nets, through the conversion that pandapower's own `runpp` uses."""

import copy
import inspect
import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nks_cases.controls import ControlData
from nks_cases.errors import InputError
from nks_cases.network import ISOLATED, Branches, Buses, Network, Units
from nks_cases.table import Flags, Floats, Ints, Rows, Texts
from nks_cases.text import read_text
from nks_cases.validate import validate

_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc")
_CONTROL_OF_OPTION = {"enforce_q_lims": "q-limits", "distributed_slack": "distributed-slack"}
_DATA_MODULES = (
    "pandapower.auxiliary",
    "pandas",
    "pandas.core.frame",
    "pandas.core.series",
    "numpy",
)
_BUILTIN_DATA = ("complex", "tuple", "set", "frozenset")


def read_json(path: str | PathLike[str]) -> Network:
    """Read a file written by `pandapower.to_json`."""
    try:
        from pandapower import from_json_string, pandapowerNet
    except ImportError:
        raise InputError("reading it needs pandapower: pip install pandapower", path) from None

    text, warnings = read_text(path)
    try:
        document = json.loads(text, object_hook=_screen)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply", path) from None
    except InputError as error:
        raise InputError(error.cause, path) from None
    if not isinstance(document, dict) or not (
        document.get("_class") == "pandapowerNet" or "bus" in document
    ):
        raise InputError("this JSON file holds no pandapower net", path)
    try:
        net = from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandapower raises whatever its first broken step does
        raise InputError(f"pandapower cannot load it: {_describe(error)}", path) from error
    if not isinstance(net, pandapowerNet):
        raise InputError("this JSON file holds no pandapower net", path)
    try:
        network = from_net(net)
    except InputError as error:
        raise InputError(error.cause, path) from error
    network.name = Path(path).stem
    network.warnings[:0] = warnings
    return network


def _screen(item: dict[str, Any]) -> dict[str, Any] | None:
    """Drop objects that are not data: pandapower would import any module that they name."""
    if "_module" not in item:
        return item
    module, name = str(item["_module"]), item.get("_class")
    is_data = module in _DATA_MODULES or (module == "builtins" and name in _BUILTIN_DATA)
    is_control = module.startswith("pandapower.control.")
    if name == "function" or not (is_data or is_control):
        return None
    # Tables and controllers are JSON again, inside a string.
    if isinstance(item.get("_object"), str) and module.startswith("panda"):
        try:
            item["_object"] = json.dumps(json.loads(item["_object"], object_hook=_screen))
        except json.JSONDecodeError as error:
            raise InputError(f"a {name} in it is not valid JSON: {error.msg}") from None
    return item


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def from_net(net: Any) -> Network:
    """The model that `pandapower.runpp(net)` would solve. The net is left as it is.

    The net's buses come first, in its order and numbered by its index.
    """
    try:
        _refuse_unsupported(net)
        work, joins = _with_switches_as_branches(net)
        ppc = _convert(work)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"pandapower cannot convert the net: {_describe(error)}") from error

    own = work._pd2ppc_lookups["bus"][work.bus.index]
    order = np.concatenate([own, np.setdiff1d(np.arange(len(ppc["bus"])), own)])
    row_of = np.argsort(order).astype(np.int32)
    buses = _buses(work, ppc["bus"][order])
    if work._options["voltage_depend_loads"]:
        _split_loads(buses, copy.deepcopy(net))
    default = tuple(name for key, name in _CONTROL_OF_OPTION.items() if work._options[key])
    network = Network(
        name=str(net.name or "pandapower net"),
        base_mva=float(ppc["baseMVA"]),
        buses=buses,
        units=_units(work, ppc["gen"], row_of, own_gens=len(net.gen)),
        branches=_branches(work, ppc["branch"].real, row_of, joins),
        controls=ControlData(default=default),
        warnings=_warnings(work, buses),
    )
    validate(network)
    return network


def _refuse_unsupported(net: Any) -> None:
    if not len(net.bus):
        raise InputError("the net has no buses")
    for kind in _UNSUPPORTED:
        if kind in net and net[kind].in_service.any():
            index = net[kind].index[net[kind].in_service][0]
            raise InputError(f"{kind} {index} is in service, and no {kind} can be modelled")
    # pandapower's look-up table would take a missing bus for the last one.
    for kind, table in net.items():
        if kind.startswith(("_", "res_")) or "in_service" not in getattr(table, "columns", ()):
            continue
        for column in table.columns.intersection(
            ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
        ):
            missing = table[column][~table[column].isin(net.bus.index)]
            if len(missing):
                raise InputError(
                    f"{kind} {missing.index[0]}: {column} {missing.iloc[0]} is not in net.bus"
                )


def _with_switches_as_branches(net: Any) -> tuple[Any, Flags]:
    """A copy whose closed bus switches become branches, so that each element keeps its bus.

    Also says which switches have no impedance of their own.
    """
    work = copy.deepcopy(net)
    joins = ~(work.switch.z_ohm.to_numpy(float) > 0)
    work.switch["z_ohm"] = np.where(joins, 1.0, work.switch.z_ohm)
    # Without this column pandapower writes a placeholder for the ratings.
    for kind in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" not in work[kind]:
            work[kind]["max_loading_percent"] = 100.0
    return work, joins


def _convert(net: Any) -> dict[str, Any]:
    """The steps of `runpp` ahead of its solver, with its defaults and the net's own options."""
    from pandapower import runpp
    from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError("the net has no ext_grid or slack gen in service")
    parameters = inspect.signature(runpp).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
    # numba would spend seconds compiling what is used once.
    _init_runpp_options(net, **defaults, numba=False, lightsim2grid=False, passed_parameters={})
    _add_auxiliary_elements(net)
    lookups = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    net._pd2ppc_lookups = {name: np.array([], np.int64) for name in lookups}
    return _pd2ppc(net)[0]


def _buses(net: Any, bus: Floats) -> Buses:
    from pandapower.pypower import idx_bus as at

    added = len(bus) - len(net.bus)
    index = net.bus.index.to_numpy(np.int64)

    def limit(name: str, default: float) -> Floats:
        given = net.bus.reindex(columns=[name])[name].to_numpy(float)
        given = np.concatenate([given, np.full(added, np.nan)])
        return np.where(np.isnan(given), default, given)

    names = np.where(net.bus.name.isna(), "", net.bus.name.to_numpy(np.str_))
    # pandapower's zones are labels of any type.
    zones = net.bus.zone.factorize()[0] + 1
    return Buses(
        number=np.concatenate([index, index.max() + 1 + np.arange(added)]),
        type=bus[:, at.BUS_TYPE].astype(np.int8),
        pd=bus[:, at.PD],
        qd=bus[:, at.QD],
        gs=bus[:, at.GS],
        bs=bus[:, at.BS],
        area=np.ones(len(bus), np.int32),
        vm=bus[:, at.VM],
        va=bus[:, at.VA],
        base_kv=bus[:, at.BASE_KV],
        zone=np.pad(zones, (0, added)),
        vmax=limit("max_vm_pu", np.inf),
        vmin=limit("min_vm_pu", 0),
        name=np.concatenate([names, np.full(added, "")]),
        auxiliary=np.arange(len(bus)) >= len(index),
    )


def _split_loads(buses: Buses, net: Any) -> None:
    """Apply pandapower's constant-current and -impedance shares, alike at buses that it fuses."""
    from pandapower.pypower import idx_bus as at

    bus = _convert(net)["bus"][net._pd2ppc_lookups["bus"][net.bus.index]]
    shares = np.pad(bus, ((0, len(buses) - len(bus)), (0, 0))).T
    buses.pd_current, buses.pd_admittance = buses.pd * shares[[at.CID_P, at.CZD_P]]
    buses.qd_current, buses.qd_admittance = buses.qd * shares[[at.CID_Q, at.CZD_Q]]
    buses.pd = buses.pd * (1 - shares[at.CID_P] - shares[at.CZD_P])
    buses.qd = buses.qd * (1 - shares[at.CID_Q] - shares[at.CZD_Q])


def _units(net: Any, gen: Floats, row_of: Rows, own_gens: int) -> Units:
    """The external grids, generators, DC line ends and xwards that are in service."""
    from pandapower.pypower import idx_gen as at

    labels = {kind: _labels(kind, net[kind].index) for kind in net._gen_order}
    if "gen" in labels:  # pandapower appends two gens for each DC line
        ends = _labels("dcline", net.dcline.index.repeat(2))
        labels["gen"] = np.concatenate([labels["gen"][:own_gens], ends])
    names = np.concatenate([labels[kind][net._is_elements[kind]] for kind in labels])
    is_grid = np.char.startswith(names, "ext_grid")

    def limit(column: int, sign: int) -> Floats:
        unlimited = is_grid | (sign * gen[:, column] >= net._options["q_lim_default"])
        return np.where(unlimited, sign * np.inf, gen[:, column])

    return Units(
        bus=row_of[gen[:, at.GEN_BUS].astype(np.int64)],
        pg=gen[:, at.PG],
        qg=gen[:, at.QG],
        qmax=limit(at.QMAX, 1),
        qmin=limit(at.QMIN, -1),
        vg=gen[:, at.VG],
        mbase=np.nan_to_num(gen[:, at.MBASE], nan=net.sn_mva),
        in_service=gen[:, at.GEN_STATUS] > 0,
        pmax=limit(at.PMAX, 1),
        pmin=limit(at.PMIN, -1),
        name=names,
        converter=np.char.startswith(names, "dcline"),
        participation=np.nan_to_num(gen[:, at.SL_FAC]),
    )


def _branches(net: Any, branch: Floats, row_of: Rows, joins: Flags) -> Branches:
    from pandapower.pypower import idx_brch as at

    closed = np.asarray(net._impedance_bb_switches, np.bool_)
    labels = [np.array([], np.str_)]
    for kind, (start, end) in net._pd2ppc_lookups["branch"].items():
        index = net[kind].index[closed] if kind == "switch" else net[kind].index
        # Three-winding transformers come as all hv legs, then all mv legs, then all lv legs.
        labels.append(np.resize(_labels(kind, index), end - start))
        if kind == "switch":
            branch[start + np.flatnonzero(joins[closed]), at.BR_R : at.BR_X + 1] = 0
    names = np.concatenate(labels)
    in_service = branch[:, at.BR_STATUS] > 0
    asymmetric = in_service & branch[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=1)
    if asymmetric.any():
        raise InputError(
            f"{names[asymmetric][0]} differs in its two directions, which cannot be modelled"
        )

    # pandapower's conductance, the iron loss, lies inside the ratio; ours stands at the bus.
    ratio, g = branch[:, at.TAP], branch[:, at.BR_G]
    rating = np.nan_to_num(branch[:, at.RATE_A]) * ~np.char.startswith(names, "switch")
    return Branches(
        from_bus=row_of[branch[:, at.F_BUS].astype(np.int64)],
        to_bus=row_of[branch[:, at.T_BUS].astype(np.int64)],
        r=branch[:, at.BR_R],
        x=branch[:, at.BR_X],
        b=branch[:, at.BR_B],
        rate_a=rating * ~np.char.startswith(names, "xward"),
        rate_b=np.zeros(len(branch)),
        rate_c=np.zeros(len(branch)),
        ratio=np.where(np.char.startswith(names, "trafo"), ratio, 0),
        shift=branch[:, at.SHIFT],
        in_service=in_service,
        name=names,
        shunt_from=(g / 2 / ratio**2).astype(np.complex128),
        shunt_to=(g + branch[:, at.BR_G_ASYM]) / 2 + 0.5j * branch[:, at.BR_B_ASYM].astype(complex),
    )


def _labels(kind: str, index: Ints) -> Texts:
    return np.char.add(f"{kind} ", np.asarray(index, np.int64).astype(np.str_))


def _warnings(net: Any, buses: Buses) -> list[str]:
    warnings = []
    cut_off = net.bus.index[net.bus.in_service & (buses.type[: len(net.bus)] == ISOLATED)]
    if len(cut_off):
        loads = net.load[net.load.in_service & net.load.bus.isin(cut_off)]
        warnings.append(
            f"{len(cut_off)} of the net's buses (first: {cut_off[0]}) reach no ext_grid or slack"
            f" gen: {(loads.p_mw * loads.scaling).sum():g} MW of load has no supply."
        )
    if net.controller.in_service.any():
        warnings.append("The net's controllers are not run; their devices stay as stored.")
    if net._options["tdpf"]:
        warnings.append("Line resistances do not follow the loading (option tdpf).")
    return warnings
