"""The [allocation] section."""

from gridflex.study.schema_types import Section


class AllocationSettings(Section):
    """Charging the grid's costs to its users."""

    branch_costs: str | None = None
    """Table of `element` and `cost_per_hour`."""
