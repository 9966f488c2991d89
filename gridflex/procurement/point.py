"""A candidate solution of the model."""

from dataclasses import dataclass

import numpy as np

from gridflex._types import Floats
from gridflex.procurement.problem import Cases, DevicePaths
from gridflex.procurement.stages import FirstStage

# Solvers stop just short of a bound; less than this share of the power base is zero.
_NOISE = 1e-8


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

    def moved_to(self, x: Floats, activation_mw: Floats) -> "Point":
        """The same cases at a solver's values, without its noise."""
        first = self.first
        noise_mw, offered = _NOISE * first.problem.grid.base_mva, first.problem.levers.offered
        x = np.clip(x, first.program.lower, first.program.upper)
        for powers in (first.contract, first.storage):
            x[powers] = np.where(abs(x[powers]) < noise_mw, 0.0, x[powers])
        activation_mw = np.where(activation_mw < noise_mw, 0.0, activation_mw)
        activation_mw[:, :offered] = np.minimum(activation_mw[:, :offered], x[first.contract[self.cases.period]])
        return Point(first, x, self.cases, activation_mw, self.smooth)
