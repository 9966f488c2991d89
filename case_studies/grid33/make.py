"""Write the 33-bus study and its meshed variant: `python -m case_studies.grid33.make`.

Sizes, prices and the supplier's hour 21 are those of Soares, Pereira, Morais and Vale (2015). Every name that
starts with ASSUMED is this project's choice.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from networks import grid33
from networks.shapes import spread, stretched

TIMES = pd.date_range("2027-06-15", periods=24, freq="h", name="time")
HOURS = np.arange(24)
# Highest, mean and lowest price per MWh.
SUPPLIER_PRICES = (210, 60.5, 15)
# Least, greatest and total kW, then least, mean and greatest price.
RESPONSES = {"reduce": (7.15, 250.19, 834.83, 100, 272.7, 800), "cut": (7.15, 147.5, 633.89, 90, 499.2, 1200)}
DISCHARGE_COSTS = (45, 52.5, 70)

ASSUMED_LOAD_PERCENT = [58, 53, 50, 49, 50, 54, 62, 70, 75, 77, 78, 79, 78, 76, 75, 75, 78, 83, 90, 97, 100, 96, 83, 68]
ASSUMED_PRICE_SHAPE = [8, 3, 1, 0, 1, 5, 18, 30, 36, 36, 34, 33, 31, 29, 28, 29, 34, 42, 55, 85, 100, 82, 40, 20]
ASSUMED_OUTPUT = {
    "PV": 0.85 * np.maximum(np.sin(np.pi * (HOURS - 5.5) / 14), 0) * (HOURS < 20),
    "WP": 0.6 + 0.2 * np.cos(2 * np.pi * (HOURS - 2) / 24),
}
# The source limits the supplier in hours 20 to 22, which start at 19:00 to 21:00; it gives only the middle figure.
ASSUMED_SUPPLY_MW = {19: 3.0, 20: 2.229, 21: 3.0}
ASSUMED_EFFICIENCY = 0.95
ASSUMED_TRIP_SHARE, ASSUMED_LEAVING_SOC_PERCENT, ASSUMED_TRIPS_SEED = 0.08, 60, 50

STUDY = """\
# The 33-bus study of Soares, Pereira, Morais and Vale (2015){variant}.
# make.py of grid33 writes this file, and labels what is assumed.
format = 1
network = "../../networks/{name}.json"
profiles = "{folder}profiles.csv"

[dispatch]
series = "{folder}series.csv"
feed_in = "{folder}feed_in.csv"
demand_response = "{folder}demand_response.csv"
vehicles = "{folder}vehicles.csv"
trips = "{folder}trips.csv"
can_stop = [{can_stop}]

[allocation]
source = "dispatch"
method = "bialek"
losses = "average"
fixed_cost_per_hour = 100
"""
BATTERY = """
[[storage]]
element = "storage.{index}"
charge_efficiency = {efficiency}
discharge_efficiency = {efficiency}
discharge_cost = {cost:.2f}
"""


def tables():
    net = grid33.build()
    feeding = net.sgen[net.sgen.type.isin(grid33.FEED_IN_TYPES)]
    profiles = {f"load.{i}.p_mw": p_mw * np.array(ASSUMED_LOAD_PERCENT) / 100 for i, p_mw in net.load.p_mw.items()}
    profiles |= {f"sgen.{unit.Index}.p_mw": unit.p_mw * ASSUMED_OUTPUT[unit.type] for unit in feeding.itertuples()}
    series = {
        "ext_grid.0.price": stretched(ASSUMED_PRICE_SHAPE, *SUPPLIER_PRICES),
        "ext_grid.0.max_p_mw": [ASSUMED_SUPPLY_MW.get(hour, grid33.SUPPLIER_MW) for hour in HOURS],
    }
    prices = np.concatenate([grid33.generator_costs(kind) for kind in grid33.FEED_IN_TYPES])
    vehicles = [f"storage.{index}" for index in net.storage.index[net.storage.type == "Vehicle"]]
    efficiencies = {"charge_efficiency": ASSUMED_EFFICIENCY, "discharge_efficiency": ASSUMED_EFFICIENCY}
    return {
        "profiles": pd.DataFrame(profiles, TIMES).reset_index(),
        "series": pd.DataFrame(series, TIMES).reset_index(),
        "feed_in": pd.DataFrame({"element": [f"sgen.{index}" for index in feeding.index], "price": prices}),
        "demand_response": responses(net),
        "vehicles": pd.DataFrame(
            {"element": vehicles, **efficiencies, "discharge_cost": spread(len(vehicles), *DISCHARGE_COSTS)}
        ),
        "trips": trips(vehicles),
    }


def responses(net):
    """Assumed: the larger a load, the more it offers, and the cheaper."""
    rising = [f"load.{index}" for index in net.load.p_mw.sort_values(kind="stable").index]
    parts = []
    for kind, (least_kw, most_kw, total_kw, *prices) in RESPONSES.items():
        sizes_mw = spread(32, least_kw, total_kw / 32, most_kw) / 1000
        parts.append(
            pd.DataFrame({"element": rising, "kind": kind, "max_mw": sizes_mw, "price": spread(32, *prices)[::-1]})
        )
    return pd.concat(parts)


def trips(vehicles):
    """Assumed: out for an hour in the morning, and back in the late afternoon."""
    rng, rows = np.random.default_rng(ASSUMED_TRIPS_SEED), []
    for element in vehicles:
        for hour, least_percent in ((rng.integers(6, 10), ASSUMED_LEAVING_SOC_PERCENT), (rng.integers(16, 20), None)):
            rows.append((element, TIMES[hour], TIMES[hour + 1], ASSUMED_TRIP_SHARE * grid33.VEHICLE_MWH, least_percent))
    return pd.DataFrame(rows, columns=["element", "start", "end", "energy_mwh", "min_soc_percent"])


def study_text(name):
    net, is_variant = grid33.build(), name != "grid33"
    stopping = ", ".join(
        f'"sgen.{index}"' for index in net.sgen.index[net.sgen.type.isin(grid33.ASSUMED_STOPPING_TYPES)]
    )
    variant, folder = (", with its five ties closed", "../grid33/") if is_variant else ("", "")
    batteries = (
        BATTERY.format(index=index, efficiency=ASSUMED_EFFICIENCY, cost=cost)
        for index, cost in enumerate(spread(grid33.BATTERIES, *DISCHARGE_COSTS))
    )
    return STUDY.format(name=name, variant=variant, folder=folder, can_stop=stopping) + "".join(batteries)


if __name__ == "__main__":
    here = Path(__file__).parent
    for name, table in tables().items():
        table.to_csv(
            here / f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%M", float_format="%.5g", lineterminator="\n"
        )
    for name in ("grid33", "grid33-meshed"):
        (here.parent / name / "study.toml").write_text(study_text(name), encoding="utf-8")
