"""Optima by trying everything. Each gives the least loss, or inf if nothing is feasible."""

import itertools

import numpy as np

from tests.oracles.rules import loss, obeys


def over_supports(case):
    """Each asset is unheld, at its threshold, at its cap or free: one linear system a face."""
    n, target = len(case.mean), case.rules.get("target_return", case.rules.get("min_return"))
    states = np.array(list(itertools.product(range(4), repeat=n)))
    levels = np.array(
        [np.zeros(n), case.per_asset("min_weight"), case.per_asset("max_weight", 1.0)]
    )
    free, best = states == 3, np.inf
    for rows, sides in [([np.ones(n)], [1.0]), ([np.ones(n), case.mean], [1.0, target])]:
        if sides[-1] is None:
            continue
        rows = np.array(rows)
        system = np.block([[case.cov, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
        systems = np.tile(system, (len(states), 1, 1))
        systems[:, :n] = np.where(free[:, :, None], systems[:, :n], np.eye(n, len(system)))
        fixed = np.where(free, 0.0, levels[np.minimum(states, 2), np.arange(n)])
        right = np.hstack([fixed, np.tile(sides, (len(states), 1))])
        y = np.where(free, (np.linalg.pinv(systems, 1e-12) @ right[:, :, None])[:, :n, 0], fixed)
        best = min(best, loss(case, y)[obeys(case, y, 1e-10)].min(initial=np.inf))
    return best


def over_lattice(case):
    most = np.floor(case.per_asset("max_weight", 1.0) / case.lot_weight + 1e-9).astype(int)
    counts = [range(-k if case.rules.get("allow_short") else 0, k + 1) for k in most]
    y = np.array(np.meshgrid(*counts)).reshape(len(most), -1).T * case.lot_weight
    return loss(case, y)[obeys(case, y, 1e-10)].min(initial=np.inf)
