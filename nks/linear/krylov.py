"""PETSc's Krylov solvers, with a preconditioner that is strengthened when they stall."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from nks.linear import policy
from nks.linear.base import SINGULAR, Breakdown, Work
from nks.linear.incomplete import Strength
from nks.linear.matrix import Matrix
from nks.linear.operators import Operators
from nks.linear.policy import LinearSettings
from nks.linear.preconditioner import Builder
from nks.parallel.petsc import petsc
from nks_cases.table import Floats

#: QMR is the transpose-free variant of Freund.
_KSP_TYPES = {"bicgstab": "bcgs", "qmr": "tfqmr"}
#: With one of these the user, and not the plan, says what the preconditioner is.
_OVERRIDING = ("pc_type", "pc_asm_overlap", "sub_pc_type", "sub_pc_factor_levels")
#: Options that look at the matrix, or replace the PC, need its entries.
_NEED_ENTRIES = ("mat_", "pc_", "npc_", "snes_test", "ksp_view_mat", "ksp_view_pmat")


class KrylovSolver:
    """Sets up and runs a KSP. See `LinearSolver` for the methods that have no docstring.

    `unforced` suspends whatever else sets the KSP's tolerance, as Eisenstat–Walker forcing does.
    """

    def __init__(
        self,
        ksp: Any,
        operators: Operators,
        settings: LinearSettings,
        strength: Strength,
        unforced: Callable[[], contextlib.AbstractContextManager[None]],
    ) -> None:
        self.ksp, self._operators, self._settings = ksp, operators, settings
        self._unforced, users = unforced, operators.options.users
        self._overrides = " ".join(f"-{key} {users[key]}" for key in _OVERRIDING if key in users)
        self._assembles = any(key.startswith(_NEED_ENTRIES) for key in users)
        self._builder, self._strengthened = Builder(operators, strength), 0
        self.plan, self._preconditioner = self._builder.first(settings)
        #: The Mat to multiply by, and the one to build the PC from.
        self.matrices = (
            operators.assembled if self._assembles else operators.shell,
            operators.assembled if self._assembles or self.plan.schwarz else operators.shell,
        )
        ksp.setType(_KSP_TYPES.get(settings.krylov, settings.krylov))
        ksp.setPCSide(petsc().PC.Side.RIGHT)  # so that a tolerance bounds the true residual
        self._attach()

    def _attach(self) -> None:
        restart, limit = policy.krylov_limits(self.plan, self._stronger())
        self.ksp.setPC(self._preconditioner.pc)
        self.ksp.setOperators(*self.matrices)
        self.ksp.setGMRESRestart(restart)
        self.ksp.setTolerances(max_it=limit)
        may_lag = self._settings.local_solver == "auto" and not self._assembles
        self.lag = policy.Lag(self._preconditioner.price if may_lag else 0.0)
        self._has_factors = self._factored = self._lagging = False

    def _stronger(self, broke_down: bool = False) -> policy.Plan | None:
        return None if self._overrides else policy.stronger(self.plan, self._settings, broke_down)

    def use(self, matrix: Matrix) -> None:
        self._operators.matrix, self._factored = matrix, False

    def keep_factors(self) -> None:
        """Let the last matrix's factors precondition the present one."""
        self._factored = self._lagging = True

    def prepare(self, work: Work, transpose: bool = False) -> None:
        """Get the KSP ready for a solve.

        With new exact factors it starts from their solution, so that GMRES has only to check it.
        Found as an iterate, that would cost a second pass through the factors. It counts as one.
        """
        if not self._factored:
            if self._assembles:
                self._operators.assemble()
            self._preconditioner.factor(self._operators.matrix)
            work.factorizations += 1
            self._has_factors, self._factored, self._lagging = True, True, False
        direct = self.plan.exact and not (self._lagging or transpose)
        self.ksp.setInitialGuessKnoll(direct)
        self.ksp.setInitialGuessNonzero(False)  # which that option leaves on
        work.linear_iterations += direct

    def recover(self) -> None:
        """After a failed solve, refactor or strengthen; Breakdown if neither is left."""
        ksp, self._factored = self.ksp, False
        self.lag.forget()
        if self._lagging:
            return
        stalled = ksp.getConvergedReason() == ksp.ConvergedReason.DIVERGED_MAX_IT
        if (plan := self._stronger(broke_down=not stalled)) is None:
            how = f"{ksp.getType()} {'stalls' if stalled else 'breaks down'}"
            raise Breakdown(
                SINGULAR if self.plan.exact else f"stopped, as {how} with this preconditioner"
            )
        # The old factors and the Krylov basis go first, as each is as large as the new factors.
        ksp.reset()
        ksp.setPC(placeholder := self._operators.new_pc())
        self._preconditioner.destroy()
        del self._preconditioner
        self.plan, self._preconditioner = plan, self._builder.build(plan)
        self._strengthened += 1
        self._attach()
        placeholder.destroy()
        with self._operators.options.blamed():
            ksp.setFromOptions()

    def solve(self, b: Floats, rtol: float, transpose: bool, work: Work) -> Floats:
        while (x := self._solve_once(b, rtol, transpose, work)) is None:
            self.recover()
        return x

    def _solve_once(self, b: Floats, rtol: float, transpose: bool, work: Work) -> Floats | None:
        self.prepare(work, transpose)
        x, ksp = np.empty(len(b)), self.ksp
        vectors = [self._operators.around(array) for array in (b, x)]
        tolerances = ksp.getTolerances()
        ksp.setTolerances(rtol=policy.bounded(rtol, vectors[0].norm()), atol=0.0)
        try:
            with self._unforced(), self._operators.options.blamed():
                (ksp.solveTranspose if transpose else ksp.solve)(*vectors)
        finally:
            ksp.setTolerances(*tolerances)
            for vector in vectors:
                vector.destroy()
        work.linear_iterations += ksp.getIterationNumber()
        return x if ksp.getConvergedReason() > 0 else None

    def negative_pivots(self) -> int | None:
        return self._preconditioner.negative_pivots() if self._factored else None

    def choices(self) -> dict[str, Any]:
        chosen = {"krylov": self.ksp.getType(), "forcing": self._settings.forcing}
        chosen |= self.plan.choices() | {"strengthened": self._strengthened}
        if self._overrides:
            chosen["overridden_by"] = self._overrides
        if self._has_factors:
            chosen["factor_nonzeros"] = 4 * self._preconditioner.entries()
        return chosen

    def destroy(self) -> None:
        self.ksp.destroy()
        self._preconditioner.destroy()
        del self._preconditioner
