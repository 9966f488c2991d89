"""Integers for a nonlinear program: HiGHS proposes them on its linearisation, and the exact program judges."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.solver.condense import Block, Condensed
from gridflex.solver.highs import solve_presolved
from gridflex.solver.program import Polynomials, Program, Solution, at_most

_log = logging.getLogger(__name__)
# The search ends this close to the relaxed optimum, as a share of the cost.
_GOOD_ENOUGH = 2e-4
_MOST_PROPOSALS = 10
# With more integers than this, those that the relaxed optimum has at a bound stay there at first.
_FEW_INTEGERS = 60
_MOST_ATTEMPTS = 6
_TANGENTS = np.linspace(0, 1, 13)


@dataclass(frozen=True)
class MixedProgram:
    """`easing` are variables, bounded at zero, that ease limits. `blocks` are the parts that follow from the rest."""

    program: Program
    integer: Ints
    easing: Ints
    blocks: Sequence[Block] = ()


def best_integers(
    mixed: MixedProgram, relaxed: Solution, judge: Callable[[Floats, Ints], tuple[Solution, bool]]
) -> tuple[Solution, bool]:
    """The best solution found with the integers whole, and True; else the least broken one, and False.

    `judge(x, integer)` solves the exact program with those columns held.
    """
    program, integer = mixed.program, mixed.integer
    watched = abs(relaxed.duals) > 1e-4
    margin = _GOOD_ENOUGH * max(abs(relaxed.objective), 1e-3)
    at_bound = np.minimum(relaxed.x - program.lower, program.upper - relaxed.x)[integer] < 1e-5
    settled = integer[at_bound] if len(integer) > _FEW_INTEGERS else integer[:0]
    best = failure = Solution.without_answer("failed", "no whole values were found")
    tried: list[Floats] = []
    points = [relaxed.x]
    for _ in range(_MOST_PROPOSALS):
        x, predicted = _proposal(mixed, points, settled, watched, tried, margin)
        if x is None or (best.solved and predicted > best.objective - margin / 2):
            if best.solved or len(settled) == 0:
                break
            settled = settled[:0]
            continue
        if any(np.array_equal(x[integer], seen) for seen in tried):
            break
        tried.append(x[integer])
        start = points[-1].copy()
        start[integer] = x[integer]
        exact, holds = judge(start, integer)
        _log.debug("Integers: predicted %.7g, exact %.7g", predicted, exact.objective if holds else np.inf)
        if holds and not exact.objective >= best.objective:
            best = exact
        elif not holds and exact.solved and not exact.objective >= failure.objective:
            failure = exact
        if best.objective <= relaxed.objective + margin or (best.solved and len(settled) and len(tried) >= 2):
            break
        settled = settled if holds else settled[:0]
        points += [exact.x] if exact.solved else []
    return (best, True) if best.solved else (failure, False)


def _proposal(
    mixed: MixedProgram, points: list[Floats], settled: Ints, watched: Bools, tried: list[Floats], margin: float
) -> tuple[Floats | None, float]:
    """`watched` gains the blocks' rows that turn out to matter."""
    program, integer, easing = mixed.program, mixed.integer, mixed.easing
    width, here = len(program.start), points[-1]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[settled] = upper[settled] = np.round(points[0][settled])
    upper[easing] = np.inf
    is_integer = np.zeros(width, dtype=bool)
    is_integer[integer] = True
    linear = replace(
        program,
        constraints=program.constraints.linearised(here),
        lower=lower,
        upper=upper,
        start=here,
        integer=is_integer,
    )
    linear = _with_tangents(linear, points)
    cost = linear.objective.linear.toarray()
    cost[0, easing] = 1e4 * max(1.0, abs(program.objective.jacobian(here).data).max(initial=0.0))
    linear = replace(linear, objective=replace(linear.objective, linear=sparse.csr_array(cost)))
    if len(integer) <= _FEW_INTEGERS and np.all((program.lower[integer] >= 0) & (program.upper[integer] <= 1)):
        # Among few binaries, go on to the next best: the linearisation may misjudge a close call.
        for seen in tried:
            linear = at_most(linear, np.array([seen.sum() - 1.0]), (0 * integer, integer, 2 * seen - 1))
    condensed, added = Condensed(linear, mixed.blocks), np.zeros(len(linear.constraints) - len(watched), dtype=bool)
    # The relaxation finds most of the rows that matter at a fraction of the cost.
    for whole in (linear.integer & False, linear.integer):
        for attempt in range(_MOST_ATTEMPTS):
            rows = np.append(watched, added)
            options = {"mip_rel_gap": 0.0, "mip_abs_gap": margin / 2, "mip_max_nodes": 200}
            solution = solve_presolved(replace(condensed.program(rows), integer=whole), options)
            if not solution.solved:
                return None, np.inf
            if len(missed := condensed.worst_broken(condensed.completed(solution.x), rows, 3 << attempt)) == 0:
                break
            watched[missed] = True
    x = solution.x[:width]
    x[integer] = np.round(x[integer]) + 0.0
    return x, solution.objective


def _with_tangents(program: Program, points: list[Floats]) -> Program:
    """The objective's convex squares as the highest of their tangents; other products by their slope."""
    goal = program.objective
    is_square = (goal.left == goal.right) & (goal.weight > 0)
    rest = replace(
        goal,
        row=goal.row[~is_square],
        left=goal.left[~is_square],
        right=goal.right[~is_square],
        weight=goal.weight[~is_square],
    )
    column, weight = goal.left[is_square], goal.weight[is_square]
    reach = 1 + abs(program.start[column])
    least = np.where(np.isfinite(program.lower[column]), program.lower[column], program.start[column] - reach)
    most = np.where(np.isfinite(program.upper[column]), program.upper[column], program.start[column] + reach)
    touching = np.vstack([least + _TANGENTS[:, None] * (most - least), *(point[column] for point in points)])
    square = len(program.start) + np.arange(len(column))
    zeros = np.zeros(len(column))
    linear: Polynomials = rest.linearised(program.start)
    program = replace(program, objective=linear).with_variables(zeros, zeros + np.inf, zeros, weight)
    rows = np.arange(touching.size).reshape(touching.shape)
    return at_most(program, (touching**2).ravel(), (rows, column, 2 * touching), (rows, square, -1.0))
