"""`contingency`: the base case, then each rank's share of the outages."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nks.analyses.contingency.limits import Limits
from nks.analyses.contingency.ranking import Contingencies, Judged
from nks.analyses.contingency.selection import Outages, select
from nks.analyses.contingency.solving import OutageSolver, solve_anew
from nks.case import Guess, PreparedCase
from nks.grid.loading import CaseSource
from nks.launch import one_blas_thread
from nks.model.admittance import closed_branches
from nks.options import Options
from nks.parallel import Ranks, ranks_of
from nks.progress import Reporter
from nks.result import Result, checked
from nks_cases.reading import Source

#: Whoever sets one of these asks for a way of solving, and gets it for every outage.
_HOW_TO_SOLVE = (
    *("method", "icnm_steps", "max_iterations", "subdomains", "partition", "overlap", "coarse"),
    *("krylov", "forcing"),
)


def contingency(
    case: Source,
    outages: Outages | None = None,
    *,
    start: Guess = "auto",
    comm: Any = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Contingencies:
    """Take out one branch at a time, solve, and rank what breaks a limit. Collective.

    Each rank holds the whole case and solves a share of the outages; all get the whole answer.

    Args:
        case: Whatever `read` takes.
        outages: Names such as "4-5" or "4-5:2" (the second circuit), in a list, a string or a
            file; or rows of a result's `branch` table. Default: every branch in service.
        start: The base case's. The outages start from its solution.
        comm: An mpi4py communicator. Default: all ranks of the job.
        progress: Called with a line of text before each of this rank's outages.
        options: Those of `solve`.

    Raises:
        InputError: If the case, an outage or an option cannot be used.
        NotSolved: If the base case is not solved. An outage that fails is only marked.
    """
    began, ranks = time.perf_counter(), ranks_of(comm)
    settings = Options.from_keywords(options)
    network = ranks.from_first(settings.settings(CaseSource, case=case).read)
    settings, say = replace(settings, control_data=None), Reporter(progress)  # it is in the network
    with ranks.together(), PreparedCase(network, settings, Ranks(), progress=say) as prepared:
        record, system = prepared.solve(start), prepared.system
        base, grid = checked(Result(record)), system.grid
    closed = closed_branches(grid, network.branches)
    branches = ranks.from_first(lambda: select(network, closed, outages))
    limits = Limits(record.solution)
    ready = time.perf_counter()

    judged = []
    with ranks.together(), one_blas_thread():
        plain = _plain(settings, base) and not prepared.control_names
        quick = OutageSolver(system, base) if plain else None
        # Hard outages lie side by side in a file, so the ranks take turns.
        for k in range(ranks.rank, len(branches), ranks.size):
            say(f"outage {k + 1:,} of {len(branches):,}")
            branch = int(branches[k])
            found = quick.solve(branch) if quick else None
            state = found or solve_anew(network, branch, base, grid.part.topology, settings)
            judged.append(Judged(branch, *limits.judge(state), found is None, state.warnings))
    judged = [outage for share in ranks.each(judged) for outage in share]
    base_seconds, outage_seconds = ranks.max((ready - began, time.perf_counter() - ready))
    seconds = {"base": float(base_seconds), "outages": float(outage_seconds)}
    return Contingencies(base, record.solution.network, limits.of_base(), judged, ranks, seconds)


def _plain(settings: Options, base: Result) -> bool:
    """Whether the way of solving is left open, and exact factors suit the grid."""
    exact = base.summary["choices"]["local_solver"] == "lu"
    return exact and not settings.given(_HOW_TO_SOLVE) and not settings.petsc_options
