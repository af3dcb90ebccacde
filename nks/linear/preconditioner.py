"""Building the preconditioner that a plan describes."""

from nks.linear import incomplete, policy, symbolic
from nks.linear.base import Preconditioner
from nks.linear.matrix import Matrix
from nks.linear.operators import Operators
from nks.linear.policy import LinearSettings, Plan
from nks.linear.schwarz import Schwarz, TwoLevelSchwarz
from nks.linear.substructuring import Substructuring
from nks_cases.table import Floats


class Builder:
    """`strength` gives the entries' sizes, which an ILU by drop tolerance needs. Collective."""

    def __init__(self, operators: Operators, strength: incomplete.Strength) -> None:
        self._operators, self._layout, self._strength = operators, operators.layout, strength
        self._tree = symbolic.elimination_tree(self._layout.pattern, self._layout.interior)

    def first(self, settings: LinearSettings) -> tuple[Plan, Preconditioner]:
        """The plan for what the user left open, and its preconditioner."""
        layout, keys = self._layout, self._operators.options.users
        operations = layout.ranks.sum(self._tree.operations)
        plan = policy.first_plan(settings, keys, layout.subdomains, operations, layout.nodes)
        while not plan.schwarz:
            factors = self._substructuring(plan)
            cost = factors.interface.operations if factors.interface else 0.0
            if (cheaper := policy.affordable(plan, settings, cost, layout.nodes)) == plan:
                return plan, BlockFactors(self._operators, factors, plan)
            plan = cheaper
        return plan, self.build(plan)

    def build(self, plan: Plan) -> Preconditioner:
        if not plan.schwarz:
            return BlockFactors(self._operators, self._substructuring(plan), plan)
        return (Schwarz if plan.coarse == "none" else TwoLevelSchwarz)(self._operators, plan)

    def _substructuring(self, plan: Plan) -> Substructuring:
        layout, dropping = self._layout, None
        pattern, interior = layout.pattern, layout.interior
        if plan.local_solver == "lu":
            structure = symbolic.exact(pattern, self._tree)
        elif plan.local_solver == "ilu":
            structure = incomplete.by_level(pattern, interior, plan.fill)
        else:
            strength: Floats = self._strength()
            typical = layout.ranks.max(incomplete.typical_strength(strength))
            rule = incomplete.Dropping(plan.drop_tol, strength, typical)
            structure, dropping = incomplete.by_tolerance(pattern, interior, rule)
        numbering = layout.numbering(interior)
        return Substructuring(layout.ranks, pattern, structure, numbering, dropping)


class BlockFactors:
    """Our own factors of the subdomains and their interface. See `Preconditioner`."""

    def __init__(self, operators: Operators, factors: Substructuring, plan: Plan) -> None:
        self._factors = factors
        self.pc = operators.new_pc(factors.solve, f"2x2 block factors: {plan.described()}")
        self.price = policy.price(*factors.cost())

    def factor(self, matrix: Matrix) -> None:
        self._factors.factor(matrix.values)

    def negative_pivots(self) -> int:
        return self._factors.negative_pivots()

    def entries(self) -> int:
        return self._factors.entries()

    def destroy(self) -> None:
        self.pc.destroy()
