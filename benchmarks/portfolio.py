"""Large portfolios on Danish prices and wind: `python -m benchmarks.portfolio DATA_FOLDER linked|three-markets`.

The folder holds dk2_prices_2019_2020.csv, with the columns time_utc, day_ahead, up, down and wind_pu.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import gridflex as gf
from benchmarks.timing import machine, peak_memory_mb, use_one_core

# The ratings of Sánchez de la Nieta and others (2015).
FARM = {"name": "farm", "capacity_mw": 50, "cost": 17}
STORE = {
    "name": "store", "charge_mw": 50, "discharge_mw": 50, "max_mwh": 50, "holding_cost": 0.5,
    "self_discharge": 0.005, "charge_efficiency": 0.99, "discharge_efficiency": 0.99,
}  # fmt: skip
CAVERN = {"name": "cavern", "charge_mw": 10, "discharge_mw": 10, "min_mwh": 1, "max_mwh": 15}


def past_runs(history, start, count, hours, capacity_mw):
    """Consecutive runs of history, as equally likely scenarios of the first."""
    rows = history.loc[start:].iloc[: count * hours]
    keys = {"scenario": np.repeat(np.arange(count), hours), "time": np.tile(rows.index[:hours], count)}
    prices = {"day_ahead": rows["day_ahead"], "surplus": rows["down"], "deficit": rows["up"]}
    return pd.DataFrame(keys | prices | {"farm.p_mw": capacity_mw * rows["wind_pu"]}).reset_index(drop=True)


def measure(label, **settings):
    summary = gf.bid(gf.Study(portfolio={"compare_alone": False} | settings)).summary
    print(
        f"{label}: {summary['scenarios']:,} scenarios of {summary['periods']} hours, {summary['status']}, "
        f"gap {summary['gap']:.3%}, expected profit {summary['expected_profit']:,.1f}, CVaR {summary['cvar']:,.1f}, "
        f"{summary['seconds']:.1f} s, peak memory so far {peak_memory_mb():,.0f} MB",
        flush=True,
    )


def linked(history, starts):
    for start in starts:
        weeks = {"scenarios": past_runs(history, start, 12, 168, 50), "tree": {"wind": 12, "day_ahead": 8}}
        for coupling in ("separate", "linked"):
            measure(f"{start}, {coupling}", **weeks, wind=[FARM], storage=[STORE], coupling=coupling, gap=1e-3)


def three_markets(history, starts):
    """The data has no intraday price, so its distance from the day-ahead price is drawn."""
    for start in starts:
        days = past_runs(history, start, 60, 24, 26.54)
        days["intraday"] = days["day_ahead"] + np.random.default_rng(0).normal(0, 3, len(days))
        tree = {"wind": 10, "day_ahead": 10, "intraday": 5, "balancing": 6}
        wind = [{"name": "farm", "capacity_mw": 26.54}]
        common = {"scenarios": days, "tree": tree, "wind": wind, "bid": "curve", "cvar_weight": 0.5}
        measure(f"{start}, intraday on prices", **common, intraday={"limit": "offer"})
        measure(f"{start}, with compressed air", **common, intraday={"limit": "offer"}, caes=[CAVERN])
        measure(f"{start}, intraday with foresight", **common, intraday={"limit": "offer", "foresight": True})


def main():
    cases = {"linked": linked, "three-markets": three_markets}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--start", nargs="+", default=["2019-07-01"], help="first days of history to use")
    arguments = parser.parse_args()
    use_one_core()
    print(f"One core of {machine()}")
    history = pd.read_csv(arguments.data / "dk2_prices_2019_2020.csv", index_col="time_utc", parse_dates=True)
    cases[arguments.case](history, arguments.start)


if __name__ == "__main__":
    main()
