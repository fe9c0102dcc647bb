"""A threshold on a variable of your own: track a benchmark with orders of at least 2,000."""

import pyomo.environ as pyo

import pyomo_buyin as pb

benchmark = {"north": 5200, "south": 3000, "east": 1300, "west": 500}

model = pyo.ConcreteModel()
model.amount = pyo.Var(list(benchmark), bounds=(0, 10_000))
model.budget = pyo.Constraint(expr=sum(model.amount.values()) == 10_000)
model.miss = pyo.Objective(expr=sum((model.amount[i] - b) ** 2 for i, b in benchmark.items()))
pb.add_buyin(model.amount, min_weight=2000)

pyo.SolverFactory("buyin.bnb").solve(model)
for name, amount in model.amount.items():
    print(f"{name:<8}{amount.value:6.0f}")
