"""A peer's best point for a model: CPLEX's where it is installed, else SCIP's."""

import contextlib
import importlib.util
import io
import logging

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

HAS_CPLEX = importlib.util.find_spec("cplex") is not None
FEASIBILITY, GAP = 1e-8, 1e-4
WITNESS = 1e-7  # by how much its point may miss a row


def loss_in(model, tolerance):
    """The objective, as one to minimise, by Pyomo's own arithmetic; inf if a rule is broken."""
    misses = [0.0]
    for variable in model.component_data_objects(pyo.Var):
        if (value := variable.value) is not None:
            misses += [variable.lb - value] if variable.has_lb() else []
            misses += [value - variable.ub] if variable.has_ub() else []
            misses += [abs(value - round(value))] if variable.is_integer() else []
    rows = model.component_data_objects(pyo.Constraint, active=True)
    misses += [-min(row.lslack(), row.uslack()) for row in rows]
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return int(objective.sense) * objective() if max(misses) <= tolerance else np.inf


def peers_best(model, seconds):
    """The loss of its point, once plain arithmetic confirms that; and whether it had a proof."""
    model = model.clone()
    has_point, is_proved = (_cplex if HAS_CPLEX else _scip)(model, seconds)
    return loss_in(model, WITNESS) if has_point else np.inf, is_proved


def _cplex(model, seconds):
    from cplex.exceptions import CplexError

    solver = pyo.SolverFactory("cplex_persistent")
    solver.set_instance(model)
    engine = solver._solver_model
    for name in ("log", "results", "warning", "error"):
        getattr(engine, f"set_{name}_stream")(None)
    engine.parameters.threads.set(1)
    engine.parameters.timelimit.set(seconds)
    engine.parameters.simplex.tolerances.feasibility.set(FEASIBILITY)
    tolerances = engine.parameters.mip.tolerances
    tolerances.mipgap.set(GAP), tolerances.absmipgap.set(0), tolerances.integrality.set(0)
    try:
        engine.solve()
    except CplexError:  # a form that it does not take
        return _scip(model, seconds)
    solution = engine.solution
    if solution.is_primal_feasible():
        solver.load_vars()
    ending = solution.get_status_string()
    is_proved = "limit" not in ending and ("optimal" in ending or "infeasible" in ending)
    return solution.is_primal_feasible(), is_proved


class _WithoutTheGil:
    """Pyomo drains SCIP's output in a thread. Were the GIL held, a full pipe would never empty."""

    def __init__(self, engine):
        self.engine, self.optimize = engine, engine.optimizeNogil

    def __getattr__(self, name):
        return getattr(self.engine, name)


class _Scip(ScipDirect):
    def _create_solver_model(self, model, config):
        engine, *rest = super()._create_solver_model(model, config)
        return _WithoutTheGil(engine), *rest


def _scip(model, seconds):
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    with contextlib.redirect_stdout(io.StringIO()):
        results = _Scip().solve(
            model,
            time_limit=seconds,
            rel_gap=GAP,
            threads=1,
            solver_options={"numerics/feastol": FEASIBILITY},
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    proofs = (
        TerminationCondition.convergenceCriteriaSatisfied,
        TerminationCondition.provenInfeasible,
    )
    return results.incumbent_objective is not None, results.termination_condition in proofs
