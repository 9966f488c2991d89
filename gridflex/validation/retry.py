"""A second attempt at a snapshot: Ipopt on the exact model, from another start."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridflex._types import Floats
from gridflex.procurement.problem import Cases, DevicePaths, Problem
from gridflex.procurement.stages import SnapshotStage
from gridflex.solver import Polynomials, solve_nonlinear


class ExactRecourse:
    def __init__(self, problem: Problem, contracts_mw: Floats) -> None:
        self._problem, self._contracts_mw = problem, contracts_mw

    @cached_property
    def _stage(self) -> SnapshotStage:
        return SnapshotStage(self._problem)

    def solve(self, case: Cases, devices: DevicePaths) -> Floats | None:
        """The cheapest activation for one case, or None if Ipopt finds none."""
        problem, stage, levers = self._problem, self._stage, self._problem.levers
        given = problem.given(case, devices)
        most_mw = levers.ranges(self._contracts_mw).most_mw(case.period, given)
        halfway = most_mw / 2
        values = stage.values(case, given, halfway, problem.power_flow.solve(levers.applied(given, halfway)))
        start, lower, upper = values.start[0], values.lower[0], values.upper[0]
        storage_mw = devices.storage_mw[case.path[0], case.period[0]]
        start[stage.ports] = np.concatenate(
            [self._contracts_mw[case.period[0]], [np.inf], given.positions[0], storage_mw]
        )
        budget = stage.ports[levers.offered]
        held = np.setdiff1d(np.concatenate([stage.ports, stage.network.coefficients]), budget)
        lower[held] = upper[held] = start[held]
        start[budget] = 0.0
        cost = np.zeros((1, len(start)))
        cost[0, budget], cost[0, stage.activation] = 1.0, problem.hours * levers.deterrent * levers.is_last_resort
        off_curve = ~np.isin(np.arange(len(stage.program.constraints)), stage.network.curve_rows)
        program = replace(
            stage.program,
            objective=Polynomials.of_matrix(cost),
            constraints=stage.program.constraints.take(off_curve),
            row_lower=stage.program.row_lower[off_curve],
            row_upper=stage.program.row_upper[off_curve],
            lower=lower,
            upper=upper,
            start=start,
        )
        solution = solve_nonlinear(program, problem.binding, {"max_iter": 200})
        if not solution.solved:
            return None
        activation_mw = solution.x[stage.activation]
        return np.where(activation_mw > 1e-9 * problem.grid.base_mva, activation_mw, 0.0)
