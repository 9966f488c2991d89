"""Show that a point of the model also serves the cases outside it, or find those that it does not."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.parallel import mapped
from gridflex.procurement.point import Point
from gridflex.procurement.problem import SECURE_MWH, TOLERATED_EXCESS, Cases, DevicePaths, Problem
from gridflex.procurement.recourse import cheapest_recourse
from gridflex.solver import one_thread

# A recourse may pass its period's budget by this share. The plan then reports the higher cost.
BUDGET_TOLERANCE = 1e-5
_FIRST_BATCH = 3
# Cases times nodes in one piece of work.
_PIECE_CELLS = 1_000_000
# A borrowed recourse is scaled this much past the straight-line estimate of what a case needs.
_SAFETY = 1.005
# Under `avoid`, this many cases of a period are weighed in the model even where they must shed anyway.
_MOST_WEIGHED = 12


@dataclass(frozen=True)
class Coverage:
    """One row a case. A case that is neither `served` nor `failed` was skipped after another one failed."""

    cases: Cases
    activation_mw: sparse.csr_array
    served: Bools
    failed: Bools
    # For ranking failures: recourse cost over the budget, or infinite where there is no recourse.
    overrun: Floats

    def take(self, rows: Ints) -> "Coverage":
        return Coverage(
            self.cases.take(rows),
            self.activation_mw[rows],
            self.served[rows],
            self.failed[rows],
            self.overrun[rows],
        )

    @classmethod
    def join(cls, parts: list["Coverage"]) -> "Coverage":
        return cls(
            Cases.join(*(part.cases for part in parts)),
            sparse.vstack([part.activation_mw for part in parts], format="csr"),
            np.concatenate([part.served for part in parts]),
            np.concatenate([part.failed for part in parts]),
            np.concatenate([part.overrun for part in parts]),
        )


def rank_within(group: Ints, score: Floats) -> Ints:
    """0 for the highest score of each group, 1 for the next, and so on."""
    order = np.lexsort((-score, group))
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def cover(problem: Problem, point: Point, cases: Cases, stop_by: Ints) -> Coverage:
    """Find each case a recourse within the contracts and the budget.

    A recourse already found for the same period is tried before a case gets its own solve. Once a case
    fails, the rest with the same `stop_by` are skipped.
    """
    decision = _Decision(point.contracts_mw, point.devices, point.budget, point.cases, point.activation_mw)
    groups = np.unique(stop_by)
    count = min(len(groups), 1 + len(cases) * len(problem.grid.nodes) // _PIECE_CELLS)
    pieces = [np.flatnonzero(np.isin(stop_by, own)) for own in np.array_split(groups, count)]
    parts = mapped(_cover_piece, problem, ((decision, cases.take(rows), stop_by[rows]) for rows in pieces))
    return Coverage.join(list(parts)).take(np.argsort(np.concatenate(pieces)))


@dataclass(frozen=True)
class _Decision:
    """A point without its Pyomo model, which another process has no use for."""

    contracts_mw: Floats
    devices: DevicePaths
    budget: Floats
    cases: Cases
    activation_mw: Floats


@one_thread()
def _cover_piece(problem: Problem, piece: tuple[_Decision, Cases, Ints]) -> Coverage:
    decision, cases, stop_by = piece
    return _Search(problem, decision, cases).run(stop_by)


class _Search:
    def __init__(self, problem: Problem, point: _Decision, cases: Cases) -> None:
        self.problem, self.point, self.cases = problem, point, cases
        self.devices = point.devices
        self.ranges = problem.levers.ranges(point.contracts_mw)
        self.group = self._group(cases)
        budget = point.budget[cases.path, cases.period]
        self.allowed = budget + BUDGET_TOLERANCE * abs(budget) + 1e-7
        self.open = np.ones(len(cases), dtype=bool)
        self.served, self.failed = np.zeros((2, len(cases)), dtype=bool)
        # Each case's worst excess with no lever moved, and the limit that has it.
        self.severity = np.full(len(cases), np.inf)
        self.worst_limit = np.zeros(len(cases), dtype=np.int64)
        self.overrun = np.zeros(len(cases))
        self._found: list[tuple[Ints, sparse.csr_array]] = []

    def run(self, stop_by: Ints) -> Coverage:
        point = self.point
        place = {key: row for row, key in enumerate(point.cases.keys().tolist())}
        keys = self.cases.keys()
        inside = np.flatnonzero(np.isin(keys, point.cases.keys()))
        self._close(inside, point.activation_mw[[place[key] for key in keys[inside].tolist()]], self.served)

        self._screen()
        known_group, known_mw = self._group(point.cases), point.activation_mw
        batch = _FIRST_BATCH
        while self.open.any():
            self._try_known(known_group, known_mw)
            rows = np.flatnonzero(self.open)
            # The worst case at each limit goes first, as different limits call for different levers.
            at_limit = rank_within(
                self.group[rows] * len(self.problem.grid.limits) + self.worst_limit[rows], self.severity[rows]
            )
            rows = rows[rank_within(self.group[rows], np.minimum(self.severity[rows], 1e3) - 1e4 * at_limit) < batch]
            known_mw = self._solve(rows)[self.served[rows]]
            known_group = self.group[rows[self.served[rows]]]
            self.open &= ~np.isin(stop_by, stop_by[self.failed])
            batch *= 4

        rows = np.concatenate([rows for rows, _ in self._found])
        found = sparse.vstack([activation for _, activation in self._found], format="csr")
        placing = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(len(keys), len(rows)))
        return Coverage(self.cases, placing @ found, self.served, self.failed, self.overrun)

    def _group(self, cases: Cases) -> Ints:
        return cases.path * self.problem.periods + cases.period

    def _close(self, rows: Ints, activation_mw: Floats, verdict: Bools) -> None:
        self.open[rows], verdict[rows] = False, True
        self._found.append((rows, sparse.csr_array(activation_mw)))

    def _try_known(self, group: Ints, activation_mw: Floats) -> None:
        levers = self.problem.levers
        needs_last_resort = self.problem.last_resort_mwh(activation_mw) > 0
        attempts = [(group, activation_mw * ~levers.is_last_resort)]
        if not levers.deterrent:
            attempts.append((group[needs_last_resort], activation_mw[needs_last_resort]))
        for groups, recourses in attempts:
            rank = rank_within(groups, recourses.sum(axis=1))
            rank[~recourses.any(axis=1)] = -1
            for nth in range(min(_FIRST_BATCH, rank.max(initial=-1) + 1)):
                pick = np.full(self.point.budget.size, -1)
                pick[groups[rank == nth]] = np.flatnonzero(rank == nth)
                self._try(np.flatnonzero(self.open & (pick[self.group] >= 0)), recourses, pick[self.group])

    def _screen(self) -> None:
        problem, rows = self.problem, np.flatnonzero(self.open)
        for chunk in problem.chunks(len(rows)):
            these = rows[chunk]
            flows = problem.power_flow.solve(problem.given(self.cases.take(these), self.devices))
            self.severity[these], self.worst_limit[these] = flows.worst_excess, flows.excess.argmax(axis=1)
            calm = these[(flows.worst_excess <= TOLERATED_EXCESS) & (self.allowed[these] >= 0)]
            self._close(calm, sparse.csr_array((len(calm), len(problem.levers))), self.served)

    def _try(self, rows: Ints, recourses_mw: Floats, pick: Ints) -> None:
        """Try a recourse scaled to what each case needs, since too much of it can break another limit."""
        problem = self.problem
        for chunk in problem.chunks(len(rows)):
            these = rows[chunk]
            period = self.cases.period[these]
            given = problem.given(self.cases.take(these), self.devices)
            most_mw = self.ranges.most_mw(period, given)
            whole = np.minimum(recourses_mw[pick[these]], most_mw)
            after = problem.power_flow.solve(problem.levers.applied(given, whole))
            with np.errstate(all="ignore"):
                relief = self.severity[these] - after.excess[np.arange(len(these)), self.worst_limit[these]]
                share = np.nan_to_num(_SAFETY * self.severity[these] / relief, nan=1.0).clip(0.0, 10.0)
            scaled = np.minimum(share[:, None] * whole, most_mw)
            attempts = (scaled, problem.power_flow.solve(problem.levers.applied(given, scaled))), (whole, after)
            for activation, flows in attempts:
                good = self.open[these] & (flows.worst_excess <= TOLERATED_EXCESS)
                good &= problem.cost(period, activation) <= self.allowed[these]
                self._close(these[good], activation[good], self.served)

    def _solve(self, rows: Ints) -> Floats:
        problem = self.problem
        activations = [np.zeros((0, len(problem.levers)))]
        for chunk in problem.chunks(len(rows)):
            these = rows[chunk]
            cases = self.cases.take(these)
            given = problem.given(cases, self.devices)
            found = cheapest_recourse(
                problem, cases.period, given, self.ranges.most_mw(cases.period, given), cheap_enough=self.allowed[these]
            )
            overrun = np.where(
                found.solved, problem.cost(cases.period, found.activation_mw) - self.allowed[these], np.inf
            )
            if problem.levers.deterrent:
                avoidable_mwh = self._avoidable_mwh(these, found.activation_mw)
                overrun = np.where(
                    avoidable_mwh > 0,
                    np.maximum(overrun, 0) + problem.levers.deterrent * avoidable_mwh,
                    overrun,
                )
            self.overrun[these] = overrun
            self._close(these[overrun <= 0], found.activation_mw[overrun <= 0], self.served)
            self._close(these[overrun > 0], found.activation_mw[overrun > 0], self.failed)
            activations.append(found.activation_mw)
        return np.vstack(activations)

    def _avoidable_mwh(self, rows: Ints, activation_mw: Floats) -> Floats:
        """The last resort that other contracts, or other device settings, might spare."""
        problem = self.problem
        used_mwh = problem.last_resort_mwh(activation_mw)
        used_mwh[used_mwh <= SECURE_MWH] = 0.0
        weighed = np.bincount(self._group(self.point.cases), minlength=self.point.budget.size)
        crowded = (weighed[self.group[rows]] >= _MOST_WEIGHED) | (not problem.inputs.devices)
        if len(doubtful := np.flatnonzero((used_mwh > 0) & crowded)):
            cases = self.cases.take(rows[doubtful])
            given = problem.given(cases, self.devices)
            everything = problem.levers.ranges(problem.levers.max_mw).most_mw(cases.period, given)
            least_mwh = problem.last_resort_mwh(
                cheapest_recourse(problem, cases.period, given, everything).activation_mw
            )
            used_mwh[doubtful] = np.maximum(used_mwh[doubtful] - 1.0001 * least_mwh - SECURE_MWH, 0.0)
        return used_mwh
