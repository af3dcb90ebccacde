"""One rank against lightsim2grid with KLU, and pandapower: the same start and tolerance."""

import logging
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_matpower
from measure import Row, at_least, at_most, doubled, medians, python, timed

import nks
from nks_cases.matpower.encode import encode

TOLERANCE = 1e-8
CASES = ("case9241pegase", "case_ACTIVSg25k", "case_ACTIVSg70k")


def tables(network: nks.Network) -> dict[str, Any]:
    case = encode(network)[0]
    return {"baseMVA": network.base_mva, **{name: case[name] for name in ("bus", "gen", "branch")}}


class Race:
    """Timed solves of one case from its stored voltages, each checked against the first of ours."""

    def __init__(self, case: Any) -> None:
        self.network = nks.read(case)
        self.solver = nks.Solver(self.network)
        result = self.solver.solve()
        assert result.summary["choices"]["start"] == "case"
        self.answer = result.vm_pu * np.exp(1j * np.radians(result.va_deg))
        self.start = self.network.buses.vm * np.exp(1j * np.radians(self.network.buses.va))
        self.unsolved = init_from_matpower(tables(self.network))
        self.unsolved.change_algorithm(AlgorithmType.NRSing_KLU)

    def _check(self, v: Any) -> None:
        # The peer may turn all angles alike.
        turned = v * np.exp(1j * np.angle(self.answer[0] / v[0]))
        assert np.abs(turned - self.answer).max() < 1e-6

    def ours(self, solve: Callable[[], nks.Result]) -> float:
        seconds, result = timed(solve)
        self._check(result.vm_pu * np.exp(1j * np.radians(result.va_deg)))
        return seconds

    def peer(self, grid: Any) -> float:
        start = self.start.copy()
        # Its tolerance is in MVA.
        seconds, v = timed(lambda: grid.ac_pf(start, 30, TOLERANCE * self.network.base_mva))
        self._check(v)
        return seconds

    def first(self, repeats: int) -> dict[str, float]:
        return medians(
            repeats,
            ours=lambda: self.ours(lambda: nks.solve(self.network)),
            peer=lambda: self.peer(self.unsolved.copy()),
        )

    def repeat(self, repeats: int) -> dict[str, float]:
        grid = self.unsolved.copy()
        self.peer(grid)
        return medians(
            repeats, ours=lambda: self.ours(self.solver.solve), peer=lambda: self.peer(grid)
        )

    def pandapower(self, repeats: int) -> dict[str, float]:
        import pandapower
        from pandapower.converter.pypower import from_ppc

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        case, buses = tables(self.network), self.network.buses
        # Its converter would turn transformers around, and let a stopped unit hide a running one.
        case["bus"][:, 9], case["gen"] = 100, case["gen"][self.network.units.in_service]
        net = from_ppc(case)
        start = {"init_vm_pu": buses.vm, "init_va_degree": buses.va}

        def run() -> None:
            pandapower.runpp(
                net, tolerance_mva=TOLERANCE, lightsim2grid=False, trafo_model="pi", **start
            )

        run()
        times = medians(
            repeats,
            ours=lambda: self.ours(lambda: nks.solve(self.network)),
            peer=lambda: timed(run)[0],
        )
        self._check(
            net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
        )
        return times


def _detail(times: dict[str, float]) -> str:
    return f"{1e3 * times['ours']:,.1f} ms against {1e3 * times['peer']:,.1f} ms"


def _speed(work: str, times: dict[str, float], target: float) -> Row:
    return at_least(work, _detail(times), times["peer"] / times["ours"], target)


def against_peers(repeats: int) -> Iterator[Row]:
    warnings.simplefilter("ignore")
    for case in CASES:
        race = Race(case)
        yield _speed(f"repeat solve, {case}", race.repeat(5 * repeats), 2)
        yield _speed(f"first solve, {case}", race.first(5 * repeats), 1.5)
        times = race.pandapower(repeats)
        ratio = times["peer"] / times["ours"]
        yield Row(f"first solve against pandapower, {case}", _detail(times), f"{ratio:.1f}×")
    yield _speed("first solve, × 32", Race(doubled(32)).first(repeats), 3)


def start_up(repeats: int) -> Iterator[Row]:
    runs = {
        "ours": lambda: timed(lambda: python("-m", "nks", "solve", "case118"))[0],
        "peer": lambda: timed(lambda: python("-c", "import pandapower"))[0],
    }
    medians(1, **runs)  # fills the caches
    yield _speed("`nks solve case118` against `import pandapower`", medians(repeats, **runs), 1)


def verdict(repeats: int) -> Iterator[Row]:
    for case in ("case_ACTIVSg10k", "case9241pegase"):
        network = nks.read(case)
        ordinary = nks.Solver(network)
        limit = 3 * nks.solve(network, scale=3, check=False).loadability
        for factor in (1.01, 1.5):
            overloaded = nks.Solver(network, scale=factor * limit)

            def refuse(solver: nks.Solver = overloaded) -> float:
                seconds, result = timed(lambda: solver.solve(check=False))
                assert result.status == "no_solution"
                return seconds

            times = medians(repeats, ours=refuse, peer=lambda s=ordinary: timed(s.solve)[0])
            work = f"verdict against a repeat solve, {case} at {factor} of its limit"
            yield at_most(work, _detail(times), times["ours"] / times["peer"], 40)
