"""Limits as linear rows over the levers, and the cheapest activation under them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.solver import Polynomials, Program, solve_linear

CONVERGED_EXCESS = 5e-8
# Rows are in thousandths of a limit, which puts HiGHS's tolerance well below ours.
ROW_SCALE = 1e3
_NOTICEABLE_SHARE = 0.02
# Cuts times levers, past which a program starts with only the levers that have a noticeable hold on a limit.
_MANY_SLOPES = 200_000
_HIGHS_OPTIONS = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 0,
}


@dataclass(frozen=True)
class Cuts:
    """For pairs of `snapshot` (ascending) and `limit`, the slope of the limit's excess along each lever."""

    snapshot: Ints
    limit: Ints
    slopes: Floats

    def of(self, snapshots: Ints, invert: bool = False) -> "Cuts":
        kept = np.isin(self.snapshot, snapshots, invert=invert)
        return Cuts(self.snapshot[kept], self.limit[kept], self.slopes[kept])

    def replaced(self, snapshots: Ints, new: "Cuts") -> "Cuts":
        old = self.of(snapshots, invert=True)
        order = np.argsort(np.concatenate([old.snapshot, new.snapshot]), kind="stable")
        return Cuts(*(np.concatenate([getattr(old, name), getattr(new, name)])[order] for name in vars(self)))


@dataclass(frozen=True)
class LinearOptimum:
    """One row a snapshot."""

    activation: Floats
    # The excess that no activation within the bounds removes.
    unmet: Floats
    # The starting excess of each limit times its multiplier, summed.
    worth_of_excess: Floats


def next_radius(radius: Floats, step: Floats, before: Floats) -> Floats:
    """The trust region of each variable, one row a snapshot.

    Where the steps swing back and forth it narrows, except for the variables that press on the same way.
    """
    length, earlier = (abs(move).max(axis=1, initial=0.0, keepdims=True) for move in (step, before))
    turns = step * before < 0
    swinging = np.where(turns, abs(step), 0.0).max(axis=1, initial=0.0, keepdims=True)
    swings = (swinging > 0.3 * length) & (length > 0.3 * earlier) & (length > 1e-7)
    presses = (step * before > 0) & (abs(step) > 0.99 * radius)
    narrowed = np.minimum(radius * np.where(turns, 0.4, 0.6), 0.4 * length)
    return np.where(presses, 1.2 * radius, np.where(swings, narrowed, radius))


def breaking_costs(dearest: Floats | float, strongest_slope: Floats) -> Floats:
    """The price of a scaled row's excess: dearer than any lever that has a noticeable hold on the limit."""
    return 1e4 * np.maximum(dearest, 1.0) / (ROW_SCALE * np.maximum(strongest_slope, 1e-4))


def noticeable(slopes: Floats) -> Floats:
    """Each row's slopes, with those that are slight beside its strongest set to zero."""
    strongest = abs(slopes).max(axis=1, initial=0.0, keepdims=True)
    return np.where(abs(slopes) >= _NOTICEABLE_SHARE * strongest, slopes, 0.0)


def linear_optimum(
    weight: Floats, here: Floats, lower: Floats, upper: Floats, cuts: Cuts, excess: Floats
) -> LinearOptimum:
    """Each snapshot's cheapest activation that removes the `excess` which its cuts have `here`.

    All snapshots go into one linear program, which HiGHS solves far faster than one each.
    """
    proposed = np.where(weight < 0, upper, lower)
    unmet, snapshot, slopes = np.zeros(len(weight)), cuts.snapshot, cuts.slopes
    if len(snapshot) == 0:
        return LinearOptimum(proposed, unmet, unmet)
    used, first_pair = np.unique(snapshot, return_index=True)
    is_pruned = slopes.size > _MANY_SLOPES
    free = np.zeros(weight.shape, dtype=bool)
    helps = (noticeable(slopes) if is_pruned else slopes) < 0
    free[used] = np.logical_or.reduceat(helps, first_pair) | (weight[used] < 0)
    free &= upper > lower
    while True:
        room = np.einsum("ij,ij->i", slopes, (here - np.where(free, 0.0, proposed))[snapshot]) - excess
        program = _program(weight, lower, upper, free, cuts, room)
        solution = solve_linear(program, _HIGHS_OPTIONS)
        if not solution.solved:
            solution = solve_linear(program)
        if not solution.solved:
            return LinearOptimum(here, unmet + np.inf, unmet)
        multipliers = -ROW_SCALE * solution.duals
        if not is_pruned:
            break
        by_snapshot = sparse.csr_array((multipliers, (snapshot, np.arange(len(snapshot)))), (len(free), len(snapshot)))
        if not (would_pay := (weight + by_snapshot @ slopes < -1e-7) & (upper > lower) & ~free).any():
            break
        free |= would_pay
    count = int(free.sum())
    proposed[free] = np.clip(solution.x[:count], lower[free], upper[free])
    unmet[used] = solution.x[count:] / ROW_SCALE
    return LinearOptimum(proposed, unmet, np.bincount(snapshot, multipliers * excess, len(weight)))


def _program(weight: Floats, lower: Floats, upper: Floats, free: Bools, cuts: Cuts, room: Floats) -> Program:
    """Its variables are the `free` levers, then the excess that is left in each snapshot with a cut."""
    snapshot, slopes, count = cuts.snapshot, cuts.slopes, int(free.sum())
    used, first_pair, nth = np.unique(snapshot, return_index=True, return_inverse=True)
    column = np.cumsum(free).reshape(free.shape) - 1
    pair, lever = np.nonzero(free[snapshot])
    entries = np.concatenate([ROW_SCALE * slopes[pair, lever], np.full(len(snapshot), -1.0)])
    places = (
        np.concatenate([pair, np.arange(len(snapshot))]),
        np.concatenate([column[snapshot[pair], lever], count + nth]),
    )
    matrix = sparse.csr_array((entries, places), shape=(len(snapshot), count + len(used)))
    strongest = np.maximum.reduceat(abs(slopes).max(axis=1, initial=0.0), first_pair)
    breaking = breaking_costs(abs(weight[used]).max(axis=1, initial=0.0), strongest)
    cost = np.concatenate([weight[free], breaking])
    return Program(
        objective=Polynomials.of_matrix(cost[None, :]),
        constraints=Polynomials.of_matrix(matrix),
        row_lower=np.full(len(room), -np.inf),
        row_upper=ROW_SCALE * room,
        lower=np.concatenate([lower[free], np.zeros(len(used))]),
        upper=np.concatenate([upper[free], np.full(len(used), np.inf)]),
        start=np.zeros(len(cost)),
        integer=np.zeros(len(cost), dtype=bool),
    )
