"""Write the synthetic tables of this example: `python case_studies/wind-farm/make.py`."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

TIMES = pd.date_range("2027-05-16", periods=24, freq="h").strftime("%Y-%m-%dT%H:%M")
HOURS = np.arange(24)
WIND_MW, PV_MW = 30, 8
WIND_SHARE = 0.45 + 0.2 * np.cos(2 * np.pi * (HOURS - 3) / 24)
SUN = np.maximum(np.sin(np.pi * (HOURS - 5) / 15), 0) * (HOURS < 20)
SCENARIOS = 50


def levels(rng):
    """Probability levels shaped [scenario, hour] that persist over a few hours."""
    correlation = np.exp(-abs(HOURS[:, None] - HOURS) / 4)
    return stats.norm.cdf(rng.standard_normal((SCENARIOS, 24)) @ np.linalg.cholesky(correlation).T)


def output(seed):
    rng = np.random.default_rng(seed)
    wind_mw = WIND_MW * stats.beta.ppf(levels(rng), 8 * WIND_SHARE, 8 * (1 - WIND_SHARE))
    pv_mw = PV_MW * SUN * stats.beta.ppf(levels(rng), 5, 2)
    keys = {"scenario": np.repeat(np.arange(1, SCENARIOS + 1), 24), "time": np.tile(TIMES, SCENARIOS)}
    return pd.DataFrame(keys | {"ridge.p_mw": wind_mw.ravel(), "meadow.p_mw": pv_mw.ravel()})


def prices():
    """A sunny Sunday with negative prices at noon. The reserve prices are those of Soares and others (2017)."""
    spot = 39 + 20 * np.exp(-(((HOURS - 19) / 2) ** 2)) - 44 * np.exp(-(((HOURS - 13) / 2) ** 2))
    balancing = {"spot": spot, "surplus": spot - 10, "deficit": spot + 10}
    return pd.DataFrame({"time": TIMES, **balancing, "reserve": 41, "reserve_penalty": 96})


def orders():
    """A small market in which wind covers about half of the demand."""
    rows = []
    for time, wind_share, demand_mw in zip(TIMES, WIND_SHARE, 620 - 120 * np.cos(np.pi * HOURS / 12), strict=True):
        rows.append((time, "wind", 0, 700 * wind_share))
        rows += [(time, "sell", price, 90) for price in range(10, 80, 10)]
        rows += [(time, "buy", 180, demand_mw), (time, "buy", 45, 40), (time, "buy", 25, 40)]
    return pd.DataFrame(rows, columns=["time", "side", "price", "mw"])


if __name__ == "__main__":
    tables = {"output": output(1), "unseen_output": output(2), "market_prices": prices(), "orders": orders()}
    for name, table in tables.items():
        table.round(2).to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, lineterminator="\n")
