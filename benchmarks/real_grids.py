"""Stock grids, stressed until limits break, through every stage: `python -m benchmarks.real_grids [NETWORK...]`."""

import sys

import gridflex as gf
from benchmarks.stress import stock_study, stressed
from benchmarks.timing import machine, use_one_core

STOCK = [
    "mv_oberrhein",
    "create_cigre_network_mv",
    "create_cigre_network_lv",
    "example_multivoltage",
    "lv_schutterwald",
]
SIMBENCH = [
    *("1-LV-rural1--0-sw", "1-LV-rural3--2-sw", "1-LV-semiurb4--1-no_sw", "1-LV-urban6--2-sw"),
    *("1-MV-rural--2-sw", "1-MV-semiurb--0-sw", "1-MV-urban--1-sw", "1-MV-comm--2-no_sw"),
    *("1-HV-mixed--0-sw", "1-HV-urban--1-no_sw"),
]


def row(reference):
    study = stressed(stock_study(reference))
    congested = gf.check(study).summary
    plan = gf.procure(study)
    stages = [plan.summary, gf.validate(study, plan).summary, gf.dispatch(study).summary]
    seconds = " | ".join(f"{stage['seconds']:.1f}" for stage in stages)
    error_pu = max(stage["replay_max_vm_error_pu"] for stage in stages)
    return f"{congested['buses']:,} | {congested['periods_with_violations']} | {seconds} | {error_pu:.0e}"


def main(references):
    use_one_core()
    print(f"{machine()}; one core; 24 periods, 10 scenarios\n")
    print(
        "| Network | Buses | Congested periods | Plan, s | Validation, s | Dispatch, s | Replay, pu |\n"
        + "|---" * 7
        + "|"
    )
    failures = 0
    for reference in references:
        try:
            figures = row(reference)
        except gf.GridflexError as error:
            figures, failures = str(error), failures + 1
        print(f"| `{reference}` | {figures} |", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(
        main(sys.argv[1:] or [*(f"pandapower:{name}" for name in STOCK), *(f"simbench:{code}" for code in SIMBENCH)])
    )
