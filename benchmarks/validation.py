"""Validation against the loop that a pandapower user would write: `python -m benchmarks.validation`."""

import sys
import time
import tracemalloc

import numpy as np

import gridflex as gf
from benchmarks.peer_pandapower import HAS_NUMBA, HourlyOpf, is_violated, run_opf
from benchmarks.timing import machine, median_seconds, use_one_core
from case_studies.grid37 import make

SAMPLED_SCENARIOS = 3


def peer_seconds(plan, tables):
    """Seconds for one scenario, and the recourse costs found. Only pandapower's own calls are timed."""
    contracts = plan.contracts.merge(tables["offers"][["offer", "activation_price"]].drop_duplicates())

    def levers(when, net):
        bought = contracts[contracts.time == when]
        rows = [*bought[["element", "direction", "mw", "activation_price"]].itertuples(index=False)]
        rows += [(f"load.{index}", "up", p_mw, 900) for index, p_mw in net.load.p_mw.items()]
        return rows + [(f"sgen.{index}", "down", p_mw, 300) for index, p_mw in net.sgen.p_mw.items() if p_mw > 0]

    peer, seconds, cost = HourlyOpf(plan, levers), 0.0, 0.0
    for (_, when), powers in tables["actuals"].set_index(["scenario", "time"])[: 24 * SAMPLED_SCENARIOS].iterrows():
        net = peer.network(when, powers.to_dict())
        flexible = peer.with_levers(net, when)
        started = time.perf_counter()
        cost += run_opf(flexible) if is_violated(net) else 0.0
        seconds += time.perf_counter() - started
    return seconds / SAMPLED_SCENARIOS, cost / SAMPLED_SCENARIOS


def working_memory_mb(study, plan):
    """The peak of what validation allocates, less what it returns."""
    tracemalloc.start()
    result = gf.validate(study, plan)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return (peak - kept) / 1e6


def main():
    use_one_core()
    study, tables = gf.load_study("grid37"), make.tables()
    plan = gf.procure(study)
    seconds, result = median_seconds(lambda: gf.validate(study, plan))
    per_scenario, peer_cost = peer_seconds(plan, tables)
    ratio = 100 * per_scenario / seconds
    fixed = plan.summary["capacity_cost"] + plan.summary["device_cost"]
    print(f"{machine()}; one core; pandapower {'with' if HAS_NUMBA else 'without'} numba")
    print(f"100 scenarios x 24 h: {seconds:.2f} s against {100 * per_scenario:.0f} s, {ratio:.0f} times faster")
    cost = np.mean(result.scenarios.cost[:SAMPLED_SCENARIOS]) - fixed
    print(f"mean recourse cost in the sample: {cost:.1f} against {peer_cost:.1f}")
    for count in (300, 3000):
        days = make.tables(actual_count=count)["actuals"]
        larger = study.with_settings({"validation.scenarios": days})
        print(f"{count} scenarios: {working_memory_mb(larger, plan):.0f} MB beyond the tables")
    return ratio >= 60


if __name__ == "__main__":
    sys.exit(0 if main() else "Validation missed its target of 60 times faster.")
