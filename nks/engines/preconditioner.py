"""The PC of the PETSc engine, built as a plan says."""

from typing import Any

import numpy as np

from nks.engines import policy
from nks.engines.operators import Operators
from nks.engines.runtime import SolverOptions, petsc
from nks.engines.schwarz import Aggregate, Schwarz
from nks.linear import incomplete, symbolic
from nks.linear.substructuring import Substructuring
from nks.model.equations import Equations
from nks.options import Options

#: With one of these the user, and not the plan, says what the preconditioner is.
_OVERRIDING = ("pc_type", "pc_asm_overlap", "sub_pc_type", "sub_pc_factor_levels")


class Preconditioner:
    """Owns a PETSc PC, and the factors behind it. Every method is collective."""

    _factors: Substructuring | Schwarz | Aggregate | None = None

    def __init__(
        self, equations: Equations, operators: Operators, options: Options, petsc: SolverOptions
    ) -> None:
        grid = equations.grid
        self._equations, self._operators, self._grid = equations, operators, grid
        self._options, self._petsc_options = options, petsc
        self._tree = symbolic.elimination_tree(grid.pattern, grid.interior)
        operations = grid.ranks.sum(self._tree.operations)
        subdomains = grid.part.outline.subdomains
        self.plan = policy.first_plan(options, petsc.users, subdomains, operations, operators.nodes)
        self._overrides = " ".join(
            f"-{key} {petsc.users[key]}" for key in _OVERRIDING if key in petsc.users
        )
        self.pc: Any = None
        self.strengthened = 0
        self._build()

    def stronger(self) -> policy.Plan | None:
        return None if self._overrides else policy.stronger(self.plan, self._options)

    def strengthen(self, plan: policy.Plan) -> None:
        """Change to another plan, with a new `pc`."""
        self.plan = plan
        self.strengthened += 1
        self._build()

    def _build(self) -> None:
        self.destroy()
        self.pc = petsc().PC().create(self._operators.comm)
        self.pc.setOptionsPrefix(self._petsc_options.prefix)
        self.lag = policy.Lag(0.0, 0.0)
        while not self.plan.schwarz and self._factors is None:
            self._substructure()
        if self.plan.coarse == "none":
            self._factors = Schwarz(self.pc, self._operators, self.plan, self._petsc_options)
            return
        if self.plan.coarse == "aggregate":
            parts = self._equations, self._operators, self.plan, self._petsc_options
            self._factors = Aggregate(*parts)
        self.pc.setType("python")
        self.pc.setPythonContext(_Context(self))

    def _substructure(self) -> None:
        """Build the plan's factors, or change the plan if its interface proves too dense."""
        grid, plan, dropping = self._grid, self.plan, None
        if plan.local_solver == "lu":
            structure = symbolic.exact(grid.pattern, self._tree)
        elif plan.local_solver == "ilu":
            structure = incomplete.by_level(grid.pattern, grid.interior, plan.fill)
        else:
            y = self._equations.y
            strength = np.where(y.imag < -abs(y.real), -1.0, 1.0) * np.abs(y)
            typical = grid.ranks.max(incomplete.typical_strength(strength))
            rule = incomplete.Dropping(plan.drop_tol, strength, typical)
            structure, dropping = incomplete.by_tolerance(grid.pattern, grid.interior, rule)
        numbering = grid.numbering(grid.interior)
        factors = Substructuring(grid.ranks, grid.pattern, structure, numbering, dropping)
        if factors.interface and not self.strengthened:
            operations, nodes = factors.interface.operations, self._operators.nodes
            self.plan = policy.affordable(plan, self._options, operations, nodes)
        if self.plan == plan:
            self._factors, self.lag = factors, policy.Lag(*factors.cost())

    def factor(self) -> None:
        """Take in the matrix as it stands."""
        if isinstance(self._factors, Substructuring):
            self._factors.factor(self._equations.matrix.values)
        elif self._factors:
            self._factors.factor()

    def negative_pivots(self) -> int | None:
        factors = self._factors
        return factors.negative_pivots() if isinstance(factors, Substructuring) else None

    def choices(self, factored: bool) -> dict[str, Any]:
        plan = self.plan
        chosen: dict[str, Any] = {"local_solver": plan.local_solver}
        if plan.local_solver != "lu":
            name = "fill" if plan.local_solver == "ilu" else "drop_tol"
            chosen[name] = getattr(plan, name)
        chosen |= {"coarse": plan.coarse or "none", "overlap": plan.overlap * plan.schwarz}
        chosen["strengthened"] = self.strengthened
        if self._overrides:
            chosen["overridden_by"] = self._overrides
        if self._factors and factored:
            chosen["factor_nonzeros"] = 4 * self._factors.entries()
        return chosen

    def destroy(self) -> None:
        if isinstance(self._factors, Aggregate):
            self._factors.destroy()
        if self.pc is not None:
            self.pc.destroy()
        self._factors = self.pc = None


class _Context:
    """What PETSc calls of a PC of type python."""

    def __init__(self, owner: Preconditioner) -> None:
        self._owner: Any = owner

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        self._owner._factors.solve(b.array_r, x.array_w)

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        self._owner._factors.solve(b.array_r, x.array_w, transpose=True)

    def view(self, pc: Any, viewer: Any) -> None:
        settings = ", ".join(f"{key} {value}" for key, value in self._owner.choices(False).items())
        viewer.printfASCII(f"  2x2 block factors: {settings}\n")
        if isinstance(self._owner._factors, Aggregate):
            self._owner._factors.schwarz.pc.view(viewer)
