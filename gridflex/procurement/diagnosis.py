"""Say which limit cannot be met, when, and by how much."""

import numpy as np

from gridflex.errors import NoSolutionError
from gridflex.procurement.point import Point
from gridflex.procurement.problem import TOLERATED_EXCESS, Problem

_UNITS = {"vm_pu": "pu", "loading_percent": "%", "p_mw": "MW", "q_mvar": "Mvar"}
_NAMES = {
    "vm_pu": "voltage",
    "loading_percent": "loading",
    "p_mw": "active power",
    "q_mvar": "reactive power",
}


def refuse_held_voltages(problem: Problem) -> None:
    """No plan can move a voltage that an external grid or generator holds outside its band."""
    nodes, limits = problem.grid.nodes, problem.grid.limits
    for limit in np.flatnonzero(np.isin(limits.reading, np.flatnonzero(nodes.holds_voltage))).tolist():
        vm_pu = float(abs(nodes.start_voltage[limits.reading[limit]]))
        if limits.sense[limit] * (vm_pu - limits.bound[limit]) > TOLERATED_EXCESS * limits.scale[limit]:
            remedy = "An external grid or generator holds it there in every period: change its vm_pu, or the limit."
            raise _shortfall(problem, 0, 0, limit, vm_pu, remedy)


def explain_failure(problem: Problem, least_broken: Point | None, whole_steps: bool = False) -> NoSolutionError:
    """The error for a model without a solution, from the point that breaks its limits least."""
    if least_broken is not None and least_broken.limit_prices is not None and len(least_broken.cases):
        cases = least_broken.cases
        snapshots = problem.levers.applied(problem.given(cases, least_broken.devices), least_broken.activation_mw)
        flows = problem.power_flow.solve(snapshots)
        excess = np.nan_to_num(flows.excess)
        if np.any(broken := excess.max(axis=1) > TOLERATED_EXCESS / 10):
            case = int(excess.max(axis=1).argmax())
            # Several limits can end up equally broken; the dearest is the cause.
            limit = int(np.where(excess[case] > 0, least_broken.limit_prices[case], -1.0).argmax())
            periods = len(np.unique(cases.period[broken]))
            remedy = (
                f"That is with every offer, device and last resort in use{', in whole steps' if whole_steps else ''}"
                f"{f'; at least {periods} periods fall short' if periods > 1 else ''}. "
                "Add flexibility near it, allow shedding and curtailment, or ease the limit."
            )
            value = float(flows.readings[case, problem.grid.limits.reading[limit]])
            return _shortfall(problem, int(cases.period[case]), int(cases.scenario[case]), limit, value, remedy)
    return NoSolutionError(
        "No plan was found, and no single limit explains it. Run 'gridflex check' to see whether the power flow "
        "converges, check that powers are in MW, and that any constraints of your own can be met."
    )


def _shortfall(problem: Problem, period: int, scenario: int, limit: int, value: float, remedy: str) -> NoSolutionError:
    limits = problem.grid.limits
    element, quantity, bound = limits.element[limit], limits.quantity[limit], float(limits.bound[limit])
    unit = _UNITS[quantity]
    return NoSolutionError(
        f"No solution: at {problem.where(period, scenario)}, the {_NAMES[quantity]} of {element} stays at "
        f"{value:.6g} {unit} against a limit of {bound:g} {unit}, "
        f"a shortfall of {abs(value - bound):.4g} {unit}. {remedy}",
        element=element,
        time=problem.inputs.timeline.starts[period],
        scenario=problem.outlook.names[scenario],
        quantity=quantity,
        shortfall=abs(value - bound),
    )
