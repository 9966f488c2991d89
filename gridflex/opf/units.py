"""How changes in the units' power reach the nodes."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from gridflex.grid.model import Grid
from gridflex.opf.network import PARTS
from gridflex.opf.phasor import Phasor


def add_node_powers(block: Any, grid: Grid, changes: Mapping[int, Phasor]) -> tuple[list[Phasor], list[Phasor]]:
    """Demand and generation of each node: given values, plus `changes` in MW and Mvar by unit.

    The given values are the variables `block.given_demand` and `block.given_generation`, in per unit, which
    the caller fixes. That way one compiled block serves every period and scenario.
    """
    nodes, units = range(len(grid.nodes)), grid.units
    block.given_demand = pyo.Var(nodes, PARTS)
    block.given_generation = pyo.Var(nodes)
    demand = [Phasor.at(block.given_demand, node) for node in nodes]
    generation = [Phasor(block.given_generation[node], 0.0) for node in nodes]
    for unit, change in changes.items():
        node = int(units.node[unit])
        if units.is_gen[unit]:
            generation[node] += Phasor(change.real / grid.base_mva, 0.0)
        else:
            demand[node] -= Phasor(float(units.injection_sign[unit]) / grid.base_mva, 0.0) * change
    return demand, generation
