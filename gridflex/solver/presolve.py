"""Remove what an interior-point solver would only trip on.

Fixed variables go, rows of one variable become bounds, and rows that cannot bind are dropped.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridflex._types import Floats, Ints
from gridflex.solver.program import Polynomials, Program, Solution

_TOLERANCE = 1e-9
# A variable with less room than this counts as fixed.
_NARROW = 1e-11


@dataclass(frozen=True)
class _BoundRows:
    """Rows that became the lower (`side` 1) or upper (-1) bound of their only variable."""

    row: Ints
    column: Ints
    weight: Floats
    side: float


@dataclass(frozen=True)
class Presolved:
    """A smaller program, and the way back to the full one."""

    program: Program
    full: Program
    columns: Ints
    rows: Ints
    held: Floats
    bound_rows: tuple[_BoundRows, ...]

    def restore(self, solution: Solution) -> Solution:
        if not solution.solved:
            return solution
        x = self.held.copy()
        x[self.columns] = solution.x
        duals = np.zeros(len(self.full.constraints))
        duals[self.rows] = solution.duals
        if self.bound_rows:
            gradient = self.full.objective.jacobian(x).toarray().ravel()
            transposed = self.full.constraints.jacobian(x).T
        for became in reversed(self.bound_rows):
            # What the other rows leave of the gradient presses on the bound.
            pressure = (gradient - transposed @ duals)[became.column]
            duals[became.row] += np.where(pressure * became.side > 0, pressure / became.weight, 0.0)
        return replace(solution, x=x, duals=duals)


def presolve(program: Program) -> Presolved | None:
    """The reduced program, or None where the bounds alone rule out a solution."""
    lower, upper = program.lower.copy(), program.upper.copy()
    polynomials = program.constraints
    columns, rows = np.arange(len(lower)), np.arange(len(polynomials))
    bound_rows: list[_BoundRows] = []
    while True:
        if np.any(lower > upper + _TOLERANCE):
            return None
        upper = np.where(upper < lower + _NARROW, lower, upper)
        held = np.clip(program.start, lower, upper)
        free = (lower < upper)[columns]
        polynomials, columns = polynomials.restricted(free, held[columns]), columns[free]
        row_lower, row_upper = program.row_lower[rows], program.row_upper[rows]
        least, most = _ranges(polynomials, lower[columns], upper[columns])
        if np.any((least > row_upper + _TOLERANCE) | (most < row_lower - _TOLERANCE)):
            return None
        slack = np.where(least == most, _TOLERANCE, 0.0)
        can_bind = (least < row_lower - slack) | (most > row_upper + slack)
        single = can_bind & (np.diff(polynomials.linear.indptr) == 1)
        single[polynomials.row] = False

        entry = polynomials.linear.indptr[:-1][single]
        column, weight = columns[polynomials.linear.indices[entry]], polynomials.linear.data[entry]
        ends = (np.array([row_lower[single], row_upper[single]]) - polynomials.constant[single]) / weight
        for side, bounds, implied in ((1.0, lower, ends.min(axis=0)), (-1.0, upper, ends.max(axis=0))):
            tighter = _tightest(column, side * implied, side * bounds[column])
            bounds[column[tighter]] = implied[tighter]
            if len(tighter):
                bound_rows.append(_BoundRows(rows[single][tighter], column[tighter], weight[tighter], side))
        polynomials, rows = polynomials.take(can_bind & ~single), rows[can_bind & ~single]
        if not single.any():
            break

    is_free = np.zeros(len(lower), dtype=bool)
    is_free[columns] = True
    reduced = Program(
        objective=program.objective.restricted(is_free, held),
        constraints=polynomials,
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        lower=lower[columns],
        upper=upper[columns],
        start=held[columns],
        integer=program.integer[columns],
    )
    return Presolved(reduced, program, columns, rows, held, tuple(bound_rows))


def _ranges(rows: Polynomials, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and most that each row can be within the bounds; unlimited for a row with products."""
    entries = rows.linear.tocoo()
    at_ends = entries.data * np.array([lower[entries.col], upper[entries.col]])
    least = rows.constant + np.bincount(entries.row, at_ends.min(axis=0), len(rows))
    most = rows.constant + np.bincount(entries.row, at_ends.max(axis=0), len(rows))
    least[rows.row], most[rows.row] = -np.inf, np.inf
    return least, most


def _tightest(column: Ints, implied: Floats, present: Floats) -> Ints:
    """For each column, the candidate with the highest `implied` bound, if that beats the `present` one."""
    order = np.argsort(-implied, kind="stable")
    best = order[np.unique(column[order], return_index=True)[1]]
    return best[implied[best] > present[best]]
