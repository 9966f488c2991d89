"""The 37-bus plan against 24 calls of pandapower.runopp, on one core: `python -m benchmarks.procurement`."""

import copy
import sys

import gridflex as gf
from benchmarks.peer_pandapower import HAS_NUMBA, HourlyOpf, run_opf
from benchmarks.timing import machine, median_seconds, peak_memory_mb, use_one_core
from case_studies.grid37 import make
from networks.grid37 import build


def main():
    use_one_core()
    net, tables = build(), make.tables()
    many = make.tables(scenario_count=1000)["scenarios"]
    base = gf.load_study("grid37")
    in_memory = {"network": net, "profiles": tables["profiles"], "procurement.offers": tables["offers"]}

    def planned(**changes):
        # From a network and data frames, so that checking and converting them counts too.
        return gf.procure(base.with_settings(in_memory | {"procurement": changes}))

    hull_seconds, plan = median_seconds(lambda: planned(scenarios=tables["scenarios"]))
    hull_mb = peak_memory_mb()
    all_seconds, all_plan = median_seconds(lambda: planned(scenarios=many, uncertainty="all"))
    all_mb = peak_memory_mb()

    def offered(time, _):
        rows = tables["offers"][tables["offers"].start.isna() | (tables["offers"].start == time)]
        return [(r.element, r.direction, r.max_mw, r.capacity_price + r.activation_price) for r in rows.itertuples()]

    peer = HourlyOpf(plan, offered)
    hours = [peer.with_levers(peer.network(time), time) for time in base.times]
    run_opf(copy.deepcopy(hours[0]))
    peer_seconds, costs = median_seconds(lambda: [run_opf(hour) for hour in hours])

    print(f"{machine()}; one core; median of 3; pandapower {'with' if HAS_NUMBA else 'without'} numba")
    print(f"24 runopp calls, forecast only      {peer_seconds:6.2f} s  cost {sum(costs):7.1f}")
    for name, seconds, result, megabytes in (
        ("6 vertices, integer devices", hull_seconds, plan, hull_mb),
        ("all of 1,000 scenarios", all_seconds, all_plan, all_mb),
    ):
        print(
            f"{name:<35} {seconds:6.2f} s  cost {result.total_cost:7.1f}  {seconds / peer_seconds:.2f} times the time  "
            f"peak {megabytes:.0f} MB  replay within {result.summary['replay_max_vm_error_pu']:.0e} pu"
        )
    return hull_seconds <= peer_seconds and hull_mb < 1000


if __name__ == "__main__":
    sys.exit(0 if main() else "The 6-vertex plan missed its target: no slower than runopp, in under 1 GB.")
