"""`nks generate`."""

from pathlib import Path

import click

from nks.cli.common import progress
from nks.errors import InputError


@click.command()
@click.argument("case", required=False)
@click.option("--out", required=True, metavar="FILE", help="A .npz, .m or .mat file.")
@click.option("--doublings", type=click.IntRange(0), metavar="K", help="Make 2^K copies of CASE.")
@click.option("--buses", type=int, metavar="N", help="In place of CASE: a new grid of N buses.")
@click.option("--ties", default=8, show_default=True, help="Ties in the first doubling.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Random seed.")
@click.option(
    "--variation",
    default=0.02,
    show_default=True,
    help="How much loads differ between copies. With 0, the stored voltages are the answer.",
)
def command(
    case: str | None,
    out: str,
    doublings: int | None,
    buses: int | None,
    ties: int,
    seed: int,
    variation: float,
) -> None:
    """Write a large grid: CASE doubled K times, or one that needs no data file."""
    import nks_cases
    from nks.parallel import Ranks, world
    from nks.result import CASE_SUFFIXES
    from nks.solver import solve
    from nks_cases.synthetic import doubled, synthetic_grid

    if (case is None) == (buses is None) or (case is not None and doublings is None):
        raise click.UsageError("give CASE and --doublings, or else --buses")
    if Path(out).suffix.lower() not in CASE_SUFFIXES:
        raise InputError(f"the name must end in {', '.join(CASE_SUFFIXES)}", out)

    def generate() -> str:
        with progress() as report:
            network = nks_cases.read(case) if case else synthetic_grid(buses or 0, seed=seed)
            if doublings is not None:
                solved = solve(network, comm=Ranks(), controls="none", progress=report).network
                solved.branches.more = None
                report("doubling")
                network = doubled(solved, doublings, ties=ties, seed=seed, variation=variation)
            report(f"writing {out}")
            warnings = nks_cases.write(network, out)
        sizes = f"{len(network.buses):,} buses, {len(network.branches):,} branches"
        return "\n".join([f"{out}: {sizes}", *(f"warning: {text}" for text in warnings)])

    click.echo(world().from_first(generate))
