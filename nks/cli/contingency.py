"""`nks contingency`."""

from pathlib import Path
from typing import Any

import click

from nks.cli.common import (
    REPEATABLE,
    check_folder,
    check_writable,
    petsc_options,
    progress,
    reserve_standard_output,
    solver_flags,
)

_FILES = ("summary.json", "outages.csv", "violations.csv", "base_violations.csv")


@click.command()
@click.argument("case")
@click.option(
    "--outages",
    metavar="LIST|FILE",
    help="Branches as FROM-TO or FROM-TO:CIRCUIT, like 1-2,4-5:2. Default: all in service.",
    **REPEATABLE,
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, writable=True),
    metavar="DIR",
    callback=check_folder,
    help="A folder for the tables and the summary.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@solver_flags()
def command(case: str, outages: str | None, out: str | None, as_json: bool, **options: Any) -> int:
    """Take out one branch of CASE at a time, and rank the violations.

    Under mpiexec the ranks share the outages.

    Exit status: 0 once every outage has a verdict, 2 bad input, and 1 or 3 if the base case does
    not converge or has no solution.
    """
    from nks.analyses.contingency.analysis import contingency
    from nks.errors import NotSolved
    from nks.output.folder import to_json
    from nks.parallel import world

    if out is not None:
        check_writable(*(Path(out, name) for name in _FILES))
    say = reserve_standard_output() if as_json else click.echo
    with progress() as report:
        options |= {"petsc_options": petsc_options(), "progress": report}
        try:
            found = contingency(case, outages, **options)
        except NotSolved as error:
            say(to_json(error.result.summary) if as_json else f"base case {error.result}")
            raise
    try:
        if out is not None:
            world().from_first(lambda: found.write(out))
    finally:
        say(to_json(found.summary) if as_json else str(found))
    return 0
