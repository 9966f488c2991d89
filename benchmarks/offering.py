"""A year of hourly bids in closed form, against one linear program an hour: `python -m benchmarks.offering`."""

import argparse

import numpy as np

from benchmarks.timing import machine, median_seconds, use_one_core
from gridflex.bidding.forecasts import Forecast
from gridflex.bidding.methods import optimal_bid
from gridflex.bidding.prices import Prices

SCENARIOS = 100


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8760)
    hours = parser.parse_args().hours
    use_one_core()
    rng = np.random.default_rng(0)
    share = rng.uniform(0.1, 0.9, hours)
    output_mw = 30 * rng.beta(8 * share, 8 * (1 - share), (SCENARIOS, hours))
    spot = rng.uniform(20, 60, hours)
    # Missing reserve loses more than a deficit, so both methods have the same optimum and check each other.
    surplus, deficit = spot - rng.uniform(1, 15, hours), spot + rng.uniform(1, 15, hours)
    prices = Prices(spot, surplus, deficit, spot + rng.uniform(-5, 10, hours), 160, "contracted")

    def bids(method):
        return optimal_bid(Forecast.from_scenarios(output_mw), prices, method, max_mw=30)

    closed_seconds, closed = median_seconds(lambda: bids("constant"), 5)
    program_seconds, program = median_seconds(lambda: bids("flexible"), 1)
    print(f"{hours:,} hours, {SCENARIOS} scenarios; one core of {machine()}")
    print(f"Closed form: {closed_seconds:.3f} s. One linear program an hour: {program_seconds:.1f} s.")
    print(f"Ratio: {program_seconds / closed_seconds:,.0f}")
    print(f"Largest difference in an hour's revenue: {abs(closed.objective - program.objective).max():.1e}")


if __name__ == "__main__":
    main()
