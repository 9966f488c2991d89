"""Split nodal prices into energy, loss and congestion."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridflex._types import Floats
from gridflex.grid.powerflow import PowerFlow
from gridflex.grid.state import OperatingState


def energy_and_loss(power_flow: PowerFlow, state: OperatingState) -> tuple[Floats, Floats]:
    """Energy is the price at the first slack node of a node's island.

    Loss is the rest of what a little more load there would cost, if the slack nodes alone supplied it.
    """
    grid, pattern, snapshots = power_flow.grid, power_flow.pattern, state.snapshots
    links = sparse.csr_array((np.ones(len(pattern.row)), (pattern.row, pattern.column)))
    island = connected_components(links, directed=False)[1]
    islands, first = np.unique(island[grid.slack_nodes], return_index=True)
    energy = state.prices[:, grid.slack_nodes[first][np.searchsorted(islands, island)]]

    gradient = np.zeros((len(snapshots), len(grid.nodes), 2, 1))
    gradient[:, grid.slack_nodes, 0, 0] = state.prices[:, grid.slack_nodes]
    _, entries = pattern.admittances(snapshots.positions, smooth=False)
    demand, _ = grid.node_powers(snapshots.p_mw, snapshots.q_mvar)
    adjoint = power_flow.jacobian.solve(entries, state.voltage, demand, gradient, transposed=True)
    return energy, np.nan_to_num(-adjoint[:, :, 0, 0] - energy)
