"""The two engines: PETSc on any number of ranks, and the embedded one for a bare install."""

from nks.errors import InputError
from nks.options import Options
from nks.parallel import petsc

_PETSC_ONLY = (
    "subdomains",
    "partition",
    "overlap",
    "coarse",
    "fill",
    "drop_tol",
    "krylov",
    "forcing",
)


def choose_engine(options: Options, ranks: int) -> str:
    """The engine's name, once it is known to be able to do what is asked."""
    if options.engine != "embedded" and petsc.start(options.petsc_options):
        return "petsc"
    needs = [f"--{flag}" for flag in options.given(_PETSC_ONLY)]
    if options.subdomains == 1:
        needs.remove("--subdomains")
    for needed, what in (
        (options.engine == "petsc", "--engine petsc"),
        (ranks > 1, f"{ranks} ranks"),
        (options.local_solver in ("ilu", "ilut"), f"--local-solver {options.local_solver}"),
        (options.ordering == "qmd", "--ordering qmd"),
        (options.petsc_options, "PETSc options"),
    ):
        if needed:
            needs.append(what)
    if not needs:
        return "embedded"
    reason = (
        "the embedded engine is a direct solver in one process. Leave out --engine embedded"
        if options.engine == "embedded"
        else f"petsc4py does not import ({petsc.failure()})"
    )
    raise InputError(f"PETSc is needed for {', '.join(needs)}, but {reason}. {petsc.HOW_TO_GET}")
