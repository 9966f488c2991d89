"""Read the fixed cost of each branch."""

from gridflex.errors import Findings
from gridflex.grid.network import ElementNames, UnknownElementError
from gridflex.tables import Table

BRANCH_COST_COLUMNS = ("element", "cost_per_hour")


def read_branch_costs(table: Table, names: ElementNames | None, findings: Findings) -> dict[str, float]:
    costs = {}
    for text, cost, row in zip(table.texts("element"), table.numbers("cost_per_hour"), table.rows, strict=True):
        try:
            if names and text:
                costs[names.resolve(text, ("line", "trafo", "trafo3w"))] = float(cost)
        except UnknownElementError as error:
            findings.error(table.name, error.message, error.remedy, int(row))
    return costs
