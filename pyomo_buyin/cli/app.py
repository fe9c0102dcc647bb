"""The commands. Exit codes: 0 done, 1 no portfolio, 2 bad input, 3 our fault, 130 interrupted."""

import contextlib
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

import pyomo_buyin as pb
from pyomo_buyin.cli import display, flags, resources
from pyomo_buyin.cli.flags import (
    DataFlags,
    GoalFlags,
    OutputFlags,
    RuleFlags,
    SolverFlags,
    StudyFlags,
)
from pyomo_buyin.cli.inputs import Request, solvers_of
from pyomo_buyin.plugins.registry import SOLVERS
from pyomo_buyin.studies import paper, saving, study

app = typer.Typer(
    help="Portfolios that can really be bought: thresholds and whole lots, with a proof.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@app.command()
@flags.with_groups
def solve(
    data: DataFlags, goal: GoalFlags, rules: RuleFlags, how: SolverFlags, out: OutputFlags
) -> None:
    """Find one portfolio."""
    request, (name, options) = Request(data, rules, goal), _one_solver(how)
    if name not in SOLVERS:
        raise pb.OptionError(
            f"solve takes one of {', '.join(SOLVERS)}; got {name!r}. compare takes any."
        )
    resources.check_outputs(out.output or (), request.paths(), (".csv", ".json"))
    with contextlib.redirect_stdout(sys.stderr):  # the solver's log is not the result
        solver = SOLVERS[name](**{"time_limit": how.time_limit, **options})
        model = request.model()
        results = solver.solve(
            model, load_solutions=False, raise_exception_on_nonoptimal_result=False
        )
    portfolio = None
    if results.solution_status != SolutionStatus.noSolution:
        results.solution_loader.load_vars()
        portfolio = pb.Portfolio.from_model(model)
    summary = _summary(results, portfolio)
    if out.json:
        print(saving.as_json(summary))
    else:
        gap = "" if summary["gap"] is None else f" Gap {summary['gap']:.3%}."
        if portfolio is not None:
            print(display.printable(portfolio))
        print(display.printable(f"{summary['status']}: {summary['message']}{gap}"))

    def save(path: Path) -> None:
        if path.suffix.lower() == ".json":
            saving.write_whole(path, (saving.as_json(summary) + "\n").encode())
        elif portfolio is not None:
            table = portfolio.table.rename_axis("asset").reset_index()
            saving.write_whole(path, saving.as_csv(table))

    resources.save_each(out.output or (), save)
    raise typer.Exit(0 if portfolio else 1)


def _summary(results: Any, portfolio: pb.Portfolio | None) -> dict[str, Any]:
    status = "no_solution" if portfolio is None else results.solution_status.name
    if results.termination_condition == TerminationCondition.provenInfeasible:
        status = "infeasible"
    summary: dict[str, Any] = {"status": status, "weights": {}}
    summary |= {
        name: getattr(portfolio, name, None) for name in ("variance", "expected_return", "cash")
    }
    summary |= {"bound": results.objective_bound, "gap": results.extra_info.gap}
    summary |= {"objective": results.incumbent_objective, "message": results.extra_info.message}
    if portfolio is not None:
        for name in ("weights", "lots", "shares"):
            series: pd.Series | None = getattr(portfolio, name)
            summary |= {} if series is None else {name: series[series != 0].to_dict()}
        summary["costs"] = portfolio.costs
        summary |= {} if portfolio.trades is None else {"trades": portfolio.trades.to_dict("index")}
    return summary


@app.command()
@flags.with_groups
def compare(
    data: DataFlags,
    goal: GoalFlags,
    rules: RuleFlags,
    how: SolverFlags,
    out: OutputFlags,
    run: StudyFlags,
    repeats: Annotated[
        int, flags.solving("Time each solve so often; the median counts.", min=1)
    ] = 1,
) -> None:
    """Solve one model by several methods, side by side."""
    request, solvers = Request(data, rules, goal), solvers_of(how, list(SOLVERS))

    def perform(**where: Any) -> pb.Comparison:
        return pb.compare(request.model(), solvers, how.time_limit, repeats=repeats, **where)

    _conduct(pb.Comparison, perform, display.show_comparison, request, out, run)


@app.command()
@flags.with_groups
def frontier(
    data: DataFlags,
    rules: RuleFlags,
    how: SolverFlags,
    out: OutputFlags,
    run: StudyFlags,
    points: Annotated[int, flags.goal("How many returns; 50 by default.", min=2)] = 50,
) -> None:
    """Trace the efficient frontier under the rules."""
    request, (name, options) = Request(data, rules, GoalFlags()), _one_solver(how)

    def perform(**where: Any) -> pb.Frontier:
        market = request.market()
        return pb.frontier(
            market,
            points,
            name,
            time_limit=how.time_limit,
            options=options,
            **where,
            **request.rules(market),
        )

    _conduct(pb.Frontier, perform, display.show_frontier, request, out, run)


@app.command()
def reproduce(json: Annotated[bool, flags.writing("Print only JSON.", "--json")] = False) -> None:
    """Compute every result of the paper, beside the printed one."""
    findings = paper.reproduce()
    if json:
        print(saving.as_json({"rows": [finding.as_dict() for finding in findings]}))
    else:
        display.show_findings(findings)


def _one_solver(how: SolverFlags) -> tuple[str, dict[str, Any]]:
    solvers = solvers_of(how, ["buyin.bnb"])
    if len(solvers) > 1:
        raise pb.OptionError("Only compare takes more than one --solver.")
    return solvers[0]


def _conduct(
    kind: type[study.Study],
    perform: Callable[..., Any],
    show: Callable[[Any], None],
    request: Request,
    out: OutputFlags,
    run: StudyFlags,
) -> None:
    kept = [] if run.results_file is None else [run.results_file]
    resources.check_outputs(kept, request.paths(), None)
    resources.check_outputs(out.output or (), request.paths() + kept, study.SUFFIXES)
    if run.plot is not None:
        kind._check_kind(run.plot)
    with (
        resources.executor_for(run) as executor,
        display.progress_bar() as progress,
        contextlib.redirect_stdout(sys.stderr),  # solvers' logs are not the result
    ):
        result = perform(executor=executor, results_file=run.results_file, progress=progress)
    if out.json:
        print(saving.as_json(result._as_dict()))
    else:
        show(result)
    resources.save_each(out.output or (), lambda path: result.save(path, run.plot))
    raise typer.Exit(0 if result.table["status"].isin(["optimal", "feasible"]).any() else 1)


def _say(kind: str, message: Any) -> None:
    print(display.printable(f"{kind}: {message}"), file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # a name may not fit the console
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            app(prog_name="pyomo-buyin")
        except (pb.BuyinError, OSError, MemoryError) as error:
            _say("Error", str(error) or "There is not enough memory.")
            sys.exit(1 if isinstance(error, pb.NoPortfolioError) else 2)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            _say("Internal error", f"{error!r} in {where}. This is a fault of pyomo-buyin.")
            sys.exit(3)
