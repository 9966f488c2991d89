"""The [offering] and [portfolio] sections."""

from gridflex.study.schema_types import Section

# The keys that name a table, and so also take a data frame.
BIDDING_TABLE_KEYS = ("offering.scenarios", "portfolio.scenarios")


class OfferingSettings(Section):
    """Wind and PV plants' offers of energy and reserve. Needs no network."""

    scenarios: str | None = None
    """Table of `scenario`, `time` and `<plant>.p_mw`."""


class PortfolioSettings(Section):
    """An aggregator's bids across markets. Needs no network."""

    scenarios: str | None = None
    """Table of `scenario`, `time`, prices and `<plant>.p_mw`."""
