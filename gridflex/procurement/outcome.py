"""The recourse that a plan reports for each case, and the proof that it holds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridflex._types import Bools, Floats, Ints
from gridflex.errors import NoSolutionError
from gridflex.grid.replay import LIMIT_TOLERANCE, Replay
from gridflex.procurement.coverage import BUDGET_TOLERANCE, rank_within
from gridflex.procurement.device_states import device_costs
from gridflex.procurement.problem import SECURE_MWH, TOLERATED_EXCESS, Cases, DevicePaths, Problem
from gridflex.procurement.recourse import cheapest_recourse
from gridflex.procurement.search import Optimum

# Up to this many cases that need a recourse each get their cheapest one.
_MOST_RESOLVED = 300


@dataclass(frozen=True)
class Outcome:
    """What happens in each case: the devices' paths, and the activation of every lever."""

    problem: Problem
    devices: DevicePaths
    cases: Cases
    activation_mw: sparse.csr_array

    def total(self, per_mw: Floats | Bools) -> Floats:
        """For each case, the activated energy weighted by `per_mw`, which is by lever or by period and lever."""
        entries = self.activation_mw.tocoo()
        weights = np.broadcast_to(per_mw, self.problem.levers.price.shape)[self.cases.period[entries.row], entries.col]
        return self.problem.hours * np.bincount(entries.row, entries.data * weights, len(self.cases)).astype(float)

    @property
    def cost(self) -> Floats:
        """Each case's recourse cost, which under `per-vertex` includes its devices."""
        cost = self.total(self.problem.levers.price)
        if self.problem.per_vertex:
            cost += device_costs(self.problem, self.devices)[self.cases.path, self.cases.period]
        return cost

    @property
    def shed_mwh(self) -> Floats:
        return self.total(self.problem.levers.is_shedding)

    @property
    def curtailed_mwh(self) -> Floats:
        return self.total(self.problem.levers.is_last_resort & ~self.problem.levers.is_shedding)

    @property
    def is_secure(self) -> Bools:
        return self.total(self.problem.levers.is_last_resort) <= SECURE_MWH

    def take(self, rows: Ints) -> "Outcome":
        return replace(self, cases=self.cases.take(rows), activation_mw=self.activation_mw[rows])

    def costliest_of_period(self) -> Bools:
        activity = self.total(np.ones(len(self.problem.levers)))
        return rank_within(self.cases.period, self.cost + 1e-9 * activity) == 0


def reported_outcome(problem: Problem, optimum: Optimum) -> Outcome:
    """The model prices only the costliest case of a period, so the others' recourse there is arbitrary.

    Those cases, the forecast, and any case that borrowed a recourse with last resort get their cheapest one.
    """
    point, coverage = optimum.point, optimum.coverage
    outcome = Outcome(problem, point.devices, coverage.cases, coverage.activation_mw)
    cases = outcome.cases

    again = outcome.total(np.ones(len(problem.levers))) > 0
    if again.sum() > _MOST_RESOLVED:
        in_model = np.isin(cases.keys(), point.cases.keys())
        again &= in_model | (outcome.total(problem.levers.is_last_resort) > 0) | (cases.scenario == 0)
    again |= (cases.scenario == 0) & problem.levers.can_earn[cases.period]
    rows = np.flatnonzero(again)
    own, solved = cheapest_outcome(problem, point.contracts_mw, point.devices, cases.take(rows))
    budget = point.budget[own.cases.path, own.cases.period]
    better = solved & (own.total(problem.levers.price) <= budget + BUDGET_TOLERANCE * abs(budget) + 1e-6)
    source = np.arange(len(cases))
    source[rows[better]] = len(cases) + np.flatnonzero(better)
    both = sparse.vstack([outcome.activation_mw, own.activation_mw], format="csr")
    outcome = replace(outcome, activation_mw=both[source])
    # Under `per-vertex`, a repeated corner lies on several paths. The costliest one is reported.
    snapshot = replace(cases, path=0 * cases.path).keys()
    kept = np.flatnonzero(rank_within(snapshot, outcome.cost) == 0)
    kept = kept[np.argsort(snapshot[kept])]
    return outcome.take(kept)


def cheapest_outcome(
    problem: Problem, contracts_mw: Floats, devices: DevicePaths, cases: Cases
) -> tuple[Outcome, Bools]:
    """Each case's own cheapest recourse, and whether one was found."""
    ranges = problem.levers.ranges(contracts_mw)
    parts, solved = [sparse.csr_array((0, len(problem.levers)))], np.ones(len(cases), dtype=bool)
    earning = problem.levers.can_earn
    for chunk in problem.chunks(len(cases)):
        period, given = cases.period[chunk], problem.given(cases.take(chunk), devices)
        rows = np.flatnonzero((problem.power_flow.solve(given).worst_excess > TOLERATED_EXCESS) | earning[period])
        period, given = period[rows], given.take(rows)
        found = cheapest_recourse(problem, period, given, ranges.most_mw(period, given))
        row, lever = np.nonzero(found.activation_mw)
        shape = len(solved[chunk]), len(problem.levers)
        parts.append(sparse.csr_array((found.activation_mw[row, lever], (rows[row], lever)), shape=shape))
        solved[chunk.start + rows] = found.solved
    return Outcome(problem, devices, cases, sparse.vstack(parts, format="csr")), solved


def confirm(outcome: Outcome, replayed: Bools) -> float:
    """Check every case by the batched power flow, and the `replayed` ones by pandapower too.

    Returns the largest voltage difference between the two. Any fault is an error.
    """
    problem, limits = outcome.problem, outcome.problem.grid.limits
    replay, error_pu = Replay(problem.inputs.net, problem.grid) if replayed.any() else None, 0.0
    for chunk in problem.chunks(len(outcome.cases)):
        cases = outcome.cases.take(chunk)
        given = problem.given(cases, outcome.devices)
        snapshots = problem.levers.applied(given, outcome.activation_mw[chunk].toarray())
        flows = problem.power_flow.solve(snapshots)
        if flows.worst_excess[row := int(flows.worst_excess.argmax())] > LIMIT_TOLERANCE:
            worst = limits.element[flows.excess[row].argmax()] if flows.converged[row] else "the network"
            where = problem.where(cases.period[row], cases.scenario[row])
            raise NoSolutionError(
                f"The power flow does not confirm the result at {where}: "
                f"{worst} is outside its limits. The result is withheld. Please report this, with the study."
            )
        for row in np.flatnonzero(replayed[chunk]).tolist():
            assert replay is not None
            one, where = slice(row, row + 1), problem.where(cases.period[row], cases.scenario[row])
            error_pu = max(error_pu, replay.confirm(snapshots.take(one), flows.take(one), where))
    return error_pu
