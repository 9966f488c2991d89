"""Write the synthetic tables and network of the four portfolio examples: `python case_studies/portfolio/make.py`."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from scipy import stats

STUDIES = Path(__file__).parents[1]
DAY = pd.Timestamp("2027-03-09")
HOURS = np.arange(24)
PRICE = 38 + 22 * np.exp(-(((HOURS - 8) / 2) ** 2)) + 45 * np.exp(-(((HOURS - 19) / 2.2) ** 2))
PRICE -= 26 * np.exp(-(((HOURS - 3) / 3) ** 2))
WIND_SHARE = 0.45 + 0.2 * np.cos(2 * np.pi * (HOURS - 3) / 24)
LOAD_SHARE = 0.5 + 0.25 * np.exp(-(((HOURS - 10) / 4) ** 2)) + 0.4 * np.exp(-(((HOURS - 18) / 2.5) ** 2))


def noise(rng, days):
    """Standard normal values shaped [day, hour] that persist over a few hours."""
    return rng.standard_normal((days, 24)) @ np.linalg.cholesky(np.exp(-abs(HOURS[:, None] - HOURS) / 4)).T


def wind_mw(rng, days, capacity_mw, share=WIND_SHARE):
    return capacity_mw * stats.beta.ppf(stats.norm.cdf(noise(rng, days)), 8 * share, 8 * (1 - share))


def prices(rng, days, expected=PRICE):
    """The system is either long or short, so one imbalance price always equals the day-ahead price."""
    day_ahead, system = expected + 7 * noise(rng, days), 22 * noise(rng, days)
    balancing = {"surplus": day_ahead + np.minimum(system, 0), "deficit": day_ahead + np.maximum(system, 0)}
    return {"day_ahead": day_ahead, **balancing}


def stamps(first, hours):
    return pd.date_range(first, periods=hours, freq="h").strftime("%Y-%m-%dT%H:%M")


def over_time(first, columns):
    table = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
    return table.set_axis(stamps(first, len(table))).rename_axis("time").reset_index()


def as_scenarios(columns):
    days = len(columns["day_ahead"])
    keys = {"scenario": np.repeat(np.arange(1, days + 1), 24), "time": np.tile(stamps(DAY, 24), days)}
    return pd.DataFrame(keys | {name: np.ravel(values) for name, values in columns.items()})


def portfolio(rng):
    def outcomes(days, price, share):
        market = prices(rng, days, price)
        return market | {
            "intraday": market["day_ahead"] + noise(rng, days),
            "ridge.p_mw": wind_mw(rng, days, 30, share),
        }

    price, share = PRICE + 5 * noise(rng, 30), np.clip(WIND_SHARE + 0.1 * noise(rng, 30), 0.1, 0.9)
    first = DAY - pd.Timedelta(days=30)
    return {
        "forecast": over_time(DAY, {"day_ahead": PRICE, "ridge.p_mw": 30 * WIND_SHARE}),
        "past_forecasts": over_time(first, {"day_ahead": price, "ridge.p_mw": 30 * share}),
        "measurements": over_time(first, outcomes(30, price, share)),
        "unseen": as_scenarios(outcomes(12, PRICE, WIND_SHARE)),
    }


def link(rng):
    return {"market": as_scenarios(prices(rng, 12) | {"ridge.p_mw": wind_mw(rng, 12, 50)})}


def reserve(rng):
    def outcomes():
        price = PRICE * (1 + 0.1 * noise(rng, 20))
        columns = {"day_ahead": price, "reserve_up": 1.35 * price, "reserve_down": 0.55 * price}
        return as_scenarios(columns | {"ridge.p_mw": wind_mw(rng, 20, 30)})

    return {"market": outcomes(), "unseen": outcomes()}


def network():
    """The feeder of Baran and Wu (1989), with ratings, two wind farms and a cavern of this project's choice."""
    net = pandapower.networks.case33bw()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.ext_grid[["vm_pu", "min_p_mw"]] = 1.02, -10
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    net.line["max_i_ka"] = np.where(net.line["to_bus"] <= 5, 0.25, 0.12)
    pp.create_sgens(net, [13, 30], 0.0, name=["ridge", "coast"], type="WP")
    pp.create_storage(net, 15, 0.0, 6, name="cavern")
    return net


def grid(rng, net):
    winds = {f"{name}.p_mw": wind_mw(rng, 12, 3) for name in net.sgen["name"]}
    loads = {f"load.{index}.p_mw": p_mw * LOAD_SHARE for index, p_mw in net.load["p_mw"].items()}
    return {"market": as_scenarios(prices(rng, 12) | winds), "profiles": over_time(DAY, loads)}


if __name__ == "__main__":
    net, generators = network(), np.random.default_rng(0).spawn(4)
    pp.to_json(net, str(STUDIES / "portfolio-grid" / "grid.json"))
    studies = {
        "portfolio": portfolio(generators[0]),
        "portfolio-link": link(generators[1]),
        "portfolio-reserve": reserve(generators[2]),
        "portfolio-grid": grid(generators[3], net),
    }
    for study, tables in studies.items():
        for name, table in tables.items():
            rounded = table.round(4 if name == "profiles" else 2)
            rounded.to_csv(STUDIES / study / f"{name}.csv", index=False, lineterminator="\n")
