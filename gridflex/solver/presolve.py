"""Remove what an interior-point solver would only trip on: fixed variables and rows that cannot bind."""

from dataclasses import dataclass, replace

import numpy as np

from gridflex._types import Bools, Floats
from gridflex.solver.program import Program, Solution

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Presolved:
    """A smaller program, and the way back to the full one."""

    program: Program
    free: Bools
    kept_rows: Bools
    held: Floats

    def restore(self, solution: Solution) -> Solution:
        if not solution.solved:
            return solution
        x = self.held.copy()
        x[self.free] = solution.x
        duals = np.zeros(len(self.kept_rows))
        duals[self.kept_rows] = solution.duals
        return replace(solution, x=x, duals=duals)


def presolve(program: Program) -> Presolved | None:
    """The reduced program, or None where the bounds alone rule out a solution."""
    if np.any(program.lower > program.upper + _TOLERANCE):
        return None
    held = np.clip(program.start, program.lower, program.upper)
    free = program.lower < program.upper
    rows = program.constraints.restricted(free, held)

    rising, falling = rows.linear.maximum(0), rows.linear.minimum(0)
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    lower, upper = program.lower[free], program.upper[free]
    least = rows.constant + rising @ lower + falling @ upper
    most = rows.constant + rising @ upper + falling @ lower
    least[rows.row], most[rows.row] = -np.inf, np.inf
    if np.any((least > program.row_upper + _TOLERANCE) | (most < program.row_lower - _TOLERANCE)):
        return None
    slack = np.where(least == most, _TOLERANCE, 0.0)
    kept = (least < program.row_lower - slack) | (most > program.row_upper + slack)

    reduced = Program(
        objective=program.objective.restricted(free, held),
        constraints=rows.take(kept),
        row_lower=program.row_lower[kept],
        row_upper=program.row_upper[kept],
        lower=lower,
        upper=upper,
        start=held[free],
        integer=program.integer[free],
    )
    return Presolved(reduced, free, kept, held)
