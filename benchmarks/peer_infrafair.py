"""Tracing one snapshot of 2,000 buses against InfraFair, which is only run: none of its code is used here.

The problem is the lossless feeders of `benchmarks.tariffs`. Both sides find the MW of every generator and every load on
every branch by proportional sharing, with no netting at a bus. All of InfraFair's results but those by agent are off.

For gridflex the time is that of `trace` from data frames to the table of shares, with its input checks, as the median
of five runs. InfraFair works only from workbooks to CSV files, and has no switch for its sums by country. It is timed
once, and the time that it spends in pandas' `read_excel` and `to_csv` is taken off, so neither side pays for files.
"""

import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd

import gridflex as gf
from benchmarks.tariffs import feeder_tables
from benchmarks.timing import Race, median_seconds, peak_memory_mb

TOLERANCE_MW = 1e-8
SETTINGS = {
    "Nodal Aggregation": 0,
    "Demand Cost Responsibility (%)": 50,
    "Generation Cost Responsibility (%)": 50,
    "Demand Socialized Cost Responsibility (%)": 0,
    "Generation Socialized Cost Responsibility (%)": 0,
    "Asset Types": "Line:1",
    "Number of Snapshots": 1,
    "Snapshots Weights": "1:1",
    "Voltage Threshold (kV)": 0,
    "Cost Allocation Option": 1,
    "Utilization Threshold (%)": 0,
    "Snapshots Results": 0,
    "Agent Results": 1,
    "Country Results": 0,
    "SO Results": 0,
    "Aggregated Results": 0,
    "Intermediary Results": 0,
    "Cost of Unused Capacity": 0,
    "Losses Allocation Results": 0,
}


def line_names(flows):
    """InfraFair names a line by its ends. Its nodes count from 1 here."""
    return (flows["from_bus"] + 1).astype(str) + "-" + (flows["to_bus"] + 1).astype(str)


def write_workbooks(folder, flows, users):
    node, lines = users["bus"].rename("Node") + 1, line_names(flows)
    powers = {"Generation sn1": users["p_mw"].clip(lower=0), "Demand sn1": (-users["p_mw"]).clip(lower=0)}
    sheets = {
        "Network": pd.DataFrame(powers).groupby(node).sum().reset_index().assign(Country="A"),
        "Flows": pd.DataFrame({"Line": lines, "ID": 1, "Flow sn1": flows["p_from_mw"]}),
        "Assets attributes": pd.DataFrame({"Line": lines, "ID": 1, "Type": 1}),
    }
    with pd.ExcelWriter(folder / "case.xlsx") as workbook:
        for name, sheet in sheets.items():
            sheet.to_excel(workbook, sheet_name=name)
    pd.DataFrame(SETTINGS.items(), columns=["Inputs", "Value"]).to_excel(folder / "config.xlsx")


def seconds_without_files(work):
    in_files = []

    def clocked(function):
        def call(*args, **kwargs):
            seconds, result = median_seconds(lambda: function(*args, **kwargs), 1)
            in_files.append(seconds)
            return result

        return call

    with (
        mock.patch.object(pd, "read_excel", clocked(pd.read_excel)),
        mock.patch.object(pd.DataFrame, "to_csv", clocked(pd.DataFrame.to_csv)),
    ):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started - sum(in_files)


def peer_mw(folder, side):
    """By node and line."""
    path = folder / "Overall results" / f"{side.title()} agents overall flow contribution per asset.csv"
    table = pd.read_csv(path, index_col=0, dtype={0: str})
    return table.drop(index="Total", columns="Total", errors="ignore").rename(index=int)


def largest_difference_mw(shares, flows, users, folder):
    shares = shares.assign(
        node=shares["user"].map(users.set_index("user")["bus"] + 1),
        line=shares["branch"].astype(str).map(line_names(flows).set_axis(flows["branch"].astype(str))),
    )
    differences = []
    for side in ("generation", "demand"):
        ours = shares[shares["side"] == side].pivot(index="node", columns="line", values="mw")
        ours, theirs = ours.fillna(0).align(peer_mw(folder, side), fill_value=0)
        differences.append(abs(ours - theirs).to_numpy().max())
    return pd.Series(differences).max(skipna=False)


def race(buses=2_000):
    # On import it calls the Windows command `color`, which other shells complain of.
    with mock.patch("os.system"):
        from InfraFair.InfraFair import InfraFair_run

    flows, users = feeder_tables(buses)
    ours, shares = median_seconds(lambda: gf.trace(flows=flows, users=users).shares, 5)
    peak_mb = peak_memory_mb()
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = Path(name)
        write_workbooks(folder, flows, users)
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            theirs = seconds_without_files(lambda: InfraFair_run(name, "case", "config"))
        difference = largest_difference_mw(shares, flows, users, folder)
    assert difference < TOLERANCE_MW, f"A user's flow on a branch differs by {difference:.1e} MW."
    return Race(ours, theirs, peak_mb, f"{len(shares):,} shares within {difference:.0e} MW")
