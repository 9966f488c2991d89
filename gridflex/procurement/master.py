"""The first stage joined with the snapshots that matter so far, solved exactly by Ipopt."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.grid.powerflow import Flows, Snapshots
from gridflex.procurement.problem import Cases, DevicePaths, Problem
from gridflex.procurement.stages import FirstStage, SnapshotStage
from gridflex.solver import Polynomials, Program, Solution, solve_nonlinear

_log = logging.getLogger(__name__)
# Interior-point solvers stop just short of a bound; less than this share of the power base is zero.
_NOISE = 1e-8
# Tried in turn, until one converges.
_IPOPT_SETTINGS = ({"mu_strategy": "adaptive"}, {"max_iter": 1500})


@dataclass(frozen=True)
class Point:
    """First-stage variables `x`, and the activation in each case of the model."""

    first: FirstStage
    x: Floats
    cases: Cases
    activation_mw: Floats
    # Whether positions may be fractional.
    smooth: bool = True
    # Cost of tightening each limit by its own size, shaped [case, limit].
    limit_prices: Floats | None = None
    objective: float = np.inf

    @property
    def devices(self) -> DevicePaths:
        return self.first.devices(self.x, self.smooth)

    @property
    def contracts_mw(self) -> Floats:
        return self.x[self.first.contract]

    @property
    def budget(self) -> Floats:
        return self.x[self.first.budget]

    @property
    def cost(self) -> float:
        """The total cost, without what the objective adds to steer the choice."""
        return float(self.first.total_cost @ self.x)

    def with_cases(self, cases: Cases, activation_mw: Floats) -> "Point":
        joined = Cases.join(self.cases, cases)
        return Point(self.first, self.x, joined, np.vstack([self.activation_mw, activation_mw]), self.smooth)


@dataclass(frozen=True)
class Assembly:
    """One program for a point's cases. `columns[case]` places the snapshot block's variables in it."""

    program: Program
    columns: Ints
    given: Snapshots
    flows: Flows


class Master:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stage = SnapshotStage(problem)

    def assemble(self, point: Point, block_rows: Bools | None = None) -> Assembly:
        """The model, started at `point`. Without `block_rows`, every row of the snapshot block is in it."""
        problem, stage, first, cases = self.problem, self.stage, point.first, point.cases
        given = problem.given(cases, point.devices)
        flows = problem.power_flow.solve(problem.levers.applied(given, point.activation_mw))
        values = stage.values(cases, given, point.activation_mw, flows)
        cost = np.zeros_like(values.start)
        cost[:, stage.activation] = problem.hours * problem.levers.deterrent * problem.levers.is_last_resort

        own = np.ones(len(stage.program.start), dtype=bool)
        own[stage.ports] = False
        columns = np.empty(values.start.shape, dtype=np.int64)
        columns[:, own] = len(point.x) + np.arange(len(cases) * own.sum()).reshape(len(cases), own.sum())
        columns[:, stage.ports] = first.ports(cases)
        program = replace(first.program, start=point.x).with_variables(
            *(table[:, own].ravel() for table in (values.lower, values.upper, values.start, cost))
        )
        rows = np.ones(len(stage.is_network_row), dtype=bool) if block_rows is None else block_rows
        program = program.with_rows(
            stage.program.constraints.take(rows).tiled(columns, len(program.start)),
            np.tile(stage.program.row_lower[rows], len(cases)),
            np.tile(stage.program.row_upper[rows], len(cases)),
        )
        if not first.is_customised:
            # Nothing can call on a contract in a period that has no case.
            unused = ~np.isin(np.arange(problem.periods), cases.period)[:, None] & (problem.levers.capacity_price >= 0)
            program.upper[first.contract[unused]] = 0.0
        return Assembly(program, columns, given, flows)

    def solve(self, start: Point, held: Ints | None = None, elastic: bool = False) -> Point | None:
        """The cheapest point with the `held` first-stage columns as in `start`, or None if Ipopt finds none.

        Unless `start.smooth`, the positions must be among them, and pandapower's exact admittances apply.
        `elastic` gives the point that breaks the limits least instead, whatever it costs.
        """
        assembly = self.assemble(start)
        program, columns, network = assembly.program, assembly.columns, self.stage.network
        shape = len(start.cases), len(self.stage.is_network_row)
        rows = len(start.first.program.constraints) + np.arange(np.prod(shape)).reshape(shape)
        fixed = np.zeros(0, dtype=np.int64) if held is None else held
        if not start.smooth:
            fixed = np.append(fixed, columns[:, network.coefficients])
            program.row_lower[rows[:, network.curve_rows]] = -np.inf
            program.row_upper[rows[:, network.curve_rows]] = np.inf
        program.lower[fixed] = program.upper[fixed] = program.start[fixed]
        if elastic:
            program = _least_excess(program, columns[:, network.excess], start.first.budget.ravel())

        solution = self._ipopt(program, len(start.cases))
        if not solution.solved:
            return None
        prices = np.zeros((len(start.cases), len(self.problem.grid.limits)))
        prices[:, network.limits] = -solution.duals[rows[:, network.limit_rows]]
        return replace(self.read(start, assembly, solution.x), limit_prices=prices, objective=solution.objective)

    def read(self, start: Point, assembly: Assembly, x: Floats) -> Point:
        """The point that the assembled program's variables `x` describe."""
        first, activation = start.first, assembly.columns[:, self.stage.activation]
        x = np.clip(x, assembly.program.lower, assembly.program.upper)
        for powers in (first.contract, first.storage, activation):
            x[powers] = np.where(abs(x[powers]) < _NOISE * self.problem.grid.base_mva, 0.0, x[powers])
        offered = activation[:, : self.problem.levers.offered]
        x[offered] = np.minimum(x[offered], x[first.contract[start.cases.period]])
        return Point(first, x[: len(start.x)], start.cases, x[activation], start.smooth)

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
    return replace(program, objective=Polynomials.of_matrix(sparse.csr_array(cost[None, :])))
