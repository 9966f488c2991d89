"""Admittances of a grid at given tap and capacitor positions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridflex._types import Complexes, Floats, Ints
from gridflex.grid.model import Grid

# Up to here, a dense inverse beats sparse triangular solves.
_MOST_DENSE_NODES = 400


def branch_coefficients(grid: Grid, positions: Floats, smooth: bool) -> Complexes:
    """Ratio, impedance, from shunt and to shunt of each branch, with the taps at `positions`."""
    branches = grid.branches
    values = np.column_stack([branches.ratio, branches.impedance, branches.from_shunt, branches.to_shunt])
    for stepper, position in zip(grid.steppers, positions, strict=True):
        if stepper.field == "tap_pos":
            values[stepper.branches] = stepper.coefficients(position, smooth).reshape(-1, 4)
            values[stepper.branches[stepper.inverted], 0] **= -1
    return values


class Pattern:
    """Where the admittance matrix has entries, in row order. No position changes that."""

    def __init__(self, grid: Grid) -> None:
        size = self.size = len(grid.nodes)
        ends, nodes = grid.branches.ends, np.arange(size)
        rows = np.concatenate([np.repeat(ends, 2, axis=1).ravel(), nodes])
        columns = np.concatenate([np.tile(ends, 2).ravel(), nodes])
        cells, entry = np.unique(rows * size + columns, return_inverse=True)
        self._entry = entry
        self.row: Ints = cells // size
        self.column: Ints = cells % size
        self.diagonal: Ints = entry[-size:]
        self.row_starts: Ints = np.searchsorted(self.row, np.arange(size + 1))

    def entries(self, two_ports: Complexes, shunt: Complexes) -> Complexes:
        values = np.concatenate([two_ports.ravel(), shunt])
        return np.bincount(self._entry, values.real) + 1j * np.bincount(self._entry, values.imag)


@dataclass(frozen=True)
class Circuit:
    """`two_ports[branch] @ [v_from, v_to]` gives the currents into both ends of the branch."""

    grid: Grid
    pattern: Pattern
    two_ports: Complexes
    entries: Complexes

    @classmethod
    def at(cls, grid: Grid, pattern: Pattern, positions: Floats, smooth: bool) -> "Circuit":
        shunt = grid.nodes.shunt.copy()
        for stepper, position in zip(grid.steppers, positions, strict=True):
            if stepper.field == "step":
                shunt[stepper.node] += stepper.coefficients(position, smooth)[0]
        ratio, impedance, from_shunt, to_shunt = branch_coefficients(grid, positions, smooth).T
        forward, backward = 1 / impedance, grid.branches.to_gain / impedance
        two_ports = np.column_stack(
            [
                (forward + from_shunt) / abs(ratio) ** 2,
                -forward / ratio.conj(),
                -backward / ratio,
                backward + to_shunt,
            ]
        ).reshape(-1, 2, 2)
        return cls(grid, pattern, two_ports, pattern.entries(two_ports, shunt))

    @cached_property
    def admittance(self) -> sparse.csr_array:
        size = self.pattern.size
        return sparse.csr_array((self.entries, self.pattern.column, self.pattern.row_starts), (size, size))

    @cached_property
    def slack_rows(self) -> Complexes:
        return self.admittance[self.grid.slack_nodes].toarray()

    @cached_property
    def no_load_voltage(self) -> Complexes:
        nodes = self.grid.nodes
        held = np.where(nodes.is_slack, nodes.start_voltage, 0)
        return held - self.voltage_rise((self.admittance @ held)[None, :])[0]

    def voltage_rise(self, current: Complexes) -> Complexes:
        """The voltages that these injected currents cause with every slack node earthed, one row a snapshot."""
        if self.pattern.size <= _MOST_DENSE_NODES:
            return current @ self._dense_impedance
        return self._factors.solve(np.where(self.grid.nodes.is_slack, 0, current).T).T

    @cached_property
    def _earthed_entries(self) -> Complexes:
        is_slack, pattern = self.grid.nodes.is_slack, self.pattern
        entries = np.where(is_slack[pattern.row] | is_slack[pattern.column], 0, self.entries)
        entries[pattern.diagonal[is_slack]] = 1
        return entries

    @cached_property
    def _dense_impedance(self) -> Complexes:
        transposed = np.zeros((self.pattern.size,) * 2, dtype=complex)
        transposed[self.pattern.column, self.pattern.row] = self._earthed_entries
        impedance = np.linalg.inv(transposed)
        impedance[self.grid.nodes.is_slack] = 0
        return impedance

    @cached_property
    def _factors(self) -> sparse.linalg.SuperLU:
        matrix = sparse.csc_array((self._earthed_entries, (self.pattern.row, self.pattern.column)))
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
