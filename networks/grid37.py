"""Build the 37-bus, 11 kV test grid: `python -m networks.grid37` writes grid37.json beside this file.

Published: topology and lengths by Allan, Billinton, Sjarief, Goel and So (RBTS bus 2, 1991); loads,
transformer size, resource sizes, taps, capacitor and batteries by Soares, Bessa, Pinson and Morais (2017).
Every name that starts with ASSUMED is this project's choice.
"""

from pathlib import Path

import pandapower as pp

# Section k ends at bus k + 1: (from bus, length in km).
SECTIONS = [
    *[(1, 0.75), (2, 0.6), (2, 0.8), (2, 0.75), (5, 0.8), (5, 0.6), (5, 0.75), (8, 0.8), (8, 0.75)],
    *[(8, 0.6), (11, 0.8)],
    *[(1, 0.75), (13, 0.8), (13, 0.6), (15, 0.8)],
    *[(1, 0.75), (17, 0.6), (17, 0.8), (19, 0.75), (19, 0.8), (19, 0.6), (22, 0.75), (22, 0.8)],
    *[(22, 0.75), (25, 0.6)],
    *[(1, 0.8), (27, 0.75), (27, 0.6), (27, 0.75), (30, 0.6), (30, 0.8), (30, 0.75), (33, 0.8)],
    *[(33, 0.6), (35, 0.75), (35, 0.8)],
]  # fmt: skip
OPEN_TIES = [(11, 15), (25, 35)]
# Bus: the day's highest, mean and lowest demand in kW.
LOADS_KW = {
    3: (1190.5, 734.7, 429.9), 4: (1015.6, 644.5, 237.0), 6: (1184.2, 662.8, 101.7),
    7: (1259.1, 777.0, 453.9), 9: (1252.4, 845.5, 619.9), 10: (1040.9, 693.3, 343.5),
    12: (1030.1, 635.7, 371.4), 14: (1907.4, 1210.3, 445.1), 16: (2598.3, 1730.6, 857.5),
    18: (1184.2, 799.5, 586.1), 20: (1184.2, 662.8, 101.7), 21: (1190.5, 734.7, 429.2),
    23: (1272.3, 847.4, 419.9), 24: (1252.4, 845.5, 619.9), 26: (1030.1, 635.7, 371.4),
    28: (878.8, 557.6, 205.0), 29: (996.1, 557.5, 85.5), 31: (1001.4, 618.0, 361.0),
    32: (1011.9, 674.0, 333.9), 34: (1252.4, 701.0, 107.5), 36: (1074.1, 681.6, 250.6),
    37: (1030.1, 635.7, 371.4),
}  # fmt: skip
Q_PER_P = 0.3
PV_MW = 7.74

# Aluminium cable of 185 mm2 for mains and ties, 95 mm2 for laterals: ohm/km, ohm/km, nF/km, kA.
ASSUMED_MAIN = (0.164, 0.11, 400, 0.36)
ASSUMED_LATERAL = (0.32, 0.12, 310, 0.25)
ASSUMED_TIE_KM = 0.8
ASSUMED_TRANSFORMER = {"vn_hv_kv": 33, "vk_percent": 10, "vkr_percent": 0.7, "pfe_kw": 9, "i0_percent": 0.2}
# Bus: size. CHP sums to the published 2.5 MVA, wind to 2.5 MW.
ASSUMED_CHP_MVA = {9: 1.0, 16: 0.75, 32: 0.75}
ASSUMED_WIND_MW = {25: 1.25, 35: 1.25}
ASSUMED_BATTERY_BUSES = (12, 16, 26, 37)
ASSUMED_SOC_PERCENT = 50


def share_of_load(bus: int) -> float:
    """Assumed: PV and demand response are spread over the loads by peak demand."""
    return LOADS_KW[bus][0] / sum(highest for highest, _, _ in LOADS_KW.values())


def build() -> pp.pandapowerNet:
    net = pp.create_empty_network(name="grid37")
    pp.create_bus(net, ASSUMED_TRANSFORMER["vn_hv_kv"], name="Supply", index=0)
    for bus in range(1, 38):
        pp.create_bus(net, 11, name=f"Bus {bus}", index=bus)
    pp.create_ext_grid(net, 0, vm_pu=1.0)
    taps = {"tap_neutral": 0, "tap_pos": 0, "tap_min": -10, "tap_max": 10, "tap_step_percent": 1}
    for name in ("T1", "T2"):
        pp.create_transformer_from_parameters(
            net, 0, 1, sn_mva=10, vn_lv_kv=11, name=name, tap_side="hv", tap_changer_type="Ratio", **taps,
            **ASSUMED_TRANSFORMER,
        )  # fmt: skip
    for to_bus, (from_bus, length_km) in enumerate(SECTIONS, start=2):
        cable = ASSUMED_LATERAL if to_bus in LOADS_KW else ASSUMED_MAIN
        pp.create_line_from_parameters(net, from_bus, to_bus, length_km, *cable, name=f"{from_bus}-{to_bus}")
    for from_bus, to_bus in OPEN_TIES:
        tie = pp.create_line_from_parameters(
            net, from_bus, to_bus, ASSUMED_TIE_KM, *ASSUMED_MAIN, name=f"{from_bus}-{to_bus}"
        )
        pp.create_switch(net, to_bus, tie, "l", closed=False)
    pp.create_shunt(net, 1, q_mvar=-0.2, step=0, max_step=4, name="Capacitor")
    _add_units(net)
    return net


def _add_units(net: pp.pandapowerNet) -> None:
    for bus, (_, mean_kw, _) in LOADS_KW.items():
        pp.create_load(net, bus, mean_kw / 1000, Q_PER_P * mean_kw / 1000, name=f"Load {bus}")
    for bus, size_mva in ASSUMED_CHP_MVA.items():
        p_mw, most_mw = 1.15 * size_mva / 2.5, size_mva / (1 + Q_PER_P**2) ** 0.5
        pp.create_sgen(net, bus, p_mw, Q_PER_P * p_mw, sn_mva=size_mva, max_p_mw=most_mw, type="CHP", name=f"CHP {bus}")
    for bus, size_mw in ASSUMED_WIND_MW.items():
        pp.create_sgen(net, bus, 1.77 * size_mw / 2.5, sn_mva=size_mw, max_p_mw=size_mw, type="WP", name=f"Wind {bus}")
    for bus in LOADS_KW:
        size_mw = round(PV_MW * share_of_load(bus), 4)
        pp.create_sgen(net, bus, 1.96 * size_mw / PV_MW, sn_mva=size_mw, max_p_mw=size_mw, type="PV", name=f"PV {bus}")
    for bus in ASSUMED_BATTERY_BUSES:
        pp.create_storage(
            net, bus, 0.0, max_e_mwh=0.25, min_e_mwh=0, max_p_mw=0.15, min_p_mw=-0.2,
            soc_percent=ASSUMED_SOC_PERCENT, name=f"Battery {bus}",
        )  # fmt: skip


if __name__ == "__main__":
    pp.to_json(build(), str(Path(__file__).with_suffix(".json")))
