"""The PETSc options that the engine cannot simply pass on, and what it does with them instead."""

from typing import Any

from nks.errors import InputError
from nks.parallel.petsc import SolverOptions

JUDGED = "nks judges convergence itself, by --tol"
_OWN_JACOBIAN = "the preconditioner is built from nks's own Jacobian. Try -snes_mf_operator"
_AFRESH = "every solve begins afresh"
_REFUSED = {
    "snes_convergence_test": JUDGED,
    "snes_norm_schedule": JUDGED,
    "snes_fd": _OWN_JACOBIAN,
    "snes_fd_color": _OWN_JACOBIAN,
    "snes_mf": _OWN_JACOBIAN,
    "snes_grid_sequence": "a power grid has no finer grid",
    "snes_lag_jacobian_persists": _AFRESH,
    "snes_lag_preconditioner_persists": _AFRESH,
    "snes_linesearch_precheck_picard": "nks takes its ICNM steps in the pre-check",
    "ksp_initial_guess_nonzero": "nks has no guess of a Newton step to give",
    "ksp_reuse_preconditioner": "a SNES decides that itself. Use -snes_lag_preconditioner",
    "mat_block_size": "each bus has a block of 2, its angle and its magnitude",
}
#: Only PETSc's own convergence test looks at these.
_WITHOUT_EFFECT = (
    *("snes_rtol", "snes_atol", "snes_stol"),
    *("snes_divergence_tolerance", "snes_force_iteration"),
)
_NEEDS_MESH = "it needs a DM that describes a mesh, and nks has none"
_REFUSED_TYPES = {
    **dict.fromkeys(("nasm", "aspin", "patch", "fas"), _NEEDS_MESH),
    **dict.fromkeys(("vinewtonrsls", "vinewtonssls"), "nks sets no bounds on the unknowns"),
    "ms": "it is a smoother, which never tests for convergence",
    "composite": "its parts would not get the Jacobian. Combine types with -npc_snes_type",
    "shell": "it needs a solver written in C",
    "ksptransposeonly": "a step with the transposed Jacobian does not solve a power flow",
}


def check_options(options: SolverOptions) -> None:
    """Refuse, with the reason, what would break the solve or be lost."""
    for key, value in options.users.items():
        if key in _REFUSED and value.lower() not in ("0", "false", "no", "off"):
            raise InputError(f"-{key} cannot be used: {_REFUSED[key]}")
        if key == "snes_type" or (key.endswith("snes_type") and value != "ms"):
            check_type(value)


def check_type(name: str) -> None:
    if name in _REFUSED_TYPES:
        raise InputError(f"SNES type {name} cannot be used: {_REFUSED_TYPES[name]}")


def idle_options(options: SolverOptions, snes_ran: bool) -> list[str]:
    """Warnings of the options that changed nothing. Collective."""
    unread = options.unread()
    inert = [key for key in options.users if key in _WITHOUT_EFFECT]
    bypassed = [
        key
        for key in options.users
        if key.startswith(("snes_", "npc_")) and not (snes_ran or key in unread + inert)
    ]
    return [
        sentence.format(", ".join(f"-{key}" for key in keys))
        for keys, sentence in (
            (unread, "PETSc did not use {}: is it spelt right?"),
            (inert, f"{{}} had no effect: {JUDGED}."),
            (bypassed, "{} had no effect: this method does not run in PETSc's SNES."),
        )
        if keys
    ]


class Every:
    """The schedule of `-snes_lag_jacobian` or `-snes_lag_preconditioner`.

    The engine keeps it, because PETSc does not see our factorizations, and because PETSc's own
    schedule would run on from one solve into the next.
    """

    def __init__(self, options: SolverOptions, key: str) -> None:
        value = options.take(key)
        self.given = value is not None
        try:
            self._steps = 1 if value is None else int(value)
        except ValueError:
            self._steps = 0
        if self._steps == 0 or self._steps < -2:
            raise InputError(f"-{key} must be a number of steps, or -1 for never, not {value!r}")

    def is_due(self, step: int) -> bool:
        return step == 0 or (self._steps > 0 and step % self._steps == 0)


def steered(snes: Any) -> dict[str, Any]:
    """The settings that the engine changes as it goes, or relies on, as they stand now."""
    ksp = snes.getKSP()
    rtol, _, _, max_it = ksp.getTolerances()
    # petsc4py 3.18 gives no access to the line search, so its users cannot have changed that.
    searches = snes.getType() == "newtonls" and hasattr(snes, "getLineSearch")
    return {
        "type": snes.getType(),
        "line search": snes.getLineSearch().getType() if searches else None,
        "convergence test": snes.getConvergenceTest(),
        "tolerances": snes.getTolerances()[:3],
        "Eisenstat-Walker": snes.getParamsEW(),
        "KSP type": ksp.getType(),
        "rtol": rtol,
        "max_it": max_it,
        "Knoll": ksp.getInitialGuessKnoll(),
        "PC": (ksp.getPC().handle, ksp.getPC().getType()),
    }
