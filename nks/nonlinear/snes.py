"""Newton–Krylov–Schwarz: a SNES around the residual and Jacobian kernels."""

import contextlib
from collections.abc import Iterator
from typing import Any

from nks.errors import InputError
from nks.linear import policy
from nks.linear.base import Breakdown, LinearSolver
from nks.linear.krylov import KrylovSolver
from nks.linear.operators import Operators
from nks.linear.policy import LinearSettings
from nks.model.admittance import signed_sizes
from nks.model.equations import Equations
from nks.model.parameters import Parameters
from nks.nonlinear.system import NewtonPlan, System
from nks.parallel.petsc import SolverOptions, petsc
from nks_cases.table import Floats

#: SNES's own reasons to stop, by number: their names differ between releases.
_SNES_FAILURES = {-2: "reached -snes_max_funcs", -4: "diverged", -5: "reached -snes_max_it"}


class PetscEngine:
    """Owns a SNES and its KSP, under an options prefix of their own. See `Engine`.

    Step k solves J d = f until ‖f − J d‖ ≤ ηₖ ‖f‖. The forcing term ηₖ is a fixed number; or
    min(1/(k + 2), ‖fₖ‖) (Dembo and Steihaug, 1983); or (‖fₖ‖ / ‖fₖ₋₁‖)^1.618, PETSc's form of
    Eisenstat and Walker's second choice (1996), up to a bound of `policy`'s.
    """

    name = "petsc"

    def __init__(self, equations: Equations, p: Parameters, settings: LinearSettings) -> None:
        self._ranks, self._forcing = equations.ranks, settings.forcing
        self._options = options = SolverOptions(settings.petsc_options)
        self._operators = operators = Operators(equations.grid.layout, options)
        self._x, self._f = operators.vector(), operators.vector()
        self.jacobian = equations.new_matrix()
        snes = self.snes = petsc().SNES().create(operators.comm)
        snes.setOptionsPrefix(options.prefix)
        krylov = self._krylov = KrylovSolver(
            snes.getKSP(), operators, settings, lambda: signed_sizes(p.y), self._unforced
        )
        self.linear: LinearSolver = krylov

        snes.setFunction(self._residual, self._f)
        snes.setJacobian(self._jacobian, *krylov.matrices)
        snes.setConvergenceTest(self._convergence_test)
        snes.setTolerances(stol=0.0, max_it=2**30)
        snes.setMaxFunctionEvaluations(2**30)
        fixed = settings.forcing if isinstance(settings.forcing, float) else None
        # The last step need not solve far below the tolerance.
        krylov.ksp.setTolerances(rtol=fixed, atol=0.2 * p.tol)
        if settings.forcing == "ew" and "ksp_rtol" not in options.users:
            snes.setUseEW(True)
            snes.setParamsEW(rtol_0=policy.LOOSEST_FORCING, rtol_max=policy.LOOSEST_FORCING)
        self._bounds_forcing = not any(key.startswith("snes_ksp_ew_rtol") for key in options.users)
        try:
            self._set_from_options(line_search=True)
        except InputError:
            self.close()
            raise

    def _set_from_options(self, line_search: bool) -> None:
        self._line_search = line_search
        self._options.suggest(snes_linesearch_type="bt" if line_search else "basic")
        if line_search:
            self._options.suggest(snes_linesearch_order=2, snes_linesearch_minlambda=1e-6)
        with self._options.blamed():
            self.snes.setFromOptions()
        if self.snes.getType() == "newtonls":
            self.snes.setLineSearchPreCheck(self._precheck)

    @contextlib.contextmanager
    def _unforced(self) -> Iterator[None]:
        forced = self.snes.getUseEW()
        self.snes.setUseEW(False)
        try:
            yield
        finally:
            self.snes.setUseEW(forced)

    def newton(self, system: System, x: Floats, plan: NewtonPlan) -> None:
        self._system, self._plan, self._resumed, self._going = system, plan, False, True
        self._krylov.lag.forget()
        if plan.line_search != self._line_search:
            self._set_from_options(plan.line_search)
        self._x.array_w[:] = x
        while True:
            self._counted = 0
            self._interruption: Breakdown | None = None
            with self._options.blamed():
                self.snes.solve(None, self._x)
            x[:] = self._x.array_r
            if self._interruption:
                raise self._interruption
            self._count_iterations()
            reason = self.snes.getConvergedReason()
            if reason in _SNES_FAILURES and self._going:
                raise Breakdown(_SNES_FAILURES[reason])
            if reason != self.snes.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                return
            system.log.work.linear_iterations += self._krylov.ksp.getIterationNumber()
            self._krylov.recover()
            self._resumed = True

    def _count_iterations(self) -> None:
        total = self.snes.getLinearSolveIterations()
        self._last_iterations = max(total - self._counted, 1)
        self._system.log.work.linear_iterations += total - self._counted
        self._counted = total

    def _residual(self, snes: Any, x: Any, f: Any) -> None:
        self._system.residual(x.array_r, f.array_w)

    def _jacobian(self, snes: Any, x: Any, matrix: Any, for_pc: Any) -> None:
        krylov = self._krylov
        self._system.linearize(x.array_r)
        if self._plan.may_lag and krylov.lag.keeps(self._norm, self._last_iterations):
            krylov.keep_factors()
        krylov.prepare(self._system.log.work)
        if self._forcing == "ew" and self._bounds_forcing:
            loosest = policy.bounded(policy.LOOSEST_FORCING, self._norm)
            snes.setParamsEW(rtol_0=loosest, rtol_max=loosest)
        elif self._forcing == "dembo":
            krylov.ksp.setTolerances(rtol=min(1 / (snes.getIterationNumber() + 2), self._norm))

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
        *_, self._norm = norms
        if self._resumed and step == 0:  # the plan has seen this iterate
            return reasons.ITERATING
        x, f = self._x.array_r, self._f.array_r
        self._going = not self._interruption and self._plan.goes_on(x, f)
        if self._going:
            return reasons.ITERATING
        converged = self._system.mismatch(x, f).converged
        return reasons.CONVERGED_FNORM_ABS if converged else reasons.DIVERGED_DTOL

    def warnings(self) -> list[str]:
        if not self._options.users:
            return []
        each = self._ranks.each(self._options.unused())
        unused = [f"-{key}" for key in each[0] if all(key in keys for keys in each)]
        return [f"PETSc did not use {', '.join(unused)}: is it spelt right?"] if unused else []

    def close(self) -> None:
        for owned in (self.snes, self._krylov, self._operators, self._x, self._f):
            owned.destroy()
        self._options.delete()
        # What is left refers to itself, and its arrays would wait for the collector.
        for owner in (self._krylov, self._operators, self):
            vars(owner).clear()
