"""Shrink a linear program by solving blocks of its equations for the variables that they determine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import SuperLU, splu

from gridflex._types import Bools, Floats, Ints
from gridflex.solver.program import Polynomials, Program


@dataclass(frozen=True)
class Block:
    """Some rows; the columns that only they use; and `outputs`, which they determine but other rows use too."""

    rows: Ints
    inner: Ints
    outputs: Ints


@dataclass(frozen=True)
class _Solved:
    """`x[columns] = factors.solve(-rest.evaluate(x))`, and the block's inequalities."""

    columns: Ints
    factors: SuperLU
    rest: Polynomials
    outputs: Ints
    inequalities: Ints


class Condensed:
    """The bounds of eliminated variables are dropped. A block that cannot be solved for them stays as it is."""

    def __init__(self, program: Program, blocks: Sequence[Block]) -> None:
        self._program, self._solved = program, []
        self.own_rows = np.ones(len(program.constraints), dtype=bool)
        for block in blocks:
            if (solved := self._solve(block)) is not None:
                self._solved.append(solved)
                self.own_rows[block.rows] = False

    def _solve(self, block: Block) -> _Solved | None:
        program = self._program
        is_equation = program.row_lower[block.rows] == program.row_upper[block.rows]
        equations, inner = block.rows[is_equation], block.inner[program.lower[block.inner] < program.upper[block.inner]]
        matrix, candidates = program.constraints.linear[equations], np.concatenate([block.outputs, inner])
        matched = maximum_bipartite_matching(sparse.csr_matrix(matrix[:, candidates]), perm_type="column")
        if np.any(matched < 0):
            return None
        columns = candidates[matched]
        try:
            factors = splu(sparse.csc_array(matrix[:, columns]))
        except RuntimeError:
            return None
        others = sparse.diags_array(1.0 - np.isin(np.arange(matrix.shape[1]), columns))
        rest = Polynomials(program.constraints.constant[equations] - program.row_lower[equations], matrix @ others)
        return _Solved(columns, factors, rest, np.intersect1d(columns, block.outputs), block.rows[~is_equation])

    def program(self, watched: Bools) -> Program:
        """With only the `watched` inequalities of the solved blocks, as rows over the variables that remain."""
        full, width = self._program, len(self._program.start)
        lower, upper = full.lower.copy(), full.upper.copy()
        parts, bounds = (
            [full.constraints.take(self.own_rows)],
            [(full.row_lower[self.own_rows], full.row_upper[self.own_rows])],
        )
        for block in self._solved:
            rows, count = block.inequalities[watched[block.inequalities]], len(block.outputs)
            picking = sparse.csr_array((np.ones(count), (np.arange(count), block.outputs)), (count, width))
            matrix = sparse.vstack([full.constraints.linear[rows], picking], format="csr")
            weights = block.factors.solve(matrix[:, block.columns].toarray().T, "T").T
            kept = matrix @ sparse.diags_array(1.0 - np.isin(np.arange(width), block.columns))
            kept -= sparse.vstack([sparse.csr_array((len(rows), width)), picking])
            constant = np.append(full.constraints.constant[rows], np.zeros(count)) - weights @ block.rest.constant
            parts.append(Polynomials(constant, kept - sparse.csr_array(weights) @ block.rest.linear))
            bounds.append(
                (np.append(full.row_lower[rows], np.zeros(count)), np.append(full.row_upper[rows], np.zeros(count)))
            )
            gone = np.setdiff1d(block.columns, block.outputs)
            lower[gone] = upper[gone] = 0.0
        row_lower, row_upper = (np.concatenate(side) for side in zip(*bounds, strict=True))
        return replace(
            full,
            constraints=Polynomials.stack(parts),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
        )

    def completed(self, x: Floats) -> Floats:
        x = x.copy()
        for block in self._solved:
            x[block.columns] = block.factors.solve(-block.rest.evaluate(x))
        return x

    def worst_broken(self, x: Floats, watched: Bools, count: int) -> Ints:
        """In each block, the `count` unwatched inequalities that a completed `x` breaks most."""
        values = self._program.constraints.evaluate(x)
        beyond = np.where(watched, 0.0, np.maximum(values - self._program.row_upper, self._program.row_lower - values))
        worst = [block.inequalities[np.argsort(-beyond[block.inequalities])[:count]] for block in self._solved]
        rows = np.concatenate([np.zeros(0, dtype=np.int64), *worst])
        return rows[beyond[rows] > 1e-5]
