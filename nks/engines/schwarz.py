"""Restricted additive Schwarz on our subnetworks, by PCASM, and its aggregate coarse level."""

from typing import Any

import numpy as np

from nks.engines.operators import Operators
from nks.engines.policy import Plan
from nks.engines.runtime import SolverOptions, petsc
from nks.linear.incomplete import Dropping, by_tolerance, typical_strength
from nks.linear.lu import BlockLU
from nks.linear.pattern import from_scipy
from nks.linear.replicated import ReplicatedSystem
from nks.model.equations import Equations
from nks_cases.table import Floats


class Schwarz:
    """Sets a PC up as PCASM, which grows each subdomain by the overlap along the branches."""

    def __init__(self, pc: Any, operators: Operators, plan: Plan, options: SolverOptions) -> None:
        api, grid = petsc(), operators.grid
        self.pc, self._operators, self._plan = pc, operators, plan
        subdomain = grid.part.subdomain[grid.bus]
        order = np.argsort(subdomain, kind="stable")
        nodes = grid.numbering()[order].astype(api.IntType)
        members = np.split(nodes, np.flatnonzero(np.diff(subdomain[order])) + 1)

        def index_sets() -> list[Any]:
            return [api.IS().createBlock(2, own, comm=api.COMM_SELF) for own in members]

        # The nodes are numbered in the order of elimination already.
        options.suggest(sub_pc_type="lu" if plan.local_solver == "lu" else "ilu")
        options.suggest(sub_pc_factor_mat_ordering_type="natural")
        if plan.local_solver == "ilu":
            options.suggest(sub_pc_factor_levels=plan.fill)
        pc.setType("asm")
        pc.setASMLocalSubdomains(len(members), index_sets(), index_sets())
        pc.setASMOverlap(plan.overlap)
        self._own_factors: list[_DropToleranceILU] = []

    def factor(self) -> None:
        """Hand PCASM the matrix. It factors the subdomains when it is next applied."""
        self._operators.assemble()
        if self._plan.local_solver == "ilut" and not self._own_factors:
            self.pc.setUp()
            for local in self.pc.getASMSubKSP():
                self._own_factors.append(_DropToleranceILU(self._plan.drop_tol))
                local.getPC().setType("python")
                local.getPC().setPythonContext(self._own_factors[-1])

    def entries(self) -> int:
        """The blocks in all the local factors, or 0 if PETSc was told to use another PC."""
        own = sum(factors.entries for factors in self._own_factors)
        if self.pc.getType() == "asm" and not self._own_factors:
            for local in self.pc.getASMSubKSP():
                if local.getPC().getType() in ("lu", "ilu"):
                    factors = local.getPC().getFactorMatrix()
                    own += factors.getInfo()["nz_used"] / 4 if factors else 0
        return int(self._operators.grid.ranks.sum(own))


class _DropToleranceILU:
    """A subdomain's PC. PETSc has no drop-tolerance ILU without external packages."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self.entries = tolerance, 0

    def setUp(self, pc: Any) -> None:
        from scipy.sparse import csr_array

        scalar = petsc().Mat()
        pc.getOperators()[1].convert("aij", scalar)
        matrix = csr_array(scalar.getValuesCSR()[::-1], shape=scalar.size)
        scalar.destroy()
        pattern, values = from_scipy(matrix.tobsr((2, 2)))
        strength = np.hypot(values[:, 0, 0], values[:, 1, 0])  # about |Y|, also at PV buses
        rule = Dropping(self._tolerance, strength, typical_strength(strength))
        structure = by_tolerance(pattern, pattern.rows, rule)[0]
        self._lu, self.entries = BlockLU(pattern, structure), structure.entries
        self._lu.factor(values)

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        self._lu.solve(b.array_r, x.array_w)

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        self._lu.solve(b.array_r, x.array_w, transpose=True)


class Aggregate:
    """Two levels: a coarse correction, then Schwarz on what remains of the residual.

    The coarse space has one constant for the free angles of each subdomain, and one for its free
    magnitudes.
    """

    def __init__(
        self, equations: Equations, operators: Operators, plan: Plan, options: SolverOptions
    ) -> None:
        grid, pattern = equations.grid, equations.grid.pattern
        self._equations = equations
        pc = petsc().PC().create(operators.comm)
        pc.setOptionsPrefix(options.prefix)
        pc.setOperators(operators.assembled, operators.assembled)
        self.schwarz = Schwarz(pc, operators, plan, options)
        self._in, self._out = operators.vector(), operators.vector()

        own, self._aggregate = np.unique(grid.part.subdomain[grid.bus], return_inverse=True)
        self._size = len(own)
        sizes = grid.ranks.each(self._size)
        number = grid.halo.extended(self._aggregate + sum(sizes[: grid.ranks.rank]))
        pairs = number[pattern.entry_rows()] * sum(sizes) + number[pattern.indices]
        pairs, self._slot = np.unique(pairs, return_inverse=True)
        rows, columns = np.divmod(pairs, sum(sizes))
        self._on_diagonal = rows == columns
        self._coarse = ReplicatedSystem(grid.ranks, self._size, rows, columns)

    def factor(self) -> None:
        self.schwarz.factor()
        grid, values = self._equations.grid, self._equations.matrix.values
        self._free = ~self._equations.fixed
        in_row = self._free[grid.pattern.entry_rows()]
        in_column = grid.halo.extended(self._free)[grid.pattern.indices]
        coarse = np.empty((len(self._on_diagonal), 2, 2))
        for i, j in np.ndindex(2, 2):
            terms = values[:, i, j] * (in_row[:, i] & in_column[:, j])
            coarse[:, i, j] = np.bincount(self._slot, terms, len(coarse))
        unused = self._restrict(np.ones(2 * grid.size)) == 0
        coarse[self._on_diagonal] += unused[:, :, None] * np.eye(2)
        self._coarse.factor(coarse)

    def solve(self, b: Floats, x: Floats, transpose: bool = False) -> None:
        matrix = self._equations.matrix
        if transpose:
            self._in.array_w[:] = b
            self.schwarz.pc.applyTranspose(self._in, self._out)
            x[:] = self._out.array_r
            x += self._correction(b - matrix.multiply_transposed(x), True)
        else:
            x[:] = self._correction(b, False)
            self._in.array_w[:] = b - matrix.multiply(x)
            self.schwarz.pc.apply(self._in, self._out)
            x += self._out.array_r

    def _restrict(self, b: Floats) -> Floats:
        free = b.reshape(-1, 2) * self._free
        sums = [np.bincount(self._aggregate, values, self._size) for values in free.T]
        return np.column_stack(sums).astype(np.float64)

    def _correction(self, b: Floats, transpose: bool) -> Floats:
        coarse = self._coarse.solve(self._restrict(b), transpose)
        return (coarse.take(self._aggregate, axis=0) * self._free).reshape(-1)

    def entries(self) -> int:
        return self.schwarz.entries() + self._coarse.lu.structure.entries

    def destroy(self) -> None:
        for owned in (self.schwarz.pc, self._in, self._out):
            owned.destroy()
