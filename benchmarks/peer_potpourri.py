"""The least curtailment on SimBench 1-MV-rural--2-sw against opf-potpourri's multi-period AC OPF, solved by POUNCE.

The problem is the day of 2016 with the highest peak of net generation, under SimBench's voltage and current limits.
Every generator can be curtailed, at unity power factor. Loads, taps and the slack voltage are fixed. The storage units
are removed on both sides, since the peer's model leaves that table out. A shorter run takes the steps around the peak.

Each side is timed once, from a pandapower network and that day's profiles in memory to the solution; imports and
loading SimBench are not timed. For gridflex that is `Study` and `procure`, with its input checks, result tables and
replay in pandapower. For the peer it is building the Pyomo model, its default warm start and the solve, without
mapping the results back to the network.
"""

import contextlib
import logging
import math
import tempfile
import time

import pandas as pd

import gridflex as gf
from benchmarks.timing import Race, peak_memory_mb

GRID = "1-MV-rural--2-sw"
STEPS_A_DAY = 96
STEP_HOURS = 0.25
PRICE = 300
TOLERANCE = 1e-3
PROFILED = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))


def congested_day(steps):
    """The network with SimBench's relative profiles cut to the steps, and the same as a study's profiles."""
    import simbench

    net = simbench.get_simbench_net(GRID)
    net.storage = net.storage.iloc[:0]
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    peak = int((powers["sgen", "p_mw"].sum(axis=1) - powers["load", "p_mw"].sum(axis=1)).argmax())
    midnight = peak - peak % STEPS_A_DAY
    first = max(midnight, min(peak - steps // 2, midnight + STEPS_A_DAY - steps))
    chosen = slice(first, first + steps)
    net.profiles = {name: table.iloc[chosen].reset_index(drop=True) for name, table in net.profiles.items()}
    profiles = pd.concat(
        [
            powers[table, field].iloc[chosen].add_prefix(f"{table}.").add_suffix(f".{field}")
            for table, field in PROFILED
        ],
        axis=1,
    )
    times = pd.Timestamp("2016-01-01") + pd.to_timedelta(profiles.index * STEP_HOURS, "h")
    net.sgen["controllable"] = True
    net.sgen["q_mvar"] = 0.0
    # The peer would add an inverter limit for each rating, which gridflex's problem does not have.
    net.sgen["sn_mva"] = math.nan
    return net, profiles.set_axis(times.rename("time"))


def gridflex_mwh(net, profiles):
    study = gf.Study(net, profiles=profiles, penalties={"shed": math.inf, "curtail": PRICE})
    return gf.procure(study).total_cost / PRICE


def peer_mwh(net, steps):
    import pyomo.environ as pyo
    from potpourri.models_multi_period.ACOPF_multi_period import ACOPF_multi_period

    opf = ACOPF_multi_period(net, toT=steps)
    opf.add_OPF(thermal_limit="current", free_slack_vm=False)
    model = opf.model
    # Spare the solver what the peer leaves open: Q between bounds that are both zero, and the angle of reference in
    # all steps but the last.
    model.static_generation_reactive_power_bounds.deactivate()
    model.qsG.fix(0)
    for bus in model.b0:
        model.delta[bus, :].fix(model.delta_b0[bus])
    curtailed = pyo.quicksum(model.PsG[key] - model.psG[key] for key in model.sGc * model.T)
    model.curtailed_mwh = pyo.Objective(expr=STEP_HOURS * net.sn_mva * curtailed)
    results = opf.solve(solver="pounce", to_net=False, print_solver_output=False)
    assert pyo.check_optimal_termination(results), f"POUNCE ended with {results.solver.termination_condition}."
    return pyo.value(model.curtailed_mwh)


@contextlib.contextmanager
def quiet():
    from loguru import logger

    logger.disable("potpourri")
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def race(steps=STEPS_A_DAY):
    import potpourri.models_multi_period.ACOPF_multi_period  # noqa: F401
    import pyomo_pounce  # noqa: F401

    net, profiles = congested_day(steps)
    few_net, few_profiles = congested_day(2)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet():
        # What either side loads on first use stays out of the timing.
        gridflex_mwh(few_net, few_profiles)
        peer_mwh(few_net, 2)
        started = time.perf_counter()
        ours = gridflex_mwh(net, profiles)
        between, peak_mb = time.perf_counter(), peak_memory_mb()
        theirs = peer_mwh(net, steps)
        ended = time.perf_counter()
    assert ours > 0, "No limit binds, so there is nothing to compare."
    difference = abs(theirs / ours - 1)
    assert difference < TOLERANCE, f"gridflex curtails {ours:.6f} MWh and opf-potpourri {theirs:.6f} MWh."
    agreement = f"{ours:.2f} MWh curtailed, within {100 * difference:.1g} %"
    return Race(between - started, ended - between, peak_mb, agreement)
