"""Scenario tables for a study: drawn from history, quantiles or a band, and reduced. Needs no network."""

from gridflex.scenarios.band import scenarios_from_band
from gridflex.scenarios.history import scenarios_from_history
from gridflex.scenarios.quantiles import scenarios_from_quantiles
from gridflex.scenarios.reduction import reduce_scenarios

__all__ = ["reduce_scenarios", "scenarios_from_band", "scenarios_from_history", "scenarios_from_quantiles"]
