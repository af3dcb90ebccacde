"""Restricted additive Schwarz on our subnetworks, by PCASM, and its aggregate coarse level."""

from typing import Any

import numpy as np

from nks.linear import incomplete, symbolic
from nks.linear.lu import BlockLU
from nks.linear.matrix import Matrix
from nks.linear.operators import Applier, Operators
from nks.linear.pattern import from_scipy
from nks.linear.policy import Plan
from nks.linear.replicated import ReplicatedSystem
from nks.parallel.petsc import petsc
from nks_cases.table import Floats


class Schwarz:
    """M⁻¹ = Σᵢ R̃ᵢᵀ Aᵢ⁻¹ Rᵢ (Cai and Sarkis, 1999). See `Preconditioner` for the methods.

    Rᵢ picks subdomain i with the layers of overlap that PCASM grows along the branches, R̃ᵢ picks
    it without them, and Aᵢ = Rᵢ A Rᵢᵀ.
    """

    price = 0.0

    def __init__(self, operators: Operators, plan: Plan) -> None:
        api, layout, options = petsc(), operators.layout, operators.options
        self._operators, self._plan = operators, plan
        order = np.argsort(layout.subdomain, kind="stable")
        nodes = layout.numbering()[order].astype(api.IntType)
        members = np.split(nodes, np.flatnonzero(np.diff(layout.subdomain[order])) + 1)

        def index_sets() -> list[Any]:
            return [api.IS().createBlock(2, own, comm=api.COMM_SELF) for own in members]

        # The nodes are numbered in the order of elimination already.
        options.suggest(sub_pc_type="lu" if plan.local_solver == "lu" else "ilu")
        options.suggest(sub_pc_factor_mat_ordering_type="natural")
        if plan.local_solver == "ilu":
            options.suggest(sub_pc_factor_levels=plan.fill)
        self.pc = operators.new_pc()
        self.pc.setType("asm")
        self.pc.setOperators(operators.assembled, operators.assembled)
        self.pc.setASMLocalSubdomains(len(members), index_sets(), index_sets())
        self.pc.setASMOverlap(plan.overlap)
        self.pc.setFromOptions()  # under a coarse level, no KSP does it
        self._own_factors: list[_LocalFactors] = []

    def factor(self, matrix: Matrix) -> None:
        """Hand PCASM the matrix. It factors the subdomains when it is next applied."""
        self._operators.assemble()
        self.pc.setUp()
        ours = self.pc.getType() == "asm" and "sub_pc_type" not in self._operators.options.users
        wanted = self._plan.own_factors or self._plan.local_solver == "ilut"
        if ours and wanted and not self._own_factors:
            for local in self.pc.getASMSubKSP():
                self._own_factors.append(_LocalFactors(self._plan))
                local.getPC().setType("python")
                local.getPC().setPythonContext(self._own_factors[-1])

    def negative_pivots(self) -> None:
        """The subdomains' pivots say nothing of the whole matrix."""

    def entries(self) -> int:
        """0 if PETSc was told to use another PC."""
        own = sum(factors.entries for factors in self._own_factors)
        if self.pc.getType() == "asm" and not self._own_factors:
            for local in self.pc.getASMSubKSP():
                if local.getPC().getType() in ("lu", "ilu"):
                    factors = local.getPC().getFactorMatrix()
                    own += factors.getInfo()["nz_used"] / 4 if factors else 0
        return int(self._operators.layout.ranks.sum(own))

    def destroy(self) -> None:
        self.pc.destroy()


class _LocalFactors(Applier):
    """A subdomain's PC. Unlike PETSc's, it has a drop tolerance and gets past a zero pivot."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(lambda b, x, transpose: self._lu.solve(b, x, transpose), plan.described())
        self._plan, self.entries = plan, 0

    def setUp(self, pc: Any) -> None:
        from scipy.sparse import csr_array

        scalar = petsc().Mat()
        pc.getOperators()[1].convert("aij", scalar)
        matrix = csr_array(scalar.getValuesCSR()[::-1], shape=scalar.size)
        scalar.destroy()
        pattern, values = from_scipy(matrix.tobsr((2, 2)))
        if self._plan.local_solver == "lu":
            structure = symbolic.exact(pattern, symbolic.elimination_tree(pattern, pattern.rows))
        elif self._plan.local_solver == "ilu":
            structure = incomplete.by_level(pattern, pattern.rows, self._plan.fill)
        else:
            strength = np.linalg.norm(values[:, :, 0], axis=1)  # about |Y|, also at PV buses
            typical = incomplete.typical_strength(strength)
            rule = incomplete.Dropping(self._plan.drop_tol, strength, typical)
            structure = incomplete.by_tolerance(pattern, pattern.rows, rule)[0]
        self._lu: BlockLU = BlockLU(pattern, structure)
        self._lu.factor(values)
        self.entries = structure.entries


class TwoLevelSchwarz:
    """A coarse correction, then Schwarz on what remains of the residual. See `Preconditioner`.

        x = Z (ZᵀAZ)⁻¹ Zᵀ b,    then    x ← x + M⁻¹ (b − Ax)

    Z has one constant for the free angles of each subdomain, and one for its free magnitudes
    (Nicolaides, 1987).
    """

    price = 0.0

    def __init__(self, operators: Operators, plan: Plan) -> None:
        layout = self._layout = operators.layout
        pattern, ranks = layout.pattern, layout.ranks
        self._schwarz = Schwarz(operators, plan)
        self.pc = operators.new_pc(self._solve, f"two-level Schwarz: {plan.described()}")
        self._in, self._out = operators.vector(), operators.vector()
        self._operators = operators

        own, self._aggregate = np.unique(layout.subdomain, return_inverse=True)
        self._size = len(own)
        sizes = ranks.each(self._size)
        number = layout.halo.extended(self._aggregate + sum(sizes[: ranks.rank]))
        pairs = number[pattern.entry_rows()] * sum(sizes) + number[pattern.indices]
        pairs, self._slot = np.unique(pairs, return_inverse=True)
        rows, columns = np.divmod(pairs, sum(sizes))
        self._on_diagonal = rows == columns
        self._coarse = ReplicatedSystem(ranks, self._size, rows, columns)

    def factor(self, matrix: Matrix) -> None:
        self._schwarz.factor(matrix)
        pattern, self._free = self._layout.pattern, ~matrix.fixed
        in_row = self._free[pattern.entry_rows()]
        in_column = self._layout.halo.extended(self._free)[pattern.indices]
        coarse = np.empty((len(self._on_diagonal), 2, 2))
        for i, j in np.ndindex(2, 2):
            terms = matrix.values[:, i, j] * (in_row[:, i] & in_column[:, j])
            coarse[:, i, j] = np.bincount(self._slot, terms, len(coarse))
        unused = self._restrict(np.ones(2 * pattern.rows)) == 0
        coarse[self._on_diagonal] += unused[:, :, None] * np.eye(2)
        self._coarse.factor(coarse)

    def _solve(self, b: Floats, x: Floats, transpose: bool) -> None:
        matrix = self._operators.matrix
        if transpose:
            self._in.array_w[:] = b
            self._schwarz.pc.applyTranspose(self._in, self._out)
            x[:] = self._out.array_r
            x += self._correction(b - matrix.multiply_transposed(x), True)
        else:
            x[:] = self._correction(b, False)
            self._in.array_w[:] = b - matrix.multiply(x)
            self._schwarz.pc.apply(self._in, self._out)
            x += self._out.array_r

    def _restrict(self, b: Floats) -> Floats:
        free = b.reshape(-1, 2) * self._free
        sums = [np.bincount(self._aggregate, values, self._size) for values in free.T]
        return np.column_stack(sums).astype(np.float64)

    def _correction(self, b: Floats, transpose: bool) -> Floats:
        coarse = self._coarse.solve(self._restrict(b), transpose)
        return (coarse.take(self._aggregate, axis=0) * self._free).reshape(-1)

    def negative_pivots(self) -> None:
        """As for one level."""

    def entries(self) -> int:
        return self._schwarz.entries() + self._coarse.lu.structure.entries

    def destroy(self) -> None:
        for owned in (self.pc, self._schwarz, self._in, self._out):
            owned.destroy()
