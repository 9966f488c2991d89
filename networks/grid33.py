"""Build the 33-bus test grid: `python -m networks.grid33` writes it, radial and meshed, beside this file.

Published: topology and impedances by Baran and Wu (1989), as pandapower has them; numbers, sizes and costs of the
resources by Soares, Pereira, Morais and Vale (2015). Every name that starts with ASSUMED is this project's choice.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks

from networks.shapes import spread, stretched

# Highest, total and lowest peak demand of the 32 loads, in kW.
LOADS_KW = (833.95, 7245.2, 86.63)
# Type: units; their least, greatest and total kW; least, mean and greatest cost per MWh.
GENERATORS = {
    "PV": (32, 3, 30, 558, 80, 139.4, 254),
    "WP": (5, 20, 150, 525, 50, 65.2, 80),
    "CHP": (15, 1, 600, 1200, 1.06, 17.9, 65),
    "Biomass": (3, 100, 150, 350, 60, 265.3, 650),
    "Waste": (1, 10, 10, 10, 48.4, 48.4, 48.4),
    "Hydro": (2, 30, 40, 70, 32, 43.2, 49),
    "Fuel cell": (8, 10, 50, 235, 95, 102.1, 110),
}
FEED_IN_TYPES = ("PV", "WP")
LARGE_CHP_BUS = 26
SUPPLIER_MW = 15
BATTERIES, BATTERY_MWH = 10, 1.2 / 10
VEHICLES, VEHICLE_MWH = 50, 7.828 / 50

ASSUMED_Q_PER_P = 0.3
ASSUMED_GENERATOR_Q_PER_P = 0.4
ASSUMED_SUPPLY_VM_PU = 1.04
ASSUMED_OHM_PER_KM = 0.4
# By the bus that a line ends at. The source has a weak branch from 11 to 12.
ASSUMED_RATINGS_KA = {1: 0.4, 2: 0.4, 3: 0.3, 4: 0.3, 5: 0.3, 12: 0.03}
ASSUMED_OTHER_RATING_KA = 0.15
ASSUMED_PLACES_SEED = 33
ASSUMED_BATTERY_MW, ASSUMED_VEHICLE_MW = 0.06, 0.022
ASSUMED_SOC_PERCENT, ASSUMED_LEAST_SOC_PERCENT = 50, 10
# A unit that may stop runs at this share of its size or more, and pays this share of its full cost for being on.
ASSUMED_STOPPING_TYPES = ("Biomass", "Fuel cell")
ASSUMED_LEAST_SHARE, ASSUMED_FIXED_SHARE = 0.3, 0.05


def generator_costs(kind):
    count, *_, least, mean, most = GENERATORS[kind]
    # The larger a unit, the cheaper.
    return spread(count, least, mean, most)[::-1]


def build(ties_closed=False):
    source = pandapower.networks.case33bw()
    net = pp.create_empty_network(name="grid33")
    pp.create_buses(net, 33, 12.66, name=[f"Bus {bus}" for bus in range(33)], min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, 0, vm_pu=ASSUMED_SUPPLY_VM_PU, min_p_mw=0, max_p_mw=SUPPLIER_MW, name="Supplier")
    for line in source.line.itertuples():
        r_ohm, x_ohm = line.r_ohm_per_km * line.length_km, line.x_ohm_per_km * line.length_km
        km = r_ohm / ASSUMED_OHM_PER_KM
        ka = ASSUMED_RATINGS_KA.get(line.to_bus if line.in_service else None, ASSUMED_OTHER_RATING_KA)
        pp.create_line_from_parameters(
            net, line.from_bus, line.to_bus, km, r_ohm / km, x_ohm / km, 0, ka,
            name=f"{line.from_bus}-{line.to_bus}", in_service=line.in_service or ties_closed,
        )  # fmt: skip
    highest, total, lowest = LOADS_KW
    peak_mw = stretched(source.load.p_mw, highest, total / 32, lowest) / 1000
    names = [f"Load {bus}" for bus in source.load.bus]
    pp.create_loads(net, source.load.bus, peak_mw, ASSUMED_Q_PER_P * peak_mw, name=names)
    _add_resources(net, np.random.default_rng(ASSUMED_PLACES_SEED))
    return net


def _add_resources(net, rng):
    for kind, (count, least_kw, most_kw, total_kw, *_) in GENERATORS.items():
        buses = rng.permutation(np.arange(1, 33))[:count]
        buses[-1] = LARGE_CHP_BUS if kind == "CHP" else buses[-1]
        sizes_mw = spread(count, least_kw, total_kw / count, most_kw) / 1000
        for number, (bus, size_mw, cost) in enumerate(zip(buses, sizes_mw, generator_costs(kind), strict=True), 1):
            stops, most_mvar = kind in ASSUMED_STOPPING_TYPES, ASSUMED_GENERATOR_Q_PER_P * size_mw
            unit = pp.create_sgen(
                net, bus, size_mw, type=kind, name=f"{kind} {number}", controllable=kind not in FEED_IN_TYPES,
                min_p_mw=ASSUMED_LEAST_SHARE * size_mw * stops, max_p_mw=size_mw,
                min_q_mvar=-most_mvar, max_q_mvar=most_mvar,
            )  # fmt: skip
            if kind not in FEED_IN_TYPES:
                pp.create_poly_cost(net, unit, "sgen", cost, cp0_eur=ASSUMED_FIXED_SHARE * cost * size_mw * stops)
    fleets = (
        ("Battery", BATTERIES, BATTERY_MWH, ASSUMED_BATTERY_MW),
        ("Vehicle", VEHICLES, VEHICLE_MWH, ASSUMED_VEHICLE_MW),
    )
    for name, count, size_mwh, size_mw in fleets:
        pp.create_storages(
            net, rng.integers(1, 33, count), 0.0, size_mwh, min_e_mwh=ASSUMED_LEAST_SOC_PERCENT / 100 * size_mwh,
            soc_percent=ASSUMED_SOC_PERCENT, min_p_mw=-size_mw, max_p_mw=size_mw, type=name,
            name=[f"{name} {number}" for number in range(1, count + 1)],
        )  # fmt: skip


if __name__ == "__main__":
    for file, closed in (("grid33.json", False), ("grid33-meshed.json", True)):
        pp.to_json(build(closed), str(Path(__file__).with_name(file)))
