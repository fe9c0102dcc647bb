"""What a solve found, in the model's own terms, and its translation to Pyomo's results."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError

from pyomo_buyin.engines.outcome import Stop
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.plugins.reader.flat import Flat

logger = logging.getLogger("pyomo_buyin")

TERMINATION = {
    Stop.PROVED: TerminationCondition.convergenceCriteriaSatisfied,
    Stop.FINISHED: TerminationCondition.convergenceCriteriaSatisfied,
    Stop.INFEASIBLE: TerminationCondition.provenInfeasible,
    Stop.UNBOUNDED: TerminationCondition.infeasibleOrUnbounded,
    Stop.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Stop.NODE_LIMIT: TerminationCondition.iterationLimit,
    Stop.INTERRUPTED: TerminationCondition.interrupted,
    Stop.NUMERICAL: TerminationCondition.unknown,
}


@dataclass
class Answer:
    stop: Stop
    x: Array | None = None
    bound: float | None = None
    message: str = ""
    engine_time: float = 0.0
    info: dict[str, Any] = field(default_factory=dict)
    noise: float = 0.0  # the rounding error of the objective near x
    value: float | None = None  # this and the gap are the gate's to fill in
    gap: float | None = None


class Loader(SolutionLoader):
    """Holds its own copy of the values, so it stays valid after later solves."""

    def __init__(self, model: Any, flat: Flat | None, x: Array | None) -> None:
        self._pyomo_model, self._values = model, None
        if flat is not None and x is not None:
            self._values = ComponentMap(zip(flat.variables, x.tolist(), strict=True))

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = self._values
        if values is None:
            raise NoSolutionError
        if vars_to_load is None:
            return ComponentMap(values.items())
        return ComponentMap((v, values[v]) for v in vars_to_load if v in values)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        raise NoDualsError("The buyin solvers give no duals.")

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        raise NoReducedCostsError("The buyin solvers give no reduced costs.")

    def load_import_suffixes(self) -> None:
        """Empty them: what another solver left there does not belong to this point."""
        for suffix in self._pyomo_model.component_objects(pyo.Suffix, active=True):
            if suffix.import_enabled():
                suffix.clear()
                logger.warning("The buyin solvers do not fill the suffix '%s'.", suffix.name)


def results_of(answer: Answer, model: Any, flat: Flat) -> Results:
    results = Results()
    results.termination_condition = TERMINATION[answer.stop]
    results.solution_loader = Loader(model, flat, answer.x)
    value, bound, gap = answer.value, None if flat.objective is None else answer.bound, answer.gap
    if answer.x is not None:
        is_proved = answer.stop is Stop.PROVED
        results.solution_status = SolutionStatus.optimal if is_proved else SolutionStatus.feasible
    elif answer.stop is Stop.FINISHED:
        results.termination_condition = TerminationCondition.unknown
    results.incumbent_objective, results.objective_bound = value, bound
    results.timing_info.engine_time = answer.engine_time
    sizes = {"variables": len(flat.variables), "constraints": len(flat.relations)}
    for name, entry in {"message": answer.message, "gap": gap, **sizes, **answer.info}.items():
        results.extra_info.declare(name, ConfigValue())
        results.extra_info[name] = entry
    return results
