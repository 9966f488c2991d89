"""From the relaxed optimum to whole positions, accepted offers and storage that goes one way at a time."""

import logging
from dataclasses import replace

import numpy as np

from gridflex._types import Bools, Ints
from gridflex.procurement.linearised import Linearised
from gridflex.procurement.master import Master
from gridflex.procurement.point import Point
from gridflex.procurement.reduced import Operation

_log = logging.getLogger(__name__)
# The search ends this close to the relaxed optimum, as a share of the cost.
_GOOD_ENOUGH = 1e-3
_MOST_PROPOSALS = 12


class Rounding:
    """HiGHS proposes integers on the linearised grid, and the exact model judges each proposal."""

    def __init__(self, master: Master, relaxed: Point) -> None:
        self._master, self._relaxed = master, relaxed
        # Storage needs its binaries only once a solution has shown a use for charging while discharging.
        self._contested = np.zeros(len(master.problem.battery_units), dtype=bool)
        self.least_broken: Point | None = None

    def is_needed(self) -> bool:
        self._contested |= self._overlapping(self._relaxed)
        return len(self._integer(self._relaxed)) > 0

    def best(self, start: Point) -> Point | None:
        """The cheapest integer point found for the cases of `start`."""
        bound = self._relaxed.objective
        margin = _GOOD_ENOUGH * max(self._relaxed.cost, 1e-3)
        best: Point | None = None
        tried: list[Point] = []
        for _ in range(_MOST_PROPOSALS):
            integer = self._integer(start)
            proposal = Linearised(self._master.problem, start).best(integer, margin / 2)
            if proposal is None or any(np.array_equal(proposal.x[integer], seen.x[integer]) for seen in tried):
                break
            if best is not None and proposal.objective > best.objective - margin / 2:
                break
            exact, holds = self._judge(proposal, integer)
            _log.debug("Integers: predicted %.7g, exact %.7g", proposal.objective, exact.objective if exact else np.inf)
            if exact is None or not holds:
                self.least_broken = min(filter(None, (exact, self.least_broken)), key=self._excess, default=None)
            elif np.any(overlapping := self._overlapping(exact) & ~self._contested):
                self._contested |= overlapping
                start = exact
                continue
            elif best is None or exact.objective < best.objective:
                best = exact
                if best.objective <= bound + margin:
                    break
            tried.append(proposal)
            start = exact or proposal
        return best

    def _judge(self, proposal: Point, integer: Ints) -> tuple[Point | None, bool]:
        first, x = proposal.first, proposal.x.copy()
        initial = np.broadcast_to(self._master.problem.grid.initial_positions, x[first.position][:, :1].shape)
        x[first.steps] = abs(np.diff(x[first.position], axis=1, prepend=initial))
        return self._master.solve(replace(proposal, x=x), np.append(integer, first.steps))

    def _excess(self, point: Point) -> float:
        return float(Operation.at(self._master.problem, point).flows.worst_excess.clip(0).sum())

    def _integer(self, point: Point) -> Ints:
        free_running = point.first.is_charging[:, :, ~self._contested]
        return np.setdiff1d(np.flatnonzero(point.first.program.integer), free_running)

    def _overlapping(self, point: Point) -> Bools:
        """The batteries that charge and discharge in one period, where that burns energy or earns money."""
        first, problem = point.first, self._master.problem
        both_mw = np.minimum(point.x[first.charge], point.x[first.discharge]).max(axis=(0, 1), initial=0.0)
        matters = [battery.gains_by_overlap for battery in problem.inputs.devices.batteries]
        return (both_mw > 1e-8 * problem.grid.base_mva) & np.array(matters, dtype=bool)
