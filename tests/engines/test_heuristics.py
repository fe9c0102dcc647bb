"""The heuristics' stages, and models that are no portfolio."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_buyin as pb
from tests.benchmarks import instances
from tests.support import HEURISTICS, abc, point, s6, solve, stage, weights, worst_violation


def gomez_3():
    model = pyo.ConcreteModel()
    model.x, model.y = x, y = [pyo.Var(bounds=(-1, 1)) for _ in range(2)]
    camel = (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2
    model.objective = pyo.Objective(expr=camel)
    pi = 3.141592653589793
    model.islands = pyo.Constraint(expr=2 * pyo.sin(2 * pi * y) ** 2 <= pyo.sin(4 * pi * x))
    return model


def speed_reducer():
    bounds = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.8, 8.3), (2.9, 3.9), (5, 5.5)]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(7), bounds=dict(enumerate(bounds)))
    model.x[2].domain = pyo.Integers
    width, module, teeth, first, second, thin, thick = model.x.values()
    model.weight = pyo.Objective(
        expr=0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * width * (thin**2 + thick**2)
        + 7.4777 * (thin**3 + thick**3)
        + 0.7854 * (first * thin**2 + second * thick**2)
    )
    ratios = [
        27 / (width * module**2 * teeth),
        397.5 / (width * module**2 * teeth**2),
        1.93 * first**3 / (module * teeth * thin**4),
        1.93 * second**3 / (module * teeth * thick**4),
        pyo.sqrt((745 * first / (module * teeth)) ** 2 + 16.9e6) / (110 * thin**3),
        pyo.sqrt((745 * second / (module * teeth)) ** 2 + 157.5e6) / (85 * thick**3),
        module * teeth / 40,
        5 * module / width,
        width / (12 * module),
        (1.5 * thin + 1.9) / first,
        (1.1 * thick + 1.9) / second,
    ]
    model.limits = pyo.Constraint(range(len(ratios)), rule=lambda _, k: ratios[k] <= 1)
    return model


def names(results):
    return [entry["name"] for entry in results.extra_info.stages]


@pytest.mark.parametrize("solver", HEURISTICS)
@pytest.mark.parametrize(("build", "optimum"), [(gomez_3, -0.9711), (speed_reducer, 2996.348)])
def test_a_model_that_is_no_portfolio(solver, build, optimum, capsys):
    model = build()
    assert solve(model, solver).incumbent_objective == approx(optimum, rel=1e-4)
    assert worst_violation(model) < 1e-8
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("build", "optimum"), [(gomez_3, -0.9711), (speed_reducer, 2996.348)])
def test_constrained_direct_comes_within_one_percent_before_any_polish(build, optimum):
    model = build()
    found = stage(solve(model, "buyin.direct", polish=False), "direct")
    for name, value in found["point"].items():
        model.find_component(name).set_value(value)
    assert found["objective"] == approx(optimum, rel=0.01)
    assert worst_violation(model) <= 1e-9


@pytest.mark.parametrize("solver", HEURISTICS)
def test_an_unbounded_variable_is_refused_by_name(solver):
    model = gomez_3()
    model.y.setub(None)
    with pytest.raises(pb.UnsupportedModelError, match=r"'y'.*bound"):
        solve(model, solver)


def test_each_stage_of_the_penalty_method_can_be_switched_off():
    model = pb.min_risk(pb.examples.five_assets(), target_return=0.25, min_weight=0.05)
    stages = ["relaxation", "direct", "bfgs", "polish", "local_search"]
    assert names(solve(model, "buyin.penalty")) == stages
    for off in ("direct", "bfgs", "local_search"):
        found = names(solve(model, "buyin.penalty", **{off: False}))
        assert found == [name for name in stages if name != off]


def test_the_papers_box_is_widened_when_it_holds_no_portfolio():
    """The relaxation holds only A and B, whose thresholds do not fit together."""
    market = pb.Market([0, 0, 0], [[1, 0, 1.5], [0, 1, 1.5], [1.5, 1.5, 9]], assets="ABC")
    model = pb.min_risk(market, min_weight=[0.6, 0.6, 0.1], max_weight=0.8)
    results = solve(model, "buyin.penalty", local_search=False)
    assert results.incumbent_objective == approx(0.64 + 0.48 + 0.36)
    assert weights(model)[2] == approx(0.2)


def test_a_users_box_confines_direct():
    model = pb.min_risk(abc(), min_weight=0.1)
    results = solve(model, "buyin.penalty", box={"A": (0.3, 0.4)})
    assert 0.3 <= point(stage(results, "direct"))[0] <= 0.4


def test_directs_budget_holds():
    model = pb.min_risk(abc(), min_weight=0.1)
    assert solve(model, "buyin.direct", max_iterations=7).extra_info.direct_iterations == 7
    assert solve(model, "buyin.direct", max_evaluations=100).extra_info.direct_evaluations <= 100


def test_multistart_reports_the_distinct_local_minima_and_follows_its_seed():
    model = pb.min_risk(abc(), min_weight=0.1, form="nlp")
    first, again = (solve(model, "buyin.multistart", seed=3).extra_info for _ in range(2))
    minima = [round(minimum["objective"], 7) for minimum in first.local_minima]
    assert minima[:2] == [0.008, 0.00808] and len(set(minima)) == len(minima)
    assert [point(m) for m in first.local_minima] == [point(m) for m in again.local_minima]


SMOOTH = {"continuation": True, "direct": False, "bfgs": False, "local_search": False}


@pytest.mark.parametrize(
    "rules",
    [
        {"min_weight": 0.1},
        {"max_assets": 3},
        {"min_weight": 0.05, "min_assets": 6},
        {"min_weight": 0.05, "groups": [pb.Group(list("ABC"), max_assets=1)]},
        {"lots": pb.Lots(50_000, prices=[130, 47, 210, 88, 61, 19])},
        {"holdings": [0.2, 0.1, 0.2, 0.15, 0.15, 0.2], "min_trade": 0.12},
        {"risk": "tracking_error", "benchmark_weights": 1 / 6, "max_assets": 4},
    ],
    ids=lambda rules: list(rules)[-1],
)
def test_continuation_meets_each_rule_by_itself(rules):
    model = pb.min_risk(s6(), min_return=0.07, **rules)
    best = solve(model).incumbent_objective
    results = solve(model, "buyin.penalty", **SMOOTH)
    assert names(results) == ["relaxation", "continuation", "polish"]
    assert results.incumbent_objective == approx(best, rel=0.03)
    assert results.extra_info.evaluations == results.extra_info.continuation_evaluations > 0


@pytest.mark.public_data
def test_continuation_alone_is_near_the_published_optima():
    excess = [
        solve(case.model(), "buyin.penalty", **SMOOTH).incumbent_objective / case.known - 1
        for case in instances.orlib()
    ]
    assert sum(excess) / len(excess) < 0.001


@pytest.mark.public_data
def test_the_local_search_finds_room_for_one_more_threshold():
    case = next(case for case in instances.frangioni_gentile() if case.name == "pard200_b")
    assert solve(case.model(), "buyin.penalty").incumbent_objective < 1.02 * case.known


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, SMOOTH], ids=["local search", "continuation"])
def test_a_search_does_well_where_the_relaxation_holds_everything(seed, options):
    random = np.random.default_rng(seed)
    noise = random.uniform(1, 10, (60, 60))
    cov = (noise + noise.T) / 2 + np.diag(random.uniform(240, 60_000, 60))
    rules = {"min_weight": random.uniform(0.075, 0.125, 60), "max_weight": 0.4}
    model = pb.min_risk(pb.Market(random.uniform(2, 10, 60), cov), min_return=7, **rules)
    best = solve(model).incumbent_objective
    assert solve(model, "buyin.penalty", **options).incumbent_objective == approx(best, rel=0.01)
