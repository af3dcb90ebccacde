"""The Jacobian as PETSc sees it."""

from typing import Any

import numpy as np

from nks.engines.runtime import petsc
from nks.grid.subnetwork import Subnetwork
from nks.linear.matrix import Matrix
from nks_cases.table import Floats


class Operators:
    """A shell around our matrix, and a BAIJ copy for PETSc's own preconditioners."""

    def __init__(self, grid: Subnetwork, matrix: Matrix, prefix: str) -> None:
        api = petsc()
        self.grid, self.matrix, self.prefix = grid, matrix, prefix
        self.comm = grid.ranks.comm or api.COMM_SELF
        self.nodes = int(grid.ranks.sum(grid.size))
        self._layout = (2 * grid.size, 2 * self.nodes)
        sizes = (self._layout, self._layout)
        self.shell = api.Mat().createPython(sizes, _Product(matrix), comm=self.comm)
        self.shell.setUp()
        self._assembled: Any = None

    def vector(self) -> Any:
        return self.shell.createVecRight()

    def around(self, array: Floats) -> Any:
        """A vector that shares the array's memory."""
        return petsc().Vec().createWithArray(array, self._layout, comm=self.comm)

    @property
    def assembled(self) -> Any:
        """The BAIJ copy, with the values of the last `assemble`. Collective on first use."""
        if self._assembled is None:
            api, pattern = petsc(), self.grid.pattern
            self._indptr = pattern.indptr.astype(api.IntType)
            self._columns = self.grid.numbering().astype(api.IntType)[pattern.indices]
            foreign = pattern.entry_rows()[pattern.indices >= pattern.rows]
            outer = np.bincount(foreign, minlength=pattern.rows).astype(api.IntType)
            counts = (np.diff(self._indptr) - outer, outer) if pattern.rows else 1
            sizes = (self._layout, self._layout)
            self._assembled = api.Mat().createBAIJ(sizes, 2, nnz=counts, comm=self.comm)
            self._assembled.setOptionsPrefix(self.prefix)
        return self._assembled

    def assemble(self) -> None:
        matrix = self.assembled
        matrix.setValuesBlockedCSR(self._indptr, self._columns, self.matrix.values.reshape(-1))
        matrix.assemble()

    def destroy(self) -> None:
        self.shell.destroy()
        if self._assembled is not None:
            self._assembled.destroy()


class _Product:
    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def mult(self, shell: Any, x: Any, y: Any) -> None:
        self._matrix.multiply(x.array_r, y.array_w)

    def multTranspose(self, shell: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._matrix.multiply_transposed(x.array_r)
