"""The model solved by successive linear programs on the exact power flow: far quicker than Ipopt on large grids."""

import logging
from dataclasses import replace

import numpy as np

from gridflex._types import Floats, Ints
from gridflex.procurement.cuts import CONVERGED_EXCESS, ROW_SCALE
from gridflex.procurement.point import Point
from gridflex.procurement.problem import TOLERATED_EXCESS, Problem
from gridflex.procurement.recourse import cheapest_recourse
from gridflex.procurement.reduced import Operation, Reduced, Slopes, likely_levers
from gridflex.solver import Solution
from gridflex.solver.highs import solve_presolved

_log = logging.getLogger(__name__)
_MOST_ITERATIONS = 60
_CONVERGED_COST = 5e-6
# A tap sent to its end at once would break limits all over the grid, and call up levers for each.
_FIRST_STEPS = 2.0
_HIGHS_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-8}


def solve_sequentially(problem: Problem, start: Point, held: Ints) -> tuple[Point, bool] | None:
    """The optimum and True; or the point that breaks the limits least and False; or None without convergence."""
    return _Search(problem, start, held).run()


class _Search:
    """As for a single snapshot: a trust region for each period finds the optimum, then frozen slopes polish it."""

    def __init__(self, problem: Problem, start: Point, held: Ints) -> None:
        self.problem, self.point, self.held = problem, start, held
        self.watched = np.zeros((len(start.cases), len(problem.grid.limits)), dtype=bool)
        self.allowed = np.zeros(problem.levers.price.shape, dtype=bool)
        # For each period: how far powers (MW) and positions (steps) may move from `centre`.
        self.radius = np.full((2, problem.periods), np.inf)
        self.radius[1] = _FIRST_STEPS if start.smooth else np.inf
        self.centre = start

    def run(self) -> tuple[Point, bool] | None:
        problem = self.problem
        previous, slopes, frozen = self.point, None, False
        for iteration in range(_MOST_ITERATIONS):
            operation = self._operation(previous)
            if operation is None:
                return None
            flows, point = operation.flows, self.point
            worst = flows.worst_excess.max(initial=-np.inf)
            if frozen and worst <= CONVERGED_EXCESS:
                _log.debug("Linear programs on %d snapshots: %d iterations", len(point.cases), iteration)
                return self._priced(operation, slopes), True
            broken = problem.peaks.above(
                flows.excess, CONVERGED_EXCESS if iteration else -1e-3, 20 << min(iteration, 6)
            )
            frozen &= not (broken & ~self.watched).any()
            self.watched |= broken
            if frozen and slopes is not None:
                proposal, unmet, _ = self._propose(operation, slopes, pricing=False)
                frozen = unmet == 0
            else:
                fresh, centre = Slopes.at(problem, operation, self.watched, point.smooth), self.centre
                self.centre = point
                proposal, unmet, worth_of_excess = self._propose(operation, fresh, pricing=True)
                if proposal is not None and unmet > 0:
                    left = np.maximum(flows.worst_excess, 0).sum()
                    if iteration and np.isinf(self.radius).all() and abs(left - unmet) < 1e-3 * unmet + 1e-10:
                        return replace(point, limit_prices=proposal.limit_prices), bool(worst <= TOLERATED_EXCESS)
                    self.radius = np.where(self.radius < 10 * problem.grid.base_mva, 8 * self.radius, np.inf)
                elif proposal is not None:
                    gain = point.objective + worth_of_excess - proposal.objective
                    frozen = bool(gain <= _CONVERGED_COST * max(abs(proposal.cost), 1e-3))
                    step, before = self._steps(point, proposal), self._steps(previous, point)
                    if frozen and slopes is not None and len(slopes.case) == len(fresh.case) and _is_long(step, before):
                        self.centre = centre
                        continue
                    self._adjust_radius(step, before, keep=frozen)
                slopes = fresh
            if proposal is None:
                return None
            previous, self.point = point, proposal
        return None

    def _priced(self, operation: Operation, slopes: Slopes | None) -> Point:
        """With multipliers from a program without the trust region, whose edges would take a part of them."""
        if slopes is None or np.isinf(self.radius).all():
            return self.point
        self.radius[:] = np.inf
        unhindered, _, _ = self._propose(operation, slopes, pricing=False)
        return self.point if unhindered is None else replace(self.point, limit_prices=unhindered.limit_prices)

    def _operation(self, previous: Point) -> Operation | None:
        """The power flow at the point. Cases past collapse first get a recourse of their own, or step back."""
        problem = self.problem
        for _ in range(8):
            point, operation = self.point, Operation.at(problem, self.point)
            if len(lost := np.flatnonzero(~operation.flows.converged)) == 0:
                return operation
            activation_mw = (point.activation_mw + previous.activation_mw) / 2
            if point.objective == np.inf:
                period, given = point.cases.period[lost], operation.given.take(lost)
                most_mw = problem.levers.ranges(problem.levers.max_mw).most_mw(period, given)
                activation_mw[lost] = cheapest_recourse(problem, period, given, most_mw).activation_mw
            self.point = replace(point, x=(point.x + previous.x) / 2, activation_mw=activation_mw, objective=np.inf)
        return None

    def _propose(self, operation: Operation, slopes: Slopes, pricing: bool) -> tuple[Point | None, float, float]:
        """The linear optimum, the excess that it leaves, and what the point's own excess is worth."""
        problem, point = self.problem, self.point
        excess = operation.flows.excess[slopes.case, slopes.limit]
        if pricing:
            most_mw = problem.levers.most_mw(point.cases.period, operation.given)
            self.allowed |= likely_levers(problem, point, most_mw, slopes, excess) | point.first.is_customised
        while True:
            model = Reduced(problem, point, operation.given, self.allowed)
            solution = self._solve(model, slopes, excess)
            if not solution.solved:
                return None, 0.0, 0.0
            if not (pricing and (more := model.worth_adding(self.allowed, slopes, solution)).any()):
                break
            self.allowed |= more
        multipliers = -ROW_SCALE * solution.duals[len(solution.duals) - len(excess) :]
        prices = np.zeros(self.watched.shape)
        prices[slopes.case, slopes.limit] = multipliers
        unmet = float(solution.x[model.excess].sum() / ROW_SCALE)
        objective = np.inf if unmet else solution.objective
        return (
            replace(model.read(solution.x), limit_prices=prices, objective=objective),
            unmet,
            float(multipliers @ excess),
        )

    def _solve(self, model: Reduced, slopes: Slopes, excess: Floats) -> Solution:
        first, cases, centre = self.point.first, self.point.cases, self.centre
        program = model.with_limits(model.program, slopes, excess)
        lower, upper = program.lower.copy(), program.upper.copy()
        boxes = (
            (model.activation, centre.activation_mw[model.case, model.lever], self.radius[0, cases.period[model.case]]),
            (first.storage, centre.x[first.storage], self.radius[0, :, None]),
            (first.position, centre.x[first.position], self.radius[1, :, None]),
        )
        for columns, middle, radius in boxes:
            lower[columns], upper[columns] = (
                np.clip(middle + side * radius, lower[columns], upper[columns]) for side in (-1, 1)
            )
        lower[self.held] = upper[self.held] = self.point.x[self.held]
        return solve_presolved(
            replace(program, lower=lower, upper=upper, integer=program.integer & False), _HIGHS_OPTIONS
        )

    def _steps(self, before: Point, after: Point) -> tuple[Floats, Floats]:
        """The change of powers and of positions, one row a case."""
        first, at = before.first, (before.cases.path, before.cases.period)
        moved = after.x - before.x
        powers = np.hstack([after.activation_mw - before.activation_mw, moved[first.storage[at]]])
        return powers, moved[first.position[at]]

    def _adjust_radius(self, step: tuple[Floats, Floats], before: tuple[Floats, Floats], keep: bool) -> None:
        """Narrow where the steps swing back and forth, and widen where they press on."""
        period = self.point.cases.period
        for kind, (now, then) in enumerate(() if keep else zip(step, before, strict=True)):
            length, earlier = np.zeros((2, self.problem.periods))
            np.maximum.at(length, period, abs(now).max(axis=1, initial=0.0))
            np.maximum.at(earlier, period, abs(then).max(axis=1, initial=0.0))
            along = np.bincount(period, np.einsum("ij,ij->i", now, then), len(length))
            swings = (along < 0) & (length > 0.3 * earlier) & (length > 1e-7)
            presses = (along > 0) & (length > 0.99 * self.radius[kind])
            self.radius[kind] = np.where(swings, 0.4 * length, np.where(presses, 1.3, 1.0) * self.radius[kind])


def _is_long(step: tuple[Floats, Floats], before: tuple[Floats, Floats]) -> bool:
    """A long step that gains nothing only swaps levers of equal worth."""
    return bool(abs(step[0]).max(initial=0.0) > max(0.1 * abs(before[0]).max(initial=0.0), 1e-6))
