"""`nks compile`."""

import click

from nks.cli.common import progress
from nks.errors import InputError
from nks.launch import launched_ranks


@click.command()
def command() -> None:
    """Compile every kernel into the cache, so that the ranks of a large job need not.

    Run it as one process, on the kind of processor that the job will have. NUMBA_CACHE_DIR
    chooses the cache's folder.
    """
    if launched_ranks() > 1:
        raise InputError("one process compiles for all: start it without a launcher, or with -n 1")
    from nks import jit
    from nks.analyses.precompile import compile_kernels
    from nks.parallel import petsc

    folder = jit.cache_folder()
    with progress() as report:
        compile_kernels(report)
    click.echo(f"The compiled kernels are in {folder}.")
    if not petsc.start():
        click.echo("warning: petsc4py does not import, so only the embedded engine's are there.")
