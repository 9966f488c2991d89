"""Results in a few readable lines."""

from collections.abc import Iterable, Sequence

import pandas as pd

from gridflex.procurement.check import Check
from gridflex.procurement.plan import Plan

_MOST_ROWS = 6
_UNITS = {"vm_pu": "pu", "loading_percent": "%", "p_mw": "MW", "q_mvar": "Mvar"}


def aligned(rows: Iterable[Sequence[str]], indent: str = "  ") -> list[str]:
    table = [list(row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in table]


def _first_rows(rows: list[Sequence[str]], file: str) -> list[str]:
    more = [f"    and {len(rows) - _MOST_ROWS} more in {file}"] if len(rows) > _MOST_ROWS else []
    return aligned(rows[:_MOST_ROWS], "    ") + more


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def _when(stamp: pd.Timestamp) -> str:
    return str(stamp.isoformat(" ", "minutes"))


def check_lines(result: Check) -> list[str]:
    summary, violations = result.summary, result.violations
    sizes = [
        _counted(summary[f"{noun}{'es' if noun == 'bus' else 's'}"], noun)
        for noun in ("bus", "period", "scenario", "offer")
    ]
    lines = [f"Study: {', '.join(sizes)}; steps of {summary['step_minutes']:g} minutes"]
    if violations.empty:
        return [*lines, "  No limit is broken, even without flexibility."]
    in_forecast = f" ({summary['forecast_periods_with_violations']} in the forecast)" if summary["scenarios"] else ""
    lines.append(
        f"  Without flexibility, limits are broken in {_counted(summary['periods_with_violations'], 'period')}"
        f"{in_forecast}. The worst:"
    )
    distance = (violations["value"] - violations["limit"]).abs() / violations["limit"].abs().clip(lower=1e-9)
    worst = violations.loc[distance.sort_values(ascending=False).index].drop_duplicates(["element", "quantity"])
    rows: list[Sequence[str]] = [
        (
            row.element,
            "the power flow does not converge; are powers in MW?"
            if row.quantity == "converged"
            else f"{row.value:.4g} {_UNITS[row.quantity]} against {row.limit:g}",
            f"{_when(row.time)}, {row.scenario}",
        )
        for row in worst.itertuples()
    ]
    return lines + _first_rows(rows, "violations.csv")


def plan_lines(plan: Plan) -> list[str]:
    summary, contracts = plan.summary, plan.contracts
    covering = "the forecast"
    if "vertices" in summary:
        covering += (
            f" and up to {summary['vertices']} hull vertices a period, "
            f"which enclose {summary['hull_contained_share']:.0%} of the scenarios"
        )
    elif summary["uncertainty"] == "all" and summary["scenarios"]:
        covering += f" and {_counted(summary['scenarios'], 'scenario')}"
    rows = [
        ("Total cost", f"{summary['total_cost']:,.2f}"),
        ("  capacity", f"{summary['capacity_cost']:,.2f}"),
        ("  devices", f"{summary['device_cost']:,.2f}"),
        ("  worst-case recourse", f"{summary['worst_case_recourse_cost']:,.2f}"),
        (
            "Last resort, at worst",
            f"{summary['worst_case_shed_mwh']:.3g} MWh shed, {summary['worst_case_curtailed_mwh']:.3g} MWh curtailed",
        ),
        ("Secure without it", f"{summary['in_sample_secure']:.1%} of the plan's own scenarios"),
        (
            "Checked",
            f"{_counted(summary['checked_snapshots'], 'snapshot')}; {summary['replayed_snapshots']:,} also in "
            f"pandapower, within {summary['replay_max_vm_error_pu']:.0e} pu",
        ),
    ]
    lines = [f"Plan for {covering} ({summary['seconds']:.1f} s)", *aligned(rows)]
    lines.append("  Nothing to buy." if contracts.empty else "  Buy:")
    bought = contracts.groupby(["offer", "element", "direction"])["mw"].agg(["sum", "max", "count"])
    lines += _first_rows(
        [
            (offer, f"{element} {direction}", f"up to {most:.4g} MW", f"in {_counted(count, 'period')}")
            for (offer, element, direction), _, most, count in bought.sort_values("sum", ascending=False).itertuples()
        ],
        "contracts.csv",
    )
    causes = plan.binding.groupby(["element", "quantity", "limit"])["time"].nunique().sort_values(ascending=False)
    if len(causes):
        lines.append("  Because of:")
        lines += _first_rows(
            [
                (element, f"at {limit:g} {_UNITS[quantity]}", f"in {_counted(count, 'period')}")
                for (element, quantity, limit), count in causes.items()
            ],
            "binding.csv",
        )
    return lines
