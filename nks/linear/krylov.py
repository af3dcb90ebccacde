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
from nks.parallel.profiling import FACTORIZATION, logged
from nks_cases.table import Floats

#: QMR is the transpose-free variant of Freund.
_KSP_TYPES = {"bicgstab": "bcgs", "qmr": "tfqmr"}
#: With one of these the user, and not the plan, says what the preconditioner is.
_OVERRIDING = ("pc_type", "pc_asm_overlap", "sub_pc_type", "sub_pc_factor_levels")
#: Options that look at the matrix, or replace the PC, need its entries.
_NEED_ENTRIES = ("mat_", "pc_", "npc_", "snes_test", "ksp_view_mat", "ksp_view_pmat")
#: The Krylov iterations that a user's PC gets, as there is no stronger one to turn to.
_UNAIDED_LIMIT = 2000
#: Direct solves that fall short of a tolerance after this many refinements are not direct.
_REFINEMENTS = 4


class KrylovSolver:
    """Sets up and runs a KSP. See `LinearSolver` for the methods that have no docstring.

    `unforced` suspends whatever else sets the KSP's tolerance, as Eisenstat–Walker forcing does.
    `told_to_lag` says that the user has asked for factors to outlast their matrix.
    """

    def __init__(
        self,
        ksp: Any,
        operators: Operators,
        settings: LinearSettings,
        strength: Strength,
        unforced: Callable[[], contextlib.AbstractContextManager[None]],
        told_to_lag: bool = False,
    ) -> None:
        self.ksp, self._operators, self._settings = ksp, operators, settings
        self._unforced, self._told_to_lag, users = unforced, told_to_lag, operators.options.users
        self._assembles = any(key.startswith(_NEED_ENTRIES) for key in users)
        self._matrix_free = "snes_mf_operator" in users
        self._builder, self._strengthened = Builder(operators, strength), 0
        with operators.options.blamed():
            self.plan, self._preconditioner = self._builder.first(settings)
        #: Whether the KSP's PC is no longer that of our preconditioner.
        self._replaced = "pc_type" in users and not self.plan.schwarz
        if self._replaced:
            self._preconditioner.pc.setOptionsPrefix(operators.options.prefix)
        overriding = _OVERRIDING if self.plan.schwarz or self._replaced else ()
        self._overrides = " ".join(f"-{key} {users[key]}" for key in overriding if key in users)
        #: Whether the KSP's first guess, and its limits on iterations, are left to us.
        self.sets_guess, self.sets_limits = "ksp_knoll" not in users, "ksp_max_it" not in users
        ksp.setType(_KSP_TYPES.get(settings.krylov, settings.krylov))
        if not {"ksp_pc_side", "ksp_norm_type"} & users.keys():
            # A tolerance must bound the true residual. Each type picks the side that gives it.
            ksp.setNormType(petsc().KSP.NormType.UNPRECONDITIONED)
        self._attach()

    @property
    def matrices(self) -> tuple[Any, Any]:
        """The Mat to multiply by, and the one to build the PC from."""
        operators = self._operators
        # The copy is as old as the factors, so products with it would lag too.
        by_copy = self._assembles and not self._told_to_lag
        return (
            operators.assembled if by_copy else operators.shell,
            operators.assembled if self._assembles or self.plan.schwarz else operators.shell,
        )

    def _attach(self) -> None:
        self.ksp.setPC(self._preconditioner.pc)
        self._restart()

    def _restart(self) -> None:
        self.ksp.setOperators(*self.matrices)
        restart, limit = policy.krylov_limits(self.plan, self._stronger())
        # A user's restart length cannot be read back, so it is safe only if it is left alone.
        if not self._operators.options.lent:
            self.ksp.setGMRESRestart(restart)
        if self.sets_limits:
            self.ksp.setTolerances(max_it=_UNAIDED_LIMIT if self._replaced else limit)
        may_lag = self._settings.local_solver == "auto" and not self._assembles
        self.lag = policy.Lag(self._preconditioner.price if may_lag else 0.0)
        self._has_factors = self._factored = self._lagging = False

    def accept_pc(self) -> None:
        """Work with the PC that the user has put on the KSP, in place of the plan's."""
        self._replaced = self._assembles = True
        self._overrides = f"-pc_type {self.ksp.getPC().getType()}"
        self._operators.mat_type = "aij"
        self._restart()

    def _stronger(self, broke_down: bool = False) -> policy.Plan | None:
        return None if self._overrides else policy.stronger(self.plan, self._settings, broke_down)

    @property
    def _exact(self) -> bool:
        return self.plan.exact and not self._replaced

    @property
    def iterates(self) -> bool:
        """Whether the KSP does more than apply its PC once, and so can make up for old factors."""
        return self.ksp.getType() not in ("preonly", "none")

    def use(self, matrix: Matrix) -> None:
        self._operators.matrix, self._factored = matrix, False

    def keep_factors(self) -> None:
        """Let the last matrix's factors precondition the present one."""
        self._factored = self._lagging = True

    def bounded(self, rtol: float, norm: float) -> float:
        """`policy.bounded`, for the factors at hand."""
        return policy.bounded(rtol, norm, self._exact and self._lagging and self._factored)

    def prepare(self, work: Work, transpose: bool = False) -> None:
        """Get the KSP ready for a solve.

        With new exact factors it starts from their solution, so that GMRES has only to check it.
        Found as an iterate, that would cost a second pass through the factors. It counts as one.
        """
        if not self._factored:
            with logged(FACTORIZATION):
                if self._assembles:
                    self._operators.assemble()
                if not self._replaced:
                    self._preconditioner.factor(self._operators.matrix)
            work.factorizations += 1
            self._has_factors, self._factored, self._lagging = True, True, False
        direct = self.sets_guess and self._exact and self.iterates
        direct = direct and not (self._lagging or transpose)
        if self.sets_guess:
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
                SINGULAR if self._exact else f"stopped, as {how} with this preconditioner"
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
        return x if self.iterates else self._refined(x, b, rtol, transpose, work)

    def _refined(self, x: Floats, b: Floats, rtol: float, transpose: bool, work: Work) -> Floats:
        """A KSP that only applies its PC reports success whatever the residual, so check that."""
        matrix, norm = self._operators.matrix, self._operators.layout.ranks.norm
        product = matrix.multiply_transposed if transpose else matrix.multiply
        for _ in range(_REFINEMENTS):
            if norm(residual := b - product(x)) <= rtol * norm(b):
                return x
            if (correction := self._solve_once(residual, rtol, transpose, work)) is None:
                break
            x += correction
        raise Breakdown(f"stopped, as {self.ksp.getType()} needs an exact preconditioner")

    def _solve_once(self, b: Floats, rtol: float, transpose: bool, work: Work) -> Floats | None:
        x, ksp = np.empty(len(b)), self.ksp
        vectors = [self._operators.around(array) for array in (b, x)]
        tolerances = ksp.getTolerances()
        ksp.setTolerances(rtol=self.bounded(rtol, vectors[0].norm()), atol=0.0)
        try:
            with self._unforced(), self._operators.options.blamed():
                self.prepare(work, transpose)
                if self._matrix_free or self._operators.options.lent:
                    # The SNES may have left a Mat of finite differences on the KSP.
                    ksp.setOperators(*self.matrices)
                (ksp.solveTranspose if transpose else ksp.solve)(*vectors)
        finally:
            ksp.setTolerances(*tolerances)
            for vector in vectors:
                vector.destroy()
        work.linear_iterations += ksp.getIterationNumber()
        return x if ksp.getConvergedReason() > 0 else None

    def negative_pivots(self) -> int | None:
        return (
            self._preconditioner.negative_pivots()
            if self._factored and not self._replaced
            else None
        )

    def choices(self) -> dict[str, Any]:
        chosen = {"krylov": self.ksp.getType(), "forcing": self._settings.forcing}
        chosen |= self.plan.choices() | {"strengthened": self._strengthened}
        if self._overrides:
            chosen["overridden_by"] = self._overrides
        if self._has_factors and not self._replaced:
            chosen["factor_nonzeros"] = 4 * self._preconditioner.entries()
            chosen |= self._preconditioner.counts
        return chosen

    def destroy(self) -> None:
        self.ksp.destroy()
        self._preconditioner.destroy()
        del self._preconditioner
