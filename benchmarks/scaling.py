"""grid37, planned for all of 100 scenarios and validated on 100 more, against ten times one of its sizes."""

import numpy as np
import pandas as pd

import gridflex as gf
from benchmarks.timing import Race, in_own_process, median_seconds, peak_memory_mb
from case_studies.grid37 import make
from networks.grid37 import build

COPIES = 10
# Each copy of the feeders or of the day has its own level of demand, so that no two are solved alike.
DEMAND_LEVELS = np.linspace(0.97, 1.03, COPIES)[np.random.default_rng(0).permutation(COPIES)]


def settings_of(tables):
    changes = {f"procurement.{name}": tables[name] for name in ("offers", "scenarios")}
    return changes | {"profiles": tables["profiles"], "validation.scenarios": tables["actuals"]}


def with_demand(table, level):
    return table.assign(**(level * table.filter(like="load.")))


def repeated(tables, shifts):
    return {
        name: pd.concat(
            with_demand(tables[name], level).assign(time=tables[name]["time"] + shift)
            for shift, level in zip(shifts, DEMAND_LEVELS, strict=True)
        )
        for name in ("profiles", "scenarios", "actuals")
    }


def more_steps():
    """The day in steps of six minutes."""
    tables = make.tables(100)
    return settings_of(tables | repeated(tables, [pd.Timedelta(hours=step / COPIES) for step in range(COPIES)]))


def more_days():
    """Ten days in one plan. The taps then stay raised overnight, so far more than ten times the snapshots bind."""
    tables, days = make.tables(100), [pd.Timedelta(days=day) for day in range(COPIES)]
    offers = tables["offers"]
    hourly = offers.dropna(subset="start").astype({"start": "M8[ns]", "end": "M8[ns]"})
    daily = [hourly.assign(start=hourly["start"] + day, end=hourly["end"] + day) for day in days]
    return settings_of(repeated(tables, days) | {"offers": pd.concat([offers[offers["start"].isna()], *daily])})


def more_buses():
    """Ten copies of the feeders, with their units, offers and batteries, on a station of ten times the size."""
    single, net, tables = build(), build(), make.tables(100)
    net.trafo["parallel"] *= COPIES
    net.shunt["q_mvar"] *= COPIES
    parts = [_feeders(single, copy) for copy in range(COPIES)]
    for table in parts[0]:
        net[table] = pd.concat(part[table] for part in parts)
    net.bus = net.bus[~net.bus.index.duplicated()]

    def renamed(text, copy):
        table, index, *field = text.split(".")
        return ".".join([table, str(int(index) + 100 * copy), *field])

    offers = tables.pop("offers")
    wider = {
        "offers": pd.concat(
            offers.assign(offer=offers["offer"] + f"-{copy}", element=[renamed(e, copy) for e in offers["element"]])
            for copy in range(COPIES)
        )
    }
    for name, table in tables.items():
        table = table.set_index([key for key in ("scenario", "time") if key in table])
        copies = [
            with_demand(table, level).rename(columns=lambda text, copy=copy: renamed(text, copy))
            for copy, level in enumerate(DEMAND_LEVELS)
        ]
        wider[name] = pd.concat(copies, axis=1)
    terms = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "charge_cost": 30, "discharge_cost": 65}
    storage = [{"element": f"storage.{index}", **terms} for index in net.storage.index]
    return settings_of(wider) | {"network": net, "storage": storage}


def _feeders(net, copy):
    """Every index is 100 times `copy` higher, except those of the station's two buses."""
    buses = {bus: bus + 100 * copy * (bus > 1) for bus in net.bus.index}
    part = {"bus": net.bus.rename(index=buses)}
    for table in ("line", "switch", "load", "sgen", "storage"):
        part[table] = own = net[table].set_axis(net[table].index + 100 * copy)
        part[table] = own.assign(**{column: own[column].map(buses) for column in own.filter(like="bus")})
        if copy:
            part[table]["name"] = None
    part["switch"]["element"] += 100 * copy
    return part


SIZES = {
    "usual": lambda: settings_of(make.tables(100)),
    "scenarios": lambda: settings_of(make.tables(1000, 1000)),
    "steps": more_steps,
    "days": more_days,
    "buses": more_buses,
}


def measured(size):
    study = gf.load_study("grid37", SIZES[size]() | {"procurement.uncertainty": "all"})
    repeats = 3 if size == "usual" else 1
    planning, plan = median_seconds(lambda: gf.procure(study), repeats)
    validating, _ = median_seconds(lambda: gf.validate(study, plan), repeats)
    return planning, validating, peak_memory_mb()


def race(size, rounds=3):
    """Means of rounds in turns, as a shared machine's speed drifts within minutes."""
    turns = [[in_own_process(measured, name) for name in (size, "usual")] for _ in range(rounds)]
    larger, usual = np.mean(turns, axis=0)
    note = "plan {:.1f}, validation {:.1f} and memory {:.1f} times".format(*larger / usual)
    return Race(larger[:2].sum(), usual[:2].sum(), larger[2], note)
