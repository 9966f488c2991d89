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
_REACH = 2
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
        positions = point.x[first.position]
        self.lowest = np.maximum(np.ceil(positions - _REACH + 1e-3), program.lower[first.position])
        highest = np.minimum(np.floor(positions + _REACH - 1e-3), program.upper[first.position])
        exists = np.arange(2 * _REACH - 1) < (highest - self.lowest)[..., None]
        self.rungs = len(program.start) + np.arange(exists.size).reshape(exists.shape)
        zeros = np.zeros(exists.size)
        program = program.with_variables(zeros, exists.ravel().astype(float), zeros, zeros)
        self.excess = len(program.start) + np.arange(len(point.cases))
        zeros = np.zeros(len(point.cases))
        program = program.with_variables(zeros, zeros + np.inf, zeros, zeros + self._breaking_cost())
        self.program = self._with_ladders(program)
        self.at_rungs = self._excess_at_rungs(highest)
        self.watched = self._nearest_limits()

    def best(self, integer: Ints, gap: float, excluded: list[Point]) -> Point | None:
        """The predicted optimum with these first-stage columns integer, and other positions than `excluded`."""
        for _ in range(_MOST_REPEATS):
            program = self._with_limits(self._without(excluded))
            is_integer = np.zeros(len(program.start), dtype=bool)
            is_integer[np.setdiff1d(integer, self.point.first.position)] = is_integer[self.rungs] = True
            if (found := _solve(replace(program, integer=is_integer), gap)) is None:
                return None
            x, objective = found
            x[integer] = np.round(x[integer]) + 0.0
            point = replace(
                self.master.read(self.point, self.assembly, x[: len(self.assembly.program.start)]),
                smooth=False,
                objective=objective,
            )
            snapshots = self.problem.levers.applied(
                self.problem.given(point.cases, point.devices), point.activation_mw
            )
            excess = np.nan_to_num(self.problem.power_flow.solve(snapshots).excess)
            # An unwatched limit matters only if it is worse than the error of those that are watched.
            error = np.where(self.watched, excess, 0.0).max(axis=1, initial=0.0, keepdims=True)
            missed = most_exceeded(
                excess - error, self.problem.grid.limits.can_bind & ~self.watched, 10 * TOLERATED_EXCESS, 20
            )
            if not missed.any():
                break
            self.watched |= missed
        return point

    def _breaking_cost(self) -> float:
        levers = self.problem.levers
        prices = (levers.weight, levers.capacity_price, self.point.first.program.objective.linear.data)
        return 100 * self.problem.grid.base_mva * max(1.0, *(abs(price).max(initial=0.0) for price in prices))

    def _with_ladders(self, program: Program) -> Program:
        position = self.point.first.position.reshape(-1, 1)
        rungs = self.rungs.reshape(len(position), self.rungs.shape[-1])
        climbing = _rows(np.hstack([position, rungs]), np.append(1.0, -np.ones(rungs.shape[1])), program)
        pairs = np.stack([rungs[:, :-1], rungs[:, 1:]], axis=-1).reshape(-1, 2)
        in_order = _rows(pairs, np.array([1.0, -1.0]), program)
        program = program.with_rows(climbing, self.lowest.ravel(), self.lowest.ravel())
        return program.with_rows(in_order, np.zeros(len(pairs)), np.full(len(pairs), np.inf))

    def _excess_at_rungs(self, highest: Floats) -> Floats:
        """The change in excess with one stepper moved, shaped [stepper, place in window, case, limit]."""
        cases, now, before = self.point.cases, self.now, self.assembly.flows.excess
        changes = np.zeros(
            (now.positions.shape[1], self.rungs.shape[-1] + 1, *before.shape), dtype=np.float32
        )
        for stepper, climbed in np.ndindex(changes.shape[:2]):
            positions = now.positions.copy()
            at = cases.path, cases.period, stepper
            positions[:, stepper] = np.minimum(self.lowest[at] + climbed, highest[at])
            moved = Snapshots(now.p_mw, now.q_mvar, positions, now.smooth)
            changes[stepper, climbed] = np.nan_to_num(
                self.problem.power_flow.solve(moved).excess - before, nan=1.0
            )
        return changes

    def _nearest_limits(self) -> Bools:
        limits = self.problem.grid.limits
        reachable = np.nan_to_num(self.assembly.flows.excess, nan=-np.inf) + self.at_rungs.max(axis=1).sum(
            axis=0
        )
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
        powers = np.hstack(
            [self.assembly.columns[case][:, self.master.stage.activation], point.first.storage[at]]
        )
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
        room = (
            (slopes * program.start[powers]).sum(axis=1)
            - flows.excess[case, limit]
            - changes[:, :, 0].sum(axis=1)
        )
        rows = _rows(columns, _ROW_SCALE * np.nan_to_num(weights), program)
        return program.with_rows(rows, np.full(len(case), -np.inf), _ROW_SCALE * np.nan_to_num(room))

    def _without(self, excluded: list[Point]) -> Program:
        """Rule out the positions that those points have in the periods with a case."""
        program, cases = self.program, self.point.cases
        at = tuple(np.unique(np.column_stack([cases.path, cases.period]), axis=0).T)
        for point in excluded:
            climbed = (point.devices.positions - self.lowest)[at]
            if np.all((climbed >= 0) & (climbed <= self.rungs.shape[-1])):
                taken = (np.arange(self.rungs.shape[-1]) < climbed[..., None]).reshape(1, -1)
                differing = _rows(self.rungs[at].reshape(1, -1), np.where(taken, -1.0, 1.0), program)
                program = program.with_rows(differing, 1.0 - taken.sum(axis=1), np.full(1, np.inf))
        return program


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
