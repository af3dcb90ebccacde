"""Ranks, subdomains and grid size, each run as a process of its own."""

import statistics
from collections.abc import Iterator
from typing import Any

from measure import FOLDER, Row, at_least, at_most, doubled, python, solved

#: What one rank may try, so that two are measured against its best.
ONE_RANK = ((), ("--drop-tol", "3e-4"), ("--drop-tol", "2e-3"), ("--fill", "24"))


def _same_answer(summaries: list[dict[str, Any]]) -> None:
    """Each has passed the solver's check by branch flows; this shows it is the same solution."""
    for key in ("losses_mw", "generation_mw"):
        values = [summary[key] for summary in summaries]
        assert max(values) - min(values) < 1e-7 * max(values)


def two_ranks(repeats: int) -> Iterator[Row]:
    for copies in (32, 128):
        grid = doubled(copies)
        choices = [*ONE_RANK, ("--local-solver", "lu")] if copies <= 32 else ONE_RANK
        runs = [(2, ()), *((1, flags) for flags in choices)]
        rounds = [[solved(grid, *flags, ranks=n) for n, flags in runs] for _ in range(repeats)]
        _same_answer(rounds[0])
        two, *ones = (
            statistics.median(summary["seconds"]["solve"] for summary in same)
            for same in zip(*rounds, strict=True)
        )
        best = " ".join(choices[ones.index(min(ones))]) or "defaults"
        detail = f"{two:.2f} s against {min(ones):.2f} s ({best}; defaults {ones[0]:.2f} s)"
        yield at_least(f"solve phase, 2 ranks against 1, × {copies}", detail, min(ones) / two, 1.5)


def subdomains(repeats: int) -> Iterator[Row]:
    import nks

    network = nks.read("case_ACTIVSg70k")
    for coarse in ("auto", "aggregate", "none"):
        counts = [
            nks.solve(network, subdomains=count, coarse=coarse).summary["linear_iterations"]
            for count in (2, 8, 32, 128)
        ]
        work = f"GMRES iterations, ACTIVSg70k, 2 to 128 subdomains, `--coarse {coarse}`"
        row = at_most(work, ", ".join(map(str, counts)), max(counts) / counts[0], 2)
        yield row if coarse == "auto" else Row(row.work, row.detail, row.figure)


def _whole_run(copies: int, ranks: int) -> tuple[str, float]:
    summary = solved(doubled(copies), "--start", "estimate", ranks=ranks)
    assert not summary["warnings"]
    # The loads vary little, so each copy has about the losses of the original.
    assert abs(summary["losses_mw"] / copies - solved("case9241pegase")["losses_mw"]) < 1
    memory, seconds = sum(summary["peak_memory_mb"]), sum(summary["seconds"].values())
    detail = f"solved in {seconds:.0f} s, {summary['linear_iterations']} GMRES iterations"
    return f"{detail}, {memory / 1e3:.2f} GB", memory * 1e6 / summary["buses"]


def memory(repeats: int) -> Iterator[Row]:
    detail, per_bus = _whole_run(256, ranks=2)
    work = "× 256, 2 ranks, from the estimate"
    yield Row(work, detail, f"{per_bus:,.0f} B a bus", "< 2,000", per_bus < 2000)

    grid, saved = doubled(128), FOLDER / "pegase128-4.npz"
    python("-m", "nks", "partition", grid, "--subdomains", 4, "--out", saved)
    # One rank gets the better of the saved partition and none.
    runs = [solved(grid, "--partition", saved, ranks=n) for n in (4, 1)] + [solved(grid)]
    _same_answer(runs)
    four, *ones = (max(summary["peak_memory_mb"]) for summary in runs)
    work = "largest rank's peak, × 128, saved partition, 4 ranks against 1"
    yield at_most(work, f"{four:,.0f} MB against {min(ones):,.0f} MB", four / min(ones), 0.45)


#: Prints the seconds of a first solve, and the peak MB before and after it, once all is loaded.
_PER_BUS = """
import sys, time, nks
nks.solve("example300", drop_tol=1e-3)
idle = nks.solve("example300").summary["peak_memory_mb"][0]
network = nks.read(sys.argv[1])
began = time.perf_counter()
summary = nks.solve(network).summary
print(time.perf_counter() - began, summary["peak_memory_mb"][0], idle)
"""


def per_bus(repeats: int) -> Iterator[Row]:
    def measured(copies: int) -> list[float]:
        seconds, peak, idle = map(float, python("-c", _PER_BUS, doubled(copies)).split())
        return [1e6 * value / (9241 * copies) for value in (seconds, peak - idle)]

    rounds = [measured(8) + measured(128) for _ in range(repeats)]
    time8, memory8, time128, memory128 = map(statistics.median, zip(*rounds, strict=True))
    detail = f"{time8:.2f} to {time128:.2f} µs"
    yield at_most("time a bus, first solve, × 8 to × 128", detail, time128 / time8, 3)
    detail = f"{memory8:,.0f} to {memory128:,.0f} B, above the idle process"
    yield at_most("memory a bus, × 8 to × 128", detail, memory128 / memory8, 1.2)


def largest(repeats: int) -> Iterator[Row]:
    detail, per_bus = _whole_run(1024, ranks=2)
    total = per_bus * 9241 * 1024 / 1e9
    yield Row("× 1024, 2 ranks, from the estimate", detail, f"{total:.1f} GB", "≤ 20", total <= 20)
