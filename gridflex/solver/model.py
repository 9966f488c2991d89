"""Solve a user's Pyomo model and write the answer back into it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridflex.errors import NoSolutionError, input_error, listing
from gridflex.solver.compile import compile_model
from gridflex.solver.ipopt import Binding, solve_nonlinear


@dataclass(frozen=True)
class ModelSolution:
    """`duals[constraint]` is the objective's change per unit that the constraint's bound moves up."""

    objective: float
    duals: Mapping[Any, float]
    iterations: int


def solve_model(
    model: Any,
    *,
    solver: Binding = "casadi",
    relax_integers: bool = False,
    options: Mapping[str, Any] | None = None,
) -> ModelSolution:
    """Solve a Pyomo model of degree two or less with Ipopt, and load the optimum into its variables.

    `options` are Ipopt's. A failed solve raises `NoSolutionError` and leaves the model as it was.
    """
    compiled = compile_model(model)
    if compiled.program.integer.any() and not relax_integers:
        names = (compiled.variables[column].name for column in np.flatnonzero(compiled.program.integer))
        raise input_error(
            "model",
            f"Ipopt cannot keep variables integer: {listing(names, 3)}.",
            "Fix them, or pass relax_integers=True.",
        )
    solution = solve_nonlinear(compiled.program, solver, options)
    if not solution.solved:
        raise NoSolutionError(f"Ipopt found no optimum: {solution.message}")
    for variable, value in zip(compiled.variables, solution.x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    duals = pyo.ComponentMap(zip(compiled.constraints, (compiled.sense * solution.duals).tolist(), strict=True))
    suffix = model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.update_values(duals)
    return ModelSolution(compiled.sense * solution.objective, duals, solution.iterations)
