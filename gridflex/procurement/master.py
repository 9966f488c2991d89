"""The first stage joined with the snapshots that matter so far."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridflex._types import Ints
from gridflex.procurement.point import Point
from gridflex.procurement.problem import Problem
from gridflex.procurement.reduced import Operation
from gridflex.procurement.sequential import solve_sequentially
from gridflex.procurement.stages import SnapshotStage
from gridflex.solver import Polynomials, Program, Solution, solve_nonlinear

_log = logging.getLogger(__name__)
# In snapshots times nodes. Ipopt is as quick on small models, and past large ones takes minutes to confirm a failure.
_SMALL, _LARGE = 250, 5000
# Tried in turn, until one converges.
_IPOPT_SETTINGS = ({"mu_strategy": "adaptive"}, {"max_iter": 1500})


class Master:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def _stage(self) -> SnapshotStage:
        return SnapshotStage(self.problem)

    def solve(self, start: Point, held: Ints | None = None) -> tuple[Point | None, bool]:
        """The cheapest point with the `held` first-stage columns as in `start`, and True.

        Without a solution: the point that breaks the limits least, if one is found, and False. Unless
        `start.smooth`, the positions must be among the held, and pandapower's exact admittances apply.
        """
        problem, held = self.problem, np.zeros(0, dtype=np.int64) if held is None else held
        size = len(start.cases) * len(problem.grid.nodes)
        is_plain = problem.inputs.settings.procurement.method == "ipopt" or not start.first.program.is_linear
        if not is_plain and (size > _SMALL or len(start.cases) == 0):
            found = solve_sequentially(problem, replace(start, objective=np.inf), held)
            if found is not None and (found[1] or size > _LARGE):
                return found
        if (point := self._solve_exactly(start, held, elastic=False)) is not None:
            return point, True
        return self._solve_exactly(start, held, elastic=True), False

    def _solve_exactly(self, start: Point, held: Ints, elastic: bool) -> Point | None:
        program, columns, rows = self._assemble(start)
        network = self._stage.network
        if not start.smooth:
            held = np.append(held, columns[:, network.coefficients])
            program.row_lower[rows[:, network.curve_rows]] = -np.inf
            program.row_upper[rows[:, network.curve_rows]] = np.inf
        program.lower[held] = program.upper[held] = program.start[held]
        if elastic:
            program = _least_excess(program, columns[:, network.excess], start.first.budget.ravel())

        solution = self._ipopt(program, len(start.cases))
        if not solution.solved:
            return None
        prices = np.zeros((len(start.cases), len(self.problem.grid.limits)))
        prices[:, network.limits] = -solution.duals[rows[:, network.limit_rows]]
        point = start.moved_to(solution.x[: len(start.x)], solution.x[columns[:, self._stage.activation]])
        return replace(point, limit_prices=prices, objective=solution.objective)

    def _assemble(self, point: Point) -> tuple[Program, Ints, Ints]:
        """The model started at `point`, and for each case where the snapshot block's variables and rows are."""
        problem, stage, first, cases = self.problem, self._stage, point.first, point.cases
        operation = Operation.at(problem, point)
        values = stage.values(cases, operation.given, point.activation_mw, operation.flows)
        program, columns, rows = replace(first.program, start=point.x).with_copies(
            stage.program, stage.ports, first.ports(cases), values.start, values.lower, values.upper
        )
        program.upper[first.uncalled_contracts(np.isin(np.arange(problem.periods), cases.period)[:, None])] = 0.0
        return program, columns, rows

    def _ipopt(self, program: Program, snapshots: int) -> Solution:
        for options in _IPOPT_SETTINGS:
            solution = solve_nonlinear(program, self.problem.binding, options)
            _log.debug("Ipopt on %d snapshots: %s, %d iterations", snapshots, solution.message, solution.iterations)
            if solution.status != "failed":
                break
        return solution


def _least_excess(program: Program, excess: Ints, budget: Ints) -> Program:
    program.upper[excess] = np.inf
    # A trace of cost keeps the budgets, which nothing else bounds, from drifting off.
    cost = np.zeros(len(program.start))
    cost[budget] = 1e-6
    cost[excess] = 1e3
    return replace(program, objective=Polynomials.of_matrix(cost[None, :]))
