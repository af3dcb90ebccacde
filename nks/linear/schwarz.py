"""Restricted additive Schwarz on our subnetworks, by PCASM."""

from typing import Any

import numpy as np

from nks.linear import incomplete, symbolic
from nks.linear.lu import BlockLU
from nks.linear.matrix import Matrix
from nks.linear.operators import Applier, Operators
from nks.linear.pattern import from_scipy
from nks.linear.policy import Plan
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
        self.counts: dict[str, int] = {}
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

    def solve(self, b: Floats, transpose: bool) -> Floats:
        """Apply it as a part of another preconditioner."""
        x = np.empty(len(b))
        vectors = [self._operators.around(array) for array in (b, x)]
        (self.pc.applyTranspose if transpose else self.pc.apply)(*vectors)
        for vector in vectors:
            vector.destroy()
        return x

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
            structure = symbolic.complete(pattern, pattern.rows)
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
