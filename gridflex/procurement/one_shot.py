"""The whole two-stage problem as one plain Pyomo model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridflex.errors import input_error
from gridflex.procurement.model import add_snapshot
from gridflex.procurement.problem import Problem
from gridflex.procurement.reliability import left_out_scenarios
from gridflex.procurement.scenario_set import build_scenario_set
from gridflex.procurement.stages import FirstStage, SnapshotStage
from gridflex.study.study import Study, inputs_of

_MOST_SNAPSHOT_NODES = 200_000


def procurement_model(study: Study) -> Any:
    """The model with every snapshot of the set in it, started from a power flow, for any solver Pyomo knows.

    `model.snapshot[period, vertex]` is a snapshot's block; vertex 0 is the forecast.
    """
    problem = Problem.of(inputs_of(study))
    scenario_set = build_scenario_set(problem.inputs, left_out_scenarios(problem))
    vertices = np.arange(scenario_set.vertices)
    paths = vertices if problem.per_vertex else 0 * vertices
    cases = scenario_set.cases(vertices, paths)
    if len(cases) * len(problem.grid.nodes) > _MOST_SNAPSHOT_NODES:
        raise input_error(
            "study",
            f"One model of {len(cases):,} snapshots with {len(problem.grid.nodes):,} buses each is too large.",
            f"Stay under {_MOST_SNAPSHOT_NODES:,} in all with a smaller set, or use procure(study, customise=...).",
        )
    first, stage = FirstStage(problem, int(paths.max()) + 1), SnapshotStage(problem)
    given = problem.given(cases, problem.idle_devices(first.paths))
    values = stage.values(cases, given, np.zeros((len(cases), len(problem.levers))), problem.power_flow.solve(given))

    model, shared = first.model, [*first.compiled.variables, None]
    model.snapshot = pyo.Block(range(problem.periods), vertices.tolist())
    model.links = pyo.ConstraintList()
    for case, (block, ports) in enumerate(zip(model.snapshot.values(), first.ports(cases), strict=True)):
        add_snapshot(block, problem)
        variables = list(block.component_data_objects(pyo.Var))
        columns = zip(
            values.start[case].tolist(), values.lower[case].tolist(), values.upper[case].tolist(), strict=True
        )
        for variable, (start, lower, upper) in zip(variables, columns, strict=True):
            variable.bounds = lower, upper
            variable.set_value(start, skip_validation=True)
            variable.fixed = lower == upper
        for own, column in zip(stage.ports, ports, strict=True):
            if shared[column] is None:
                variables[own].fix(0.0)
            else:
                variables[own].value = shared[column].value
                model.links.add(variables[own] == shared[column])
        block.deterrence.deactivate()
    model.objective.expr += pyo.quicksum(block.deterrence.expr for block in model.snapshot.values())
    return model
