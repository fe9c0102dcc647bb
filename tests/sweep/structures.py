"""Families that strain the reading and the solver's numbers, rather than the search."""

import numpy as np
import pyomo.environ as pyo

from tests.oracles.conic import Option, Sum, Truth, root_of
from tests.support import linear_form, model_of
from tests.sweep.mandates import market
from tests.sweep.trial import Trial

FLOOR = 1e-8
OPEN = -np.inf, np.inf


def _whole(most):
    return [Option(float(k), float(k)) for k in range(most + 1)]


def _is_whole(options):
    return len(options) > 1 and all(own.lower == own.upper == k for k, own in enumerate(options))


def _affine(line, x):
    return linear_form(line[: len(x)], x) + float(line[-1])


def _square(part, x):
    return sum(_affine(line, x) ** 2 for line in part)


def _expression(total, x):
    curved = [_square(part, x) for part in total.squares]
    curved += [pyo.sqrt(_square(part, x)) for part in total.roots]
    return _affine(np.append(total.linear, total.constant), x) + sum(curved)


def _model(truth, units=None):
    """Each variable is an interval, or whole. With the truth's variables, in the given units."""
    units = np.ones(len(truth.options)) if units is None else units
    ends = [(own[0].lower, own[-1].upper) for own in truth.options]
    model, *own = model_of(
        *[(low * u, high * u) for (low, high), u in zip(ends, units, strict=True)]
    )
    for variable, options in zip(own, truth.options, strict=True):
        variable.domain = pyo.Integers if _is_whole(options) else pyo.Reals
    return model, [variable / float(u) for variable, u in zip(own, units, strict=True)]


def _add_rows(model, x, rows):
    for total, lower, upper in rows:
        body = _expression(total, x)
        ends = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
        model.rows.add(body == ends[0] if lower == upper else (ends[0], body, ends[1]))


def _trial(model, x, truth, tolerance=1e-8, floor=FLOOR):
    def loaded():
        return truth.loss(np.array([pyo.value(own) for own in x]), tolerance)

    return Trial(model, truth.best, loaded, lambda value: value, floor)


def _plainly(truth, units=None, **how):
    model, x = _model(truth, units)
    _add_rows(model, x, truth.rows)
    model.objective = pyo.Objective(expr=_expression(truth.objective, x))
    return _trial(model, x, truth, **how)


def _line(size, entries):
    line = np.zeros(size)
    for i, value in entries:
        line[i] += value
    return line


def groups(random):
    """Random short rows of binaries, an integer and helpers around one variable, beside another."""
    binaries, helpers = int(random.integers(1, 4)), int(random.integers(0, 3))
    options = [[Option(0.0, 10.0)], [Option(0.0, 10.0)], _whole(int(random.integers(2, 7)))]
    options += [_whole(1)] * binaries + [[Option(0.0, float(random.choice([3, 10])))]] * helpers
    size, switches = len(options), range(3, 3 + binaries)
    point = np.array(
        [
            random.choice([o.lower for o in own] + [own[-1].upper / 2] * (len(own) == 1))
            for own in options
        ]
    )
    numbers, rows = [0.5, 1, 1, 1, 2, 2.5, 3, 10], []
    if random.random() < 0.7:  # lots, which binaries may shift
        entries = [(2, -random.choice([0.5, 1, 1.5])), (0, 1)]
        entries += [(k, -random.choice([0.25, 1, 2.5])) for k in switches if random.random() < 0.5]
        point[0] = 0
        point[0] = -_line(size, entries) @ point
        rows.append((Sum(_line(size, entries)), 0.0, 0.0))
    if random.random() < 0.5:
        rows.append(
            (Sum(_line(size, [(2, 1), (3, 6)])), -np.inf, float(random.choice([6, 7, 7.5])))
        )
    for _ in range(random.integers(1, 5)):
        used = random.permutation([0, *range(2, size)])[: random.integers(2, 4)]
        line = _line(size, [(i, random.choice(numbers) * random.choice([-1, 1])) for i in used])
        level, kind = float(line @ point), random.random()
        upper = level + float(random.choice([0, 0, 0.5, 2]))
        rows.append((Sum(line), level, level) if kind < 0.2 else (Sum(line), -np.inf, upper))
    outside = random.choice([0, 0, 1, -1, 0.5], size)
    outside[:2] = 1
    level = float(outside @ point)
    rows.append(
        (Sum(outside), *[(level, level), (level, np.inf), (-np.inf, level)][random.integers(3)])
    )
    centre = np.round(random.uniform(0, 8, 2), 1)
    squares = [np.column_stack([np.eye(2, size), -centre])]
    return _plainly(
        Truth(options, Sum(random.choice([0, 0, 1.0, -1, 3], size), 1.0, squares=squares), rows)
    )


def shared_binaries(random):
    """Thresholds, and binaries that switch several weights, or their binaries, on and off."""
    n, sectors = int(random.integers(3, 6)), int(random.integers(2, 4))
    mean, cov = market(random, n)
    size, least = 2 * n + sectors, float(random.choice([0.05, 0.1, 0.3]))
    options = [[Option(0.0, 1.0)]] * n + [_whole(1)] * (n + sectors)
    rows = [(Sum(_line(size, [(i, 1) for i in range(n)])), 1.0, 1.0)]
    by_binary = int(random.random() < 0.4)
    for i in range(n):
        rows.append((Sum(_line(size, [(i, 1), (n + i, -1)])), -np.inf, 0.0))
        rows.append((Sum(_line(size, [(i, 1), (n + i, -least)])), 0.0, np.inf))
        rows.append(
            (Sum(_line(size, [(i + n * by_binary, 1), (2 * n + i % sectors, -1)])), -np.inf, 0.0)
        )
    switches = _line(size, [(2 * n + k, 1) for k in range(sectors)])
    rows.append((Sum(switches), -np.inf, float(random.integers(1, sectors))))
    gains = (
        np.pad(mean, (0, size - n)) * random.choice([0, 0.5]) - random.choice([0, 0.002]) * switches
    )
    return _plainly(
        Truth(options, Sum(-gains, squares=[root_of(np.pad(cov, (0, size - n)))]), rows)
    )


def open_cones(random):
    """Convex problems with no integers and few bounds: roots, higher moments, and zero risk."""
    n, kind = int(random.integers(2, 5)), random.choice(["roots", "moment", "riskless"])
    mean, cov = market(random, n)
    if kind == "roots":
        ends = [[OPEN, (0.0, np.inf), (-2.0, 3.0)][k] for k in random.integers(0, 3, n)]
        root = np.diag(np.append(random.uniform(1, 2, n), random.choice([0, 0.1, 1])))
        root[:n, -1] = random.choice([0, 0, 1, -0.5], n)
        slope = random.normal(size=n)
        objective = Sum(
            np.round(slope / np.linalg.norm(slope) * random.uniform(0, 0.9), 2), 1.0, roots=[root]
        )
        rows = [(Sum(np.ones(n)), -np.inf, 3.0)] * (random.random() < 0.7)
    elif kind == "moment":
        periods = int(random.integers(3, 7))
        returns, size = np.round(random.normal(0.3, 1, (periods, n)), 1), n + 1 + periods
        ends, own = [(0.0, 1.0)] * n + [OPEN] + [(0.0, np.inf)] * periods, np.eye(size, size + 1)
        rows = [(Sum(own[:n, :-1].sum(axis=0)), 1.0, 1.0)]
        for t, line in enumerate(returns):
            rows.append(
                (Sum(np.pad(line, (0, size - n)) + own[n, :-1] + own[n + 1 + t, :-1]), 0.0, np.inf)
            )
        root = own[n + 1 :] * random.uniform(1.1, 2) / periods**0.5
        rows.append(
            (Sum(own[n, :-1], roots=[root]), -np.inf, float(np.round(random.normal(0.5, 0.5), 2)))
        )
        objective = Sum(-np.pad(returns.mean(axis=0), (0, size - n)))
    else:
        cov[0], cov[:, 0], ends = (
            0,
            0,
            [(0.0, np.inf) if random.random() < 0.7 else (-1.0, 2.0)] * n,
        )
        risk = Sum(0 * mean, **{str(random.choice(["squares", "roots"])): [root_of(cov)]})
        rows = [
            (Sum(np.ones(n)), 1.0, 1.0),
            (risk, -np.inf, float(random.choice([0, 0, 1e-12, 1e-6]))),
        ]
        objective = Sum(-mean)
    truth = Truth([[Option(*own)] for own in ends], objective, rows)
    return _plainly(
        truth, 10.0 ** random.integers(-3, 4, len(ends)) if random.random() < 0.4 else None
    )


def products(random):
    """Rotated cones whose sides lie far apart: the least of  sum a x + b y  with  x y >= c."""
    n = int(random.integers(1, 4))
    a, b, c = 10.0 ** random.uniform(-3, 4, (3, n))
    model, *x = model_of(*[(0, [None, 1e9][random.integers(2)])] * (2 * n))
    for k in range(n):
        model.rows.add(x[k] * x[n + k] >= float(c[k]))
    model.objective = pyo.Objective(expr=linear_form([*a, *b], x))

    def loaded():
        values = np.array([own.value for own in x])
        is_met = (values[:n] * values[n:] >= c * (1 - 1e-8)).all() and (values >= 0).all()
        return np.append(a, b) @ values if is_met else np.inf

    return Trial(model, lambda: 2 * np.sqrt(a * b * c).sum(), loaded, lambda value: value, 0.0)


def names(random):
    """Names of names in any order, and terms that a parameter at zero switches off."""
    n = int(random.integers(2, 5))
    mean, cov = market(random, n)
    weights = random.choice([0.0, 0.0, 0.5, 2.0], 3)
    risk, spread = root_of(cov), np.eye(n, n + 1)
    objective = Sum(
        -mean, 1.0, {}, [risk * weights[0] ** 0.5], [risk * weights[1], spread * weights[2] / 10]
    )
    truth = Truth([[Option(0.0, 1.0)]] * n, objective, [(Sum(np.ones(n)), 1.0, 1.0)])
    model, x = _model(truth)
    model.k, model.names, rows = (
        pyo.Param(range(3), initialize=dict(enumerate(weights.tolist())), mutable=True),
        pyo.VarList(),
        [],
    )

    def named(value, lower=0):
        for _ in range(random.integers(0, 3)):
            name = model.names.add()
            name.setlb(lower if random.random() < 0.5 else None)
            rows.append(name == value)
            value = name
        return value

    variance = named(_square(risk, x))
    total = model.k[0] * variance + model.k[1] * named(pyo.sqrt(variance))
    total += model.k[2] * named(pyo.sqrt(named(_square(spread, x)))) / 10
    model.objective = pyo.Objective(expr=named(total + 1 - named(linear_form(mean, x)), None))
    _add_rows(model, x, truth.rows)
    for position in random.permutation(len(rows)):
        model.rows.add(rows[position])
    return _trial(model, x, truth)


def far_ratios(random):
    """A ratio that is least near one, in ranges or beside a slack of up to 1e12."""
    n, far = int(random.integers(1, 4)), float(10 ** random.integers(2, 13))
    top = np.diag(np.append(random.uniform(0.5, 2, n), random.uniform(0.1, 1)))
    top[:n, -1], below = -random.uniform(0.2, 2, n), Sum(random.uniform(0.5, 2, n))
    truth = Truth([[Option(0.0, np.inf)]] * n, Sum(np.zeros(n), roots=[top]), [], below)
    model, x = _model(truth)
    if random.random() < 0.5:
        model.slack = pyo.Var(domain=pyo.NonNegativeReals)
        model.rows.add(sum(x) + model.slack == far)
    else:
        model.x.setub(far)
    model.objective = pyo.Objective(expr=_square(top, x) / _expression(below, x) ** 2)
    trial = _trial(model, x, truth)
    trial.loss_of = lambda value: max(value, 0.0) ** 0.5
    return trial


def knife_edges(random):
    """Written to break the solvers: two balls that barely overlap, just touch or barely miss, off
    the origin, with repeated rows, and each variable in a unit of its own.
    """
    n, overlap = (
        int(random.integers(2, 6)),
        float(random.choice([-1e-3, -1e-6, 0, 1e-9, 1e-6, 1e-3])),
    )
    across, along = np.linalg.qr(random.normal(size=(n, 2)))[0].T
    middle = random.normal(size=n) * random.choice([0, 1, 30])
    balls = [np.column_stack([np.eye(n), -middle + way * across]) for way in (1, -1)]
    kind, radius = str(random.choice(["squares", "roots"])), 1 + overlap
    limit = radius**2 if kind == "squares" else radius
    rows = [(Sum(np.zeros(n), **{kind: [ball]}), -np.inf, limit) for ball in balls]
    ends = [(-np.inf, np.inf), (-1e9, 1e9), (-200.0, 200.0)][random.integers(3)]
    objective = Sum(along, 10 - float(along @ middle))
    truth = Truth([[Option(*ends)]] * n, objective, rows * int(random.integers(1, 3)))
    trial = _plainly(truth, 10.0 ** random.integers(-6, 7, n), floor=1e-4)
    trial.best = lambda: 10 - (radius**2 - 1) ** 0.5 if overlap >= 0 else np.inf
    return trial
