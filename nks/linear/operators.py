"""Our matrices and preconditioners as PETSc sees them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nks.errors import InputError
from nks.linear.layout import Layout
from nks.linear.matrix import Matrix
from nks.parallel.petsc import SolverOptions, petsc
from nks_cases.table import Floats

#: These preconditioners work on 2×2 blocks. Most others, and most external solvers, need AIJ.
_ON_BLOCKS = ("asm", "bjacobi", "lu", "ilu", "jacobi", "pbjacobi", "none", "petsc")


class Operators:
    """A shell around the present `matrix`, and a copy for PETSc's own preconditioners."""

    matrix: Matrix

    def __init__(self, layout: Layout, options: SolverOptions) -> None:
        api = petsc()
        self.layout, self.options = layout, options
        self.comm = layout.ranks.comm or api.COMM_SELF
        self._sizes = (2 * layout.pattern.rows, 2 * layout.nodes)
        self.shell = api.Mat().createPython((self._sizes,) * 2, _Product(self), comm=self.comm)
        self.shell.setUp()
        self._assembled: Any = None
        named = (v for key, v in options.users.items() if key.endswith(("pc_type", "solver_type")))
        #: The type of the copy when it is made, unless `-mat_type` names another.
        self.mat_type = "baij" if all(name in _ON_BLOCKS for name in named) else "aij"

    def vector(self) -> Any:
        return self.shell.createVecRight()

    def around(self, array: Floats) -> Any:
        """A vector that shares the array's memory."""
        return petsc().Vec().createWithArray(array, self._sizes, comm=self.comm)

    @property
    def assembled(self) -> Any:
        """The copy, with the values of the last `assemble`. Collective on first use."""
        if self._assembled is None:
            api, pattern = petsc(), self.layout.pattern
            self._indptr = pattern.indptr.astype(api.IntType)
            self._columns = self.layout.numbering().astype(api.IntType)[pattern.indices]
            matrix = self._assembled = api.Mat().create(self.comm)
            matrix.setOptionsPrefix(self.options.prefix)
            matrix.setSizes((self._sizes,) * 2, 2)
            matrix.setType(self.mat_type)
            with self.options.blamed():
                matrix.setFromOptions()
            matrix.setPreallocationNNZ(self._row_lengths(matrix.getType()))
        return self._assembled

    def _row_lengths(self, kind: str) -> tuple[Any, Any]:
        """Each row's entries in this rank's columns, and in the others'."""
        if "aij" not in kind or "sbaij" in kind:
            raise InputError(
                f"-mat_type {kind} cannot be used: the Jacobian is sparse and not symmetric, so "
                "take aij, baij or one of their kin"
            )
        pattern = self.layout.pattern
        if not pattern.rows:
            return 1, 1  # given empty arrays, petsc4py would skip a collective call on this rank
        foreign = pattern.entry_rows()[pattern.indices >= pattern.rows]
        outer = np.bincount(foreign, minlength=pattern.rows).astype(self._indptr.dtype)
        inner = np.diff(self._indptr) - outer
        return (inner, outer) if "baij" in kind else (2 * inner.repeat(2), 2 * outer.repeat(2))

    def assemble(self) -> None:
        matrix = self.assembled
        matrix.setValuesBlockedCSR(self._indptr, self._columns, self.matrix.values.reshape(-1))
        matrix.assemble()

    def new_pc(self, solve: "Solve | None" = None, description: str = "") -> Any:
        """A PC that applies our own `solve`, or else one under the solver's options."""
        pc = petsc().PC().create(self.comm)
        # The user's -pc_ options are for the PETSc PC inside ours, and must not replace ours.
        pc.setOptionsPrefix(self.options.prefix + ("own_" if solve else ""))
        if solve:
            pc.setType("python")
            pc.setPythonContext(Applier(solve, description))
        return pc

    def destroy(self) -> None:
        self.shell.destroy()
        if self._assembled is not None:
            self._assembled.destroy()


class _Product:
    """What PETSc calls of a Mat of type python."""

    def __init__(self, owner: Operators) -> None:
        self._owner = owner

    def mult(self, shell: Any, x: Any, y: Any) -> None:
        self._owner.matrix.multiply(x.array_r, y.array_w)

    def multTranspose(self, shell: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._owner.matrix.multiply_transposed(x.array_r)


#: Takes b, the x to fill, and whether to solve with the transpose.
Solve = Callable[[Floats, Floats, bool], None]


class Applier:
    """What PETSc calls of a PC of type python."""

    def __init__(self, solve: Solve, description: str) -> None:
        self._solve, self._description = solve, description

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        self._solve(b.array_r, x.array_w, False)

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        self._solve(b.array_r, x.array_w, True)

    def view(self, pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self._description}\n")
