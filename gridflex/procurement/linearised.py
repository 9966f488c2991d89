"""The model with the network replaced by its slopes at a point, for HiGHS to choose the integers."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.grid.powerflow import Snapshots
from gridflex.grid.sensitivity import excess_slopes
from gridflex.procurement.levers import q_ratios
from gridflex.procurement.master import Master, Point
from gridflex.procurement.problem import TOLERATED_EXCESS
from gridflex.procurement.recourse import most_exceeded
from gridflex.solver import Polynomials, Program, presolve, solve_linear

# Positions are tried up to this many steps either side of the point's.
_REACH = 4
_ROW_SCALE = 1e2
# Limits watched from the start in each case, for each kind; others join once a proposal breaks them.
_WATCHED_PER_KIND = 6
_MOST_REPEATS = 5


class Linearised:
    """Levers and storage act through their slopes. Each nearby position has its exact effect on the limits."""

    def __init__(self, master: Master, point: Point) -> None:
        self.master, self.point, self.problem = master, point, master.problem
        stage, first = master.stage, point.first
        self.assembly = assembly = master.assemble(point, ~stage.is_network_row)
        self.now = self.problem.levers.applied(assembly.given, point.activation_mw)
        program = assembly.program
        unused = assembly.columns[:, stage.network_columns]
        program.lower[unused] = program.upper[unused] = program.start[unused] = 0.0

        # A position is its window's lowest plus the rungs climbed, each a binary that needs the one below.
        # A period without a case needs no window.
        self.has_case = np.zeros(first.budget.shape, dtype=bool)
        self.has_case[point.cases.path, point.cases.period] = True
        positions = point.x[first.position]
        self.lowest = np.maximum(np.ceil(positions - _REACH - 1e-3), program.lower[first.position])
        highest = np.minimum(np.floor(positions + _REACH + 1e-3), program.upper[first.position])
        heights = (highest - self.lowest) * self.has_case[..., None]
        exists = np.arange(heights.max(initial=0)) < heights[..., None]
        self.rungs = len(program.start) + np.arange(exists.size).reshape(exists.shape)
        zeros = np.zeros(exists.size)
        program = program.with_variables(zeros, exists.ravel().astype(float), zeros, zeros)
        self.excess = len(program.start) + np.arange(len(point.cases))
        zeros = np.zeros(len(point.cases))
        program = program.with_variables(zeros, zeros + np.inf, zeros, zeros + self._breaking_cost())
        self.program = self._with_ladders(program)
        self.at_rungs = self._excess_at_rungs(highest)
        self.watched = self._nearest_limits()

    def best(self, integer: Ints, gap: float) -> Point | None:
        """The predicted optimum with these first-stage columns integer, within `gap` of its cost."""
        for _ in range(_MOST_REPEATS):
            program = self._with_limits(self.program)
            is_integer = np.zeros(len(program.start), dtype=bool)
            is_integer[integer] = is_integer[self.rungs] = True
            if (found := _solve(replace(program, integer=is_integer), gap)) is None:
                return None
            x, objective = found
            x[integer] = np.round(x[integer]) + 0.0
            point = replace(
                self.master.read(self.point, self.assembly, x[: len(self.assembly.program.start)]),
                smooth=False,
                objective=objective,
            )
            snapshots = self.problem.levers.applied(self.problem.given(point.cases, point.devices), point.activation_mw)
            excess = np.nan_to_num(self.problem.power_flow.solve(snapshots).excess)
            # An unwatched limit matters only if it is worse than the error of those that are watched.
            error = np.where(self.watched, excess, 0.0).max(axis=1, initial=0.0, keepdims=True)
            missed = most_exceeded(
                excess - error, self.problem.grid.limits.can_bind & ~self.watched, 10 * TOLERATED_EXCESS, 20
            )
            if not missed.any():
                break
            self.watched |= missed
        return replace(point, x=self._settled(point.x, integer))

    def _breaking_cost(self) -> float:
        levers = self.problem.levers
        prices = (levers.weight, levers.capacity_price, self.point.first.program.objective.linear.data)
        return 100 * self.problem.grid.base_mva * max(1.0, *(abs(price).max(initial=0.0) for price in prices))

    def _with_ladders(self, program: Program) -> Program:
        position = self.point.first.position[self.has_case].reshape(-1, 1)
        lowest = self.lowest[self.has_case].ravel()
        rungs = self.rungs[self.has_case].reshape(len(position), self.rungs.shape[-1])
        climbing = _rows(np.hstack([position, rungs]), np.append(1.0, -np.ones(rungs.shape[1])), program)
        pairs = np.stack([rungs[:, :-1], rungs[:, 1:]], axis=-1).reshape(-1, 2)
        in_order = _rows(pairs, np.array([1.0, -1.0]), program)
        program = program.with_rows(climbing, lowest, lowest)
        return program.with_rows(in_order, np.zeros(len(pairs)), np.full(len(pairs), np.inf))

    def _excess_at_rungs(self, highest: Floats) -> Floats:
        """The change in excess with one stepper moved, shaped [stepper, place in window, case, limit]."""
        cases, now, before = self.point.cases, self.now, self.assembly.flows.excess
        changes = np.zeros((now.positions.shape[1], self.rungs.shape[-1] + 1, *before.shape), dtype=np.float32)
        for stepper, climbed in np.ndindex(changes.shape[:2]):
            positions = now.positions.copy()
            at = cases.path, cases.period, stepper
            positions[:, stepper] = np.minimum(self.lowest[at] + climbed, highest[at])
            moved = Snapshots(now.p_mw, now.q_mvar, positions, now.smooth)
            changes[stepper, climbed] = np.nan_to_num(self.problem.power_flow.solve(moved).excess - before, nan=1.0)
        return changes

    def _nearest_limits(self) -> Bools:
        limits = self.problem.grid.limits
        reachable = np.nan_to_num(self.assembly.flows.excess, nan=-np.inf) + self.at_rungs.max(axis=1).sum(axis=0)
        is_voltage = limits.quantity == "vm_pu"
        kinds = (
            (is_voltage & (limits.sense > 0), -0.02),
            (is_voltage & (limits.sense < 0), -0.02),
            (~is_voltage, -0.2),
        )
        watched = np.zeros(reachable.shape, dtype=bool)
        for kind, margin in kinds:
            watched |= most_exceeded(reachable, limits.can_bind & kind, margin, _WATCHED_PER_KIND)
        if self.point.limit_prices is not None:
            watched |= (self.point.limit_prices > 1e-3) & (reachable > -1e-4)
        return watched

    def _with_limits(self, program: Program) -> Program:
        problem, point, flows = self.problem, self.point, self.assembly.flows
        case, limit = np.nonzero(self.watched & flows.converged[:, None])
        per_mw, per_mvar = excess_slopes(problem.power_flow, self.now, flows, case, limit)
        at = point.cases.path[case], point.cases.period[case]
        powers = np.hstack([self.assembly.columns[case][:, self.master.stage.activation], point.first.storage[at]])
        slopes = np.hstack(
            [
                problem.levers.slopes(q_ratios(self.assembly.given)[case], per_mw, per_mvar),
                per_mw[:, problem.battery_units],
            ]
        )
        changes = self.at_rungs[:, :, case, limit].astype(float).transpose(2, 0, 1)
        per_case = int(np.prod(self.rungs.shape[2:]))
        columns = np.hstack([powers, self.rungs[at].reshape(len(case), per_case), self.excess[case, None]])
        weights = np.hstack([slopes, np.diff(changes).reshape(len(case), per_case), -np.ones((len(case), 1))])
        room = (slopes * program.start[powers]).sum(axis=1) - flows.excess[case, limit] - changes[:, :, 0].sum(axis=1)
        rows = _rows(columns, _ROW_SCALE * np.nan_to_num(weights), program)
        return program.with_rows(rows, np.full(len(case), -np.inf), _ROW_SCALE * np.nan_to_num(room))

    def _settled(self, x: Floats, integer: Ints) -> Floats:
        """Of equally cheap schedules, the one nearest the point's in periods without a case, where that one held."""
        first = self.point.first
        loose = first.position[~self.has_case].ravel()
        if len(loose) == 0:
            return x
        lower, upper = x.copy(), x.copy()
        free = np.concatenate([loose, first.steps.ravel(), first.budget[~self.has_case]])
        lower[free], upper[free] = first.program.lower[free], first.program.upper[free]
        upper[first.budget] = np.inf
        program = replace(first.program, lower=lower, upper=upper, start=x, integer=np.isin(np.arange(len(x)), integer))
        program = program.with_rows(program.objective, np.full(1, -np.inf), program.objective.evaluate(x) + 1e-7)
        zeros = np.zeros(len(loose))
        program = replace(program, objective=Polynomials.of_matrix(np.zeros((1, len(x)))))
        program = program.with_variables(zeros, zeros + np.inf, zeros, zeros + 1)
        pairs = np.column_stack([len(x) + np.arange(len(loose)), loose])
        for side in (1.0, -1.0):
            distance = _rows(pairs, np.array([1.0, side]), program)
            program = program.with_rows(distance, side * self.point.x[loose], zeros + np.inf)
        if (found := _solve(program, 0.25)) is not None:
            x = x.copy()
            x[loose] = np.round(found[0][loose]) + 0.0
        return x


def _rows(columns: Ints, weights: Floats, program: Program) -> Polynomials:
    """One row for each row of `columns`."""
    height, width = columns.shape
    places = np.repeat(np.arange(height), width), columns.ravel()
    entries = np.broadcast_to(weights, columns.shape).ravel()
    return Polynomials.of_matrix(sparse.csr_array((entries, places), shape=(height, len(program.start))))


def _solve(program: Program, gap: float) -> tuple[Floats, float] | None:
    if (reduced := presolve(program)) is None:
        return None
    small = reduced.program
    # Only a user's own constraints and objective can still hold products.
    small = replace(
        small,
        objective=small.objective.linearised(small.start),
        constraints=small.constraints.linearised(small.start),
    )
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "mip_max_nodes": 2000}
    solution = reduced.restore(solve_linear(small, options))
    return (solution.x, solution.objective) if solution.solved else None
