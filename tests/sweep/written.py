"""Families of problems that are written by hand."""

import numpy as np

from tests.oracles.conic import Option, Sum, Truth, root_of
from tests.sweep.mandates import market
from tests.sweep.writer import Style, Writer

FLOOR = 1e-9


def _position(random, shorts):
    least, most = np.round([random.uniform(0.05, 0.35), random.uniform(0.4, 1.2)], 2).tolist()
    most = least if random.random() < 0.1 else most
    held = {"held": (0, 1)}
    options = [Option(0.0, 0.0), Option(least, most, held)]
    return options + [Option(-most, -least, held)] * shorts


def portfolio(random, extra=0):
    """Positions of all kinds under a budget, and `extra` variables that have no options yet."""
    n, shorts = int(random.integers(2, 5)), random.random() < 0.25
    mean, cov = market(random, n)
    options = []
    for kind in random.choice(["position", "plain", "lots"], n, p=[0.75, 0.15, 0.1]):
        lots = [Option(k * 0.125, k * 0.125) for k in range(random.integers(3, 7))]
        plain = [Option(-np.inf, np.inf) if shorts else Option(0.0, np.inf)]
        options.append({"plain": plain, "lots": lots}.get(kind) or _position(random, shorts))
    mean, cov, ones = (
        np.pad(mean, (0, extra)),
        np.pad(cov, (0, extra)),
        np.pad(np.ones(n), (0, extra)),
    )
    rows = [(Sum(ones), float(random.choice([1, 1, 0.9, 0.5])), 1.0)]
    if random.random() < 0.35 and any(option[-1].features for option in options):
        rows.append((Sum(0 * ones, 0, {"held": ones}), -np.inf, float(random.integers(1, n + 1))))
    if random.random() < 0.3:
        rows.append(
            (Sum(ones * (random.random(n + extra) < 0.6) + np.eye(n + extra)[0]), -np.inf, 0.9)
        )
    return mean, cov, options, rows


def _target(random, mean):
    return float(np.round(random.uniform(mean.min(), mean.max() + 0.01), 3))


def _written(random, truth):
    return Writer(truth, Style.drawn(random), random).trial(FLOOR)


def plain_truth(random):
    """Least risk, most return with or without a limit on risk, or a utility."""
    mean, cov, options, rows = portfolio(random)
    goal, risk = random.choice(["risk", "return", "limit", "utility"]), [root_of(cov)]
    if goal == "risk":
        rows.append((Sum(mean), _target(random, mean), np.inf))
    if goal == "limit":
        limit = float(np.round(cov.diagonal().mean() * random.uniform(0.4, 1.2), 4))
        rows.append((Sum(0 * mean, squares=risk), -np.inf, limit))
    if goal == "return":  # nothing else would stop a leveraged plain position
        options = _capped(options)
    gains, squares = -mean * (goal != "risk"), risk * (goal in ("risk", "utility"))
    fees = {"held": np.full(len(mean), 0.002)} if random.random() < 0.2 else {}
    return Truth(options, Sum(gains, 0, fees, squares), rows)


def big_numbers(random):
    """Big-Ms and bounds of up to 1e9 capitals, and a capital of up to 5e12."""
    return _written(random, plain_truth(random))


def penalties(random):
    """A target that may be missed, at a price of up to 1e8."""
    mean, cov, options, rows = portfolio(random, extra=1)
    slack, price = np.eye(len(mean))[-1], float(10 ** random.integers(0, 9))
    options.append([Option(0.0, 0.0), Option(0.0, np.inf, {"is_slack": (1, 0)})])
    rows.append((Sum(mean + slack), _target(random, mean[:-1]), np.inf))
    squares = [root_of(cov)]
    if random.random() < 0.25:
        objective = Sum(0 * mean, squares=[*squares, np.append(slack, 0)[None] * price**0.5])
    else:
        objective = Sum(price * slack, squares=squares)
    return _written(random, Truth(options, objective, rows))


def free_variables(random):
    """A utility whose optimum may lie far out, with few rows or none."""
    n = int(random.integers(1, 5))
    mean, cov = market(random, n) if n > 1 else (np.array([0.05]), np.array([[0.04]]))
    options = [
        [Option(-np.inf, np.inf) if random.random() < 0.8 else Option(0, np.inf)] for _ in mean
    ]
    rows = [(Sum(np.ones(n)), 1.0, 1.0)] * (random.random() < 0.4)
    rows += [(Sum(random.normal(size=n)), -np.inf, 2.0)] * (random.random() < 0.4)
    truth = Truth(options, Sum(-mean, squares=[root_of(cov)]), rows)
    style = Style.drawn(random)
    return Writer(truth, Style(**vars(style) | {"loose": None}), random).trial(FLOOR)


def scenarios(random):
    """The best worst case, or the least CVaR or mean shortfall, over up to 40 scenarios."""
    periods, kind = int(random.integers(4, 41)), random.choice(["worst", "cvar", "shortfall"])
    extra = 1 if kind == "worst" else 1 + periods
    mean, _, options, rows = portfolio(random, extra)
    n = len(mean) - extra
    options = _capped(options)
    options += [[Option(0, 0) if kind == "shortfall" else Option(-np.inf, np.inf)]]
    options += [[Option(0, np.inf)]] * (extra - 1)
    own = np.eye(len(mean))[n:]
    for t, returns in enumerate(np.round(random.normal(mean[:n], 0.2, (periods, n)), 2)):
        line = np.pad(returns, (0, extra)) + own[0] + (own[1 + t] if extra > 1 else 0)
        rows.append((Sum(line), 0.0, np.inf))
    tail = own[1:].sum(axis=0) / periods * (4 if kind == "cvar" else 1)
    return _written(random, Truth(options, Sum(own[0] + tail), rows))


def chains(random):
    """Running peaks or falls over up to 14 periods, with branches, ceilings and stray terms."""
    extra = int(random.integers(6, 15))
    mean, cov, options, rows = portfolio(random, extra)
    n, options = len(mean) - extra, _capped(options)
    own, goal = np.eye(len(mean))[n:], -mean * random.choice([0, 1])

    def length(chance):
        slope = np.round(random.normal(0, 0.2, n), 2) * (random.random() < chance)
        return np.pad(slope, (0, extra)), float(random.choice([0, 0, 0.05, -0.1]))

    def above(head, tail, chance):
        slope, constant = length(chance)
        rows.append(
            (
                Sum((own[head] - tail - slope) * (unit := random.choice([1, 1, 3]))),
                constant * unit,
                np.inf,
            )
        )

    has_peaks, ceiling = random.random() < 0.4, random.choice([np.inf, np.inf, 0.3, 0.6])
    for t in range(extra):
        options.append(
            [Option(random.choice([0, 0, -np.inf, -0.2]), ceiling * random.choice([1, 1, 2]))]
        )
        above(t, own[max(t - 1 - (random.random() < 0.15), 0)] if t else 0, 0.2 if has_peaks else 1)
        if has_peaks:
            above(t, 0, 1)
        if t > 1 and random.random() < 0.08:
            above(t, own[random.integers(t)] * random.choice([1, 1, 0.5]), 0.5)
    if random.random() < 0.4:
        rows += [(Sum(node + length(0.5)[0]), -np.inf, 0.4) for node in own]
    weights = random.choice([0, 1, 1, 2], extra) @ own / extra
    if random.random() < 0.4:
        rows.append((Sum(weights), -np.inf, round(random.uniform(0.05, 0.4), 2)))
    goal = goal + (weights + own[-1]) * random.choice([0, 1, 1]) - 0.1 * own[2] * (ceiling < 0.5)
    return _written(
        random, Truth(options, Sum(goal, squares=[root_of(cov)] * int(random.integers(2))), rows)
    )


def _curved_rows(random, mean, cov):
    """Up to three of: tracking, concentration, a floor under a quantile, a sum of two norms."""
    n, level = len(mean), float(np.sqrt(cov.diagonal().mean()))
    risk, active = root_of(cov), root_of(cov, random.dirichlet(np.ones(n)))
    spread = np.eye(n, n + 1)
    choices = [
        (Sum(0 * mean, squares=[active]), (level * random.uniform(0.15, 0.8)) ** 2),
        (Sum(0 * mean, roots=[active]), level * random.uniform(0.15, 0.8)),
        (Sum(0 * mean, squares=[spread]), random.uniform(1 / n, 1)),
        (Sum(-mean, roots=[risk * random.uniform(0.5, 2)]), level * random.uniform(0.2, 1.5)),
        (Sum(0 * mean, roots=[risk, 0.1 * spread]), level * random.uniform(0.8, 1.6)),
        (Sum(-0.1 * mean, squares=[risk]), level**2 * random.uniform(0.4, 1.2)),
    ]
    chosen = random.permutation(len(choices))[: random.integers(0, 4)]
    return [(choices[k][0], -np.inf, float(f"{choices[k][1]:.3g}")) for k in chosen]


def _capped(options):
    return [[Option(max(o.lower, -2), min(o.upper, 2), o.features) for o in own] for own in options]


def cones(random):
    """A return, less roots or a variance, under several quadratics and cones."""
    mean, cov, options, rows = portfolio(random)
    risk, doubt = root_of(cov), np.eye(len(mean), len(mean) + 1) * 0.05
    roots = [part * random.uniform(0.2, 2) for part in (risk, doubt) if random.random() < 0.5]
    squares = [risk] * (random.random() < 0.3)
    objective = Sum(-mean * (random.random() < 0.8 or not roots), 0, {}, squares, roots)
    rows += _curved_rows(random, mean, cov)
    return _written(random, Truth(_capped(options), objective, rows))


def ratios(random):
    """The risk of the part invested, or the deviation over the return, under the same."""
    mean, cov, options, rows = portfolio(random)
    below = np.ones(len(mean)) if random.random() < 0.5 else mean + 0.05
    rows += [(Sum(below), 0.02, np.inf), *_curved_rows(random, mean, cov)]
    objective = Sum(0 * mean, roots=[root_of(cov)])
    return _written(random, Truth(_capped(options), objective, rows, Sum(below)))
