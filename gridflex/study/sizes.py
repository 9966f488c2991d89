"""Stated limits on a study's size, and magnitudes that look like kW typed as MW."""

from collections.abc import Iterable

import numpy as np

from gridflex.errors import Findings, input_error, listing
from gridflex.grid.model import Grid

MOST = {
    "buses": 100_000,
    "periods": 250_000,
    "scenarios": 100_000,
    "offers": 1_000_000,
    "periods times units": 100_000_000,
    "periods in one plan": 3_000,
}
# No element carries this many times what the branches at its bus are rated for.
_IMPLAUSIBLE = 10


def require_at_most(source: str, what: str, count: int) -> None:
    if count > MOST[what]:
        remedy = (
            "Split the study, or reduce it."
            if what != "scenarios"
            else "Reduce them with 'gridflex scenarios --reduce'."
        )
        raise input_error(source, f"It has {count:,} {what}, and the limit is {MOST[what]:,}.", remedy)


def notice_kilowatts(grid: Grid, source: str, sizes_mw: Iterable[tuple[str, float]], findings: Findings) -> None:
    branches = grid.branches
    rated_mva = grid.base_mva * np.bincount(branches.ends.ravel(), branches.rating.ravel(), len(grid.nodes))
    rated_mva[grid.nodes.is_slack] = np.inf
    places, nodes = grid.units.place, grid.units.node
    large = {element: mw for element, mw in sizes_mw if mw > _IMPLAUSIBLE * rated_mva[nodes[places[element]]]}
    if large:
        named = listing((f"{element} ({mw:g} MW)" for element, mw in large.items()), 4)
        findings.notice(
            source,
            f"Over {_IMPLAUSIBLE} times what the bus's branches can carry: {named}.",
            "If these are kW, divide by 1,000, or in a table end the column's name in _kw.",
        )
