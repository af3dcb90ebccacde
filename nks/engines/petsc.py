"""Newton–Krylov–Schwarz: a SNES around the residual and Jacobian kernels."""

import contextlib
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from nks.engines import policy, runtime
from nks.engines.base import Breakdown, Counts, NewtonPlan
from nks.engines.operators import Operators
from nks.engines.preconditioner import Preconditioner
from nks.errors import InputError
from nks.model.equations import Equations
from nks.options import Options
from nks_cases.table import Floats

#: QMR is the transpose-free variant of Freund.
_KSP_TYPES = {"bicgstab": "bcgs", "qmr": "tfqmr"}
#: SNES's own reasons to stop, by number: their names differ between releases.
_SNES_FAILURES = {-2: "reached -snes_max_funcs", -4: "diverged", -5: "reached -snes_max_it"}


class PetscEngine:
    """Owns a SNES and its KSP, under an options prefix of their own. See `Engine`."""

    name = "petsc"

    def __init__(self, equations: Equations, options: Options) -> None:
        self._api = runtime.petsc()
        self._equations, self._options = equations, options
        self._petsc_options = runtime.SolverOptions(options.petsc_options)
        self._operators = Operators(equations.grid, equations.matrix, self._petsc_options.prefix)
        self._x, self._f = self._operators.vector(), self._operators.vector()
        self._preconditioner = Preconditioner(
            equations, self._operators, options, self._petsc_options
        )
        # Options that look at the matrix, or replace the PC, need its entries.
        self._assembles = any(
            key.startswith(("mat_", "pc_", "npc_", "snes_test", "ksp_view_mat", "ksp_view_pmat"))
            for key in self._petsc_options.users
        )
        self._line_search, self._in_snes = True, False
        self._interruption: Breakdown | None = None
        self.reset()
        try:
            self._create_snes()
        except InputError:
            self.close()
            raise

    def _create_snes(self) -> None:
        options, operators = self._options, self._operators
        snes = self._snes = self._api.SNES().create(operators.comm)
        snes.setOptionsPrefix(self._petsc_options.prefix)
        ksp = self._ksp = snes.getKSP()
        ksp.setPC(self._preconditioner.pc)
        ksp.setType(_KSP_TYPES.get(options.krylov, options.krylov))
        ksp.setPCSide(self._api.PC.Side.RIGHT)  # so that the forcing term bounds the true residual

        matrix = operators.assembled if self._assembles else operators.shell
        for_pc = operators.assembled if self._preconditioner.plan.coarse == "none" else matrix
        ksp.setOperators(matrix, for_pc)
        snes.setFunction(self._residual, self._f)
        snes.setJacobian(self._jacobian, matrix, for_pc)
        snes.setConvergenceTest(self._convergence_test)
        snes.setTolerances(stol=0.0, max_it=2**30)
        snes.setMaxFunctionEvaluations(2**30)

        restart, limit = policy.krylov_limits(
            self._preconditioner.plan, self._preconditioner.stronger()
        )
        ksp.setGMRESRestart(restart)
        fixed = options.forcing if isinstance(options.forcing, float) else None
        ksp.setTolerances(rtol=fixed, atol=0.2 * options.tol, max_it=limit)
        if options.forcing == "ew" and "ksp_rtol" not in self._petsc_options.users:
            snes.setUseEW(True)
            loosest = policy.loosest_forcing(self._preconditioner.plan)
            snes.setParamsEW(rtol_0=loosest, rtol_max=loosest)
        self._set_from_options()

    def _set_from_options(self) -> None:
        kind = "bt" if self._line_search else "basic"
        self._petsc_options.suggest(snes_linesearch_type=kind)
        if self._line_search:
            self._petsc_options.suggest(snes_linesearch_order=2, snes_linesearch_minlambda=1e-6)
        with self._in_petsc():
            self._snes.setFromOptions()
        if self._snes.getType() == "newtonls":
            self._snes.setLineSearchPreCheck(self._precheck)

    @contextlib.contextmanager
    def _in_petsc(self) -> Iterator[None]:
        """Pass on a callback's error as itself, and blame PETSc's on the user's options, if any."""
        try:
            yield
        except BaseException as raised:
            error = (raised.__cause__ or raised) if isinstance(raised, self._api.Error) else raised
            # The callbacks' arguments would outlive Python, and PETSc 3.18 crashes on freeing them.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, self._api.Error) and self._petsc_options.users:
                raise InputError(f"PETSc refuses the options: {runtime.message(error)}") from error
            raise error from None

    def reset(self) -> None:
        self.counts = Counts()
        self._stale, self._lagging = True, False

    def matrix_changed(self) -> None:
        self._stale = True

    def _factor(self) -> None:
        if self._assembles:
            self._operators.assemble()
        self._preconditioner.factor()
        self.counts.factorizations += 1
        self._stale = self._lagging = False

    def _begin_solve(self, transpose: bool = False) -> None:
        """With new exact factors, start from their solution, so that GMRES has only to check it.

        Found as an iterate, it would cost a second pass through the factors. It counts as one.
        """
        direct = self._preconditioner.plan.exact and not (self._lagging or transpose)
        self._ksp.setInitialGuessKnoll(direct)
        self._ksp.setInitialGuessNonzero(False)  # which that option leaves on
        self.counts.linear_iterations += direct

    def _recover(self, reason: int) -> None:
        """After a failed linear solve, refactor or strengthen; Breakdown if neither is left."""
        self._stale = True
        self._preconditioner.lag.forget()
        if self._lagging:
            return
        plan = self._preconditioner.stronger()
        if plan is None:
            if self._preconditioner.plan.exact:
                raise Breakdown("met a singular Jacobian")
            how = "stalls" if reason == self._ksp.ConvergedReason.DIVERGED_MAX_IT else "breaks down"
            raise Breakdown(f"stopped, as {self._ksp.getType()} {how} with this preconditioner")
        self._ksp.destroy()  # first, as its vectors are as large as the factors
        self._snes.destroy()
        self._preconditioner.strengthen(plan)
        self._create_snes()

    def solve(self, b: Floats, rtol: float, transpose: bool) -> Floats:
        while True:
            x, reason = self._solve_once(b, rtol, transpose)
            if reason > 0:
                return x
            if self._in_snes:
                raise Breakdown("stopped, as a linear solve failed in ICNM")
            self._recover(reason)

    def _solve_once(self, b: Floats, rtol: float, transpose: bool) -> tuple[Floats, int]:
        if self._stale:
            self._factor()
        self._begin_solve(transpose)
        x, ksp = np.empty(len(b)), self._ksp
        vectors = [self._operators.around(array) for array in (b, x)]
        tolerances, forced = ksp.getTolerances(), self._snes.getUseEW()
        self._snes.setUseEW(False)
        ksp.setTolerances(rtol=rtol, atol=0.0)
        try:
            with self._in_petsc():
                (ksp.solveTranspose if transpose else ksp.solve)(*vectors)
        finally:
            ksp.setTolerances(*tolerances)
            self._snes.setUseEW(forced)
            for vector in vectors:
                vector.destroy()
        self.counts.linear_iterations += ksp.getIterationNumber()
        return x, ksp.getConvergedReason()

    def newton(self, x: Floats, plan: NewtonPlan) -> None:
        self._plan, self._resumed, self._going = plan, False, True
        self._preconditioner.lag.forget()
        if plan.line_search != self._line_search:
            self._line_search = plan.line_search
            self._set_from_options()
        self._x.array_w[:] = x
        while True:
            self._counted, self._interruption, self._in_snes = 0, None, True
            try:
                with self._in_petsc():
                    self._snes.solve(None, self._x)
            finally:
                self._in_snes = False
            x[:] = self._x.array_r
            if self._interruption:
                raise self._interruption
            self._count_iterations()
            reason = self._snes.getConvergedReason()
            if reason in _SNES_FAILURES and self._going:
                raise Breakdown(_SNES_FAILURES[reason])
            if reason != self._snes.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                return
            self.counts.linear_iterations += self._ksp.getIterationNumber()
            self._recover(self._ksp.getConvergedReason())
            self._resumed = True

    def _count_iterations(self) -> None:
        total = self._snes.getLinearSolveIterations()
        self._last_iterations = max(total - self._counted, 1)
        self.counts.linear_iterations += total - self._counted
        self._counted = total

    def _residual(self, snes: Any, x: Any, f: Any) -> None:
        self._equations.residual(x.array_r, f.array_w)

    def _jacobian(self, snes: Any, x: Any, matrix: Any, for_pc: Any) -> None:
        self._equations.linearize(x.array_r)
        may_lag = self._plan.may_lag and not self._assembles
        if may_lag and self._preconditioner.lag.keeps(self._norm, self._last_iterations):
            self._lagging = True
        else:
            self._factor()
        self._begin_solve()
        if self._options.forcing == "dembo":
            self._ksp.setTolerances(rtol=min(1 / (snes.getIterationNumber() + 2), self._norm))

    def _precheck(self, x: Any, correction: Any) -> bool:
        if self._plan.amend is None:
            return False
        try:
            self._plan.amend(x.array_r, correction.array_w)
        except Breakdown as breakdown:  # an exception must not unwind PETSc's locks on vectors
            self._interruption = breakdown
        return True

    def _convergence_test(self, snes: Any, step: int, norms: tuple[float, float, float]) -> int:
        reasons = snes.ConvergedReason
        self._count_iterations()
        self._norm = norms[2]
        if self._resumed and step == 0:  # the plan has seen this iterate
            return reasons.ITERATING
        f = self._f.array_r
        self._going = not self._interruption and self._plan.goes_on(f)
        if self._going:
            return reasons.ITERATING
        converged = self._equations.size(f).converged
        return reasons.CONVERGED_FNORM_ABS if converged else reasons.DIVERGED_DTOL

    def negative_pivots(self) -> int | None:
        return None if self._stale else self._preconditioner.negative_pivots()

    def choices(self) -> dict[str, Any]:
        return {
            "krylov": self._ksp.getType(),
            "forcing": self._options.forcing,
            **self._preconditioner.choices(factored=not self._stale),
        }

    def warnings(self) -> list[str]:
        if not self._petsc_options.users:
            return []
        each = self._equations.ranks.each(self._petsc_options.unused())
        unused = [f"-{key}" for key in each[0] if all(key in keys for keys in each)]
        return [f"PETSc did not use {', '.join(unused)}: is it spelt right?"] if unused else []

    def close(self) -> None:
        for owned in (self._snes, self._ksp, self._preconditioner, self._operators):
            owned.destroy()
        self._x.destroy()
        self._f.destroy()
        self._petsc_options.delete()
