"""The cheapest recourse of many snapshots at once, by successive linear programs on the exact power flow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.grid.powerflow import Snapshots
from gridflex.grid.sensitivity import excess_slopes
from gridflex.procurement.levers import q_ratios
from gridflex.procurement.problem import TOLERATED_EXCESS, Problem
from gridflex.solver import Polynomials, Program, solve_linear

_MOST_ITERATIONS = 40
_CONVERGED_EXCESS = 2e-8
_CONVERGED_COST = 1e-6
# Rows are in thousandths of a limit, which puts HiGHS's tolerance well below ours.
_ROW_SCALE = 1e3
_HIGHS_OPTIONS = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 0,
}


@dataclass(frozen=True)
class Recourse:
    """One row a snapshot. Where not `solved`, the activation is the last one tried and breaks a limit."""

    activation_mw: Floats
    solved: Bools
    # The worst excess that is left; infinite where the power flow fails.
    excess: Floats


def cheapest_recourse(
    problem: Problem, period: Ints, given: Snapshots, most_mw: Floats, least_mw: Floats | None = None
) -> Recourse:
    """Move each lever between `least_mw` (or 0) and `most_mw` so that every limit holds, at least cost."""
    levers = problem.levers
    weight = levers.weight[period]
    least_mw = np.zeros_like(most_mw) if least_mw is None else least_mw
    activation = np.where(weight < 0, most_mw, least_mw)
    last_step, reach = np.zeros_like(activation), most_mw.copy()
    solved = np.zeros(len(given), dtype=bool)
    excess = np.full(len(given), np.inf)
    watched = np.zeros((len(given), len(problem.grid.limits)), dtype=bool)
    q_ratio = q_ratios(given)
    rows = np.arange(len(given))
    for iteration in range(_MOST_ITERATIONS):
        now = levers.applied(given.take(rows), activation[rows])
        flows = problem.power_flow.solve(now)
        excess[rows] = flows.worst_excess
        # Past the point of collapse there are no slopes: go back, or at first halve every unit's power.
        lost = rows[~flows.converged]
        never_solved = ~watched[lost].any(axis=1, keepdims=True)
        towards_idle = (most_mw[lost] - activation[lost]) * (levers.sign < 0) / 2
        last_step[lost] /= 2
        activation[lost] += np.where(never_solved, towards_idle, -last_step[lost])

        # A snapshot that holds with every lever at its cheapest end needs no program.
        solved[rows] = (iteration == 0) & (flows.worst_excess <= TOLERATED_EXCESS)
        going = flows.converged & ~solved[rows]
        rows, now, flows = rows[going], now.take(going), flows.take(going)
        watched[rows] |= most_exceeded(flows.excess, problem.grid.limits.can_bind, 0.0, 4 << min(iteration, 6))
        snapshot, limit = np.nonzero(watched[rows])
        per_unit = excess_slopes(problem.power_flow, now, flows, snapshot, limit)
        slopes = np.nan_to_num(levers.slopes(q_ratio[rows[snapshot]], *per_unit))
        here = activation[rows]
        lower, upper = np.maximum(here - reach[rows], least_mw[rows]), np.minimum(here + reach[rows], most_mw[rows])
        room = np.einsum("ij,ij->i", slopes, here[snapshot]) - flows.excess[snapshot, limit]
        proposed, unmet = _linear_optimum(weight[rows], lower, upper, snapshot, slopes, room)

        step = proposed - here
        saving = -np.einsum("ij,ij->i", weight[rows], step)
        scale = np.einsum("ij,ij->i", abs(levers.price[period[rows]]), here)
        stalled = (unmet > 0) & (flows.worst_excess - unmet < 1e-3 * unmet + 1e-10)
        optimal = (flows.worst_excess <= _CONVERGED_EXCESS) & (saving <= _CONVERGED_COST * scale + 1e-9)
        solved[rows] = optimal | (stalled & (flows.worst_excess <= TOLERATED_EXCESS))
        going = ~optimal & ~stalled
        rows, step = rows[going], step[going]
        # Where the optimum is no corner, steps swing back and forth: narrow them, and widen them otherwise.
        turned = step * last_step[rows] < 0
        pressing = ~turned & (abs(step) >= 0.999 * reach[rows]) & (step * last_step[rows] > 0)
        large = abs(step) > 0.3 * abs(last_step[rows])
        reach[rows] = np.where(turned & large, abs(step) / 2, np.where(pressing, 1.5 * reach[rows], reach[rows]))
        reach[rows[unmet[going] > 0]] *= 4
        last_step[rows] = np.where(step != 0, step, last_step[rows])
        activation[rows] += step
        rows = np.sort(np.concatenate([rows, lost]))
        if len(rows) == 0:
            break
    _drop_needless_last_resort(problem, given, activation, solved)
    return Recourse(np.clip(activation, least_mw, most_mw), solved, excess)


def most_exceeded(excess: Floats, eligible: Bools, threshold: float, count: int) -> Bools:
    """In each row, the `count` eligible limits with the largest excess above `threshold`."""
    ranked = np.where(eligible, excess, -np.inf)
    chosen = ranked > threshold
    if count < ranked.shape[1]:
        chosen &= ranked >= np.partition(ranked, -count, axis=1)[:, [-count]]
    return chosen


def _linear_optimum(
    weight: Floats, lower: Floats, upper: Floats, snapshot: Ints, slopes: Floats, room: Floats
) -> tuple[Floats, Floats]:
    """Each snapshot's cheapest activation with `slopes @ activation <= room`, and the excess left unmet.

    All snapshots go into one linear program, which HiGHS solves far faster than one each.
    """
    proposed = np.where(weight < 0, upper, lower)
    unmet = np.zeros(len(weight))
    if len(snapshot) == 0:
        return proposed, unmet
    used, first_pair, nth = np.unique(snapshot, return_index=True, return_inverse=True)
    free = np.zeros(weight.shape, dtype=bool)
    free[used] = np.logical_or.reduceat(slopes < 0, first_pair) | (weight[used] < 0)
    free &= upper > lower
    count = int(free.sum())
    column = np.cumsum(free).reshape(free.shape) - 1
    pair, lever = np.nonzero(free[snapshot])
    entries = np.concatenate([_ROW_SCALE * slopes[pair, lever], np.full(len(snapshot), -1.0)])
    places = (
        np.concatenate([pair, np.arange(len(snapshot))]),
        np.concatenate([column[snapshot[pair], lever], count + nth]),
    )
    matrix = sparse.csr_array((entries, places), shape=(len(snapshot), count + len(used)))
    held = np.einsum("ij,ij->i", slopes, np.where(free, 0.0, proposed)[snapshot])
    # Breaking a limit must be dearer than any lever that has a noticeable hold on it.
    strongest = np.maximum.reduceat(abs(slopes).max(axis=1, initial=0.0), first_pair)
    breaking = 1e4 * np.maximum(abs(weight[used]).max(axis=1, initial=0.0), 1.0)
    breaking /= _ROW_SCALE * np.maximum(strongest, 1e-4)
    cost = np.concatenate([weight[free], breaking])
    program = Program(
        objective=Polynomials.of_matrix(cost[None, :]),
        constraints=Polynomials.of_matrix(matrix),
        row_lower=np.full(len(room), -np.inf),
        row_upper=_ROW_SCALE * (room - held),
        lower=np.concatenate([lower[free], np.zeros(len(used))]),
        upper=np.concatenate([upper[free], np.full(len(used), np.inf)]),
        start=np.zeros(len(cost)),
        integer=np.zeros(len(cost), dtype=bool),
    )
    solution = solve_linear(program, _HIGHS_OPTIONS)
    if not solution.solved:
        solution = solve_linear(program)
    if not solution.solved:
        return proposed, np.full(len(weight), np.inf)
    proposed[free] = np.clip(solution.x[:count], lower[free], upper[free])
    unmet[used] = solution.x[count:] / _ROW_SCALE
    return proposed, unmet


def _drop_needless_last_resort(problem: Problem, given: Snapshots, activation_mw: Floats, solved: Bools) -> None:
    """A contract sized to the last digit can leave a crumb of last resort that no limit really needs."""
    last_resort_mw = activation_mw[:, problem.levers.offered :].sum(axis=1)
    rows = np.flatnonzero(solved & (last_resort_mw > 0) & (last_resort_mw < 1e-3 * problem.grid.base_mva))
    if len(rows):
        without = activation_mw[rows] * ~problem.levers.is_last_resort
        flows = problem.power_flow.solve(problem.levers.applied(given.take(rows), without))
        enough = flows.worst_excess <= TOLERATED_EXCESS
        activation_mw[rows[enough]] = without[enough]
