"""A linear program that stays in HiGHS, so that each change is solved from the last basis."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridflex._types import Floats, Ints
from gridflex.solver.highs import load_highs, run_highs
from gridflex.solver.program import Polynomials, Program, Solution


class Session:
    """`solve` relaxes the integer variables, and `branch` keeps them whole."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._highs = load_highs(replace(program, integer=np.zeros_like(program.integer)))

    def set_objective(self, cost: Floats, constant: float) -> None:
        objective = Polynomials(np.array([constant]), sparse.csr_array(cost[None, :]))
        self._program = replace(self._program, objective=objective)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._highs.changeObjectiveOffset(constant)

    def add_at_most(self, matrix: sparse.csr_array, upper: Floats) -> None:
        lower = np.full(len(upper), -np.inf)
        self._program = self._program.with_rows(Polynomials.of_matrix(matrix), lower, upper)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(upper), lower, upper, matrix.nnz, starts, columns, matrix.data)

    def hold(self, columns: Ints, values: Floats | None) -> None:
        """Fix these variables for `solve`, or with None give them back their bounds."""
        bounds = (self._program.lower[columns], self._program.upper[columns]) if values is None else (values, values)
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)

    def solve(self, seconds: float) -> Solution:
        # HiGHS counts its limit over all runs.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.0))
        return run_highs(self._highs, has_integers=False)

    def branch(self, start: Floats | None, gap: float, seconds: float) -> tuple[Solution, float]:
        """The best whole solution found, and the proven lower bound."""
        highs = load_highs(self._program, {"mip_rel_gap": gap, "time_limit": max(seconds, 0.0)})
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        solution = run_highs(highs, has_integers=True)
        return solution, highs.getInfo().mip_dual_bound if solution.solved else -np.inf
