"""Requests for the orders of an account, with fees, bands, classes and tax."""

import numpy as np

FEES = (
    {"rate": 0.001},
    {"fixed": 1},
    {"fixed": 5},
    {"rate": 0.001, "minimum": 1},
    {"rate": 0.002, "minimum": 5},
)


def account(draft, targets):
    """Return the settings of an account that has drifted from its targets, and its capital."""
    random, tags = draft.random, draft.request["tags"]
    capital = float(random.choice([5_000, 20_000, 100_000])) * np.count_nonzero(targets)
    growth = np.cumprod(1 + draft.request["returns"][:, : len(targets)], axis=0)
    history = growth / growth[-1] * random.uniform(20, 300, len(targets))
    prices = history[-1].round(2)
    shares = np.round(capital * targets * random.uniform(0.5, 1.5, len(targets)) / prices)
    settings = {
        "shares": dict(enumerate(shares.tolist())),
        "cash": round(capital * random.choice([0, 0.01, 0.05, -0.03]), 2),
        "prices": dict(enumerate(prices.tolist())),
    }
    if random.random() < 0.75:
        settings["fees"] = FEES[random.integers(len(FEES))]
        tags.append("fees")
    if random.random() < 0.3:
        settings["min_order"] = float(random.choice([100, 500]))
        tags.append("min_order")
    if random.random() < 0.4:
        settings["tax_lots"] = _tax_lots(random, shares, history)
        tags.append("tax")
    return settings, capital


def _tax_lots(random, shares, history):
    """Split each position into lots that were bought at the prices of earlier weeks."""
    count = random.choice([1, 3, 12, 60])
    rows = []
    for asset, held in enumerate(shares.astype(int)):
        sizes = random.multinomial(held, np.full(count, 1 / count))
        bases = history[random.integers(len(history), size=count), asset].round(2)
        rows += [(asset, int(n), float(b), 0.25) for n, b in zip(sizes, bases, strict=True) if n]
    return rows


def nearest(draft):
    """Draw the keywords of `nearest`, for 6 to 60 funds."""
    random, keywords, tags = draft.random, draft.keywords, draft.request["tags"]
    size = int(random.integers(6, draft.size + 1))
    targets = random.dirichlet(np.full(size, 6.0))
    keywords["account"], capital = account(draft, targets)
    if random.random() < 0.35:
        count = int(random.integers(2, min(size // 2, 8) + 1))
        keywords["classes"] = {fund: f"class {fund % count}" for fund in range(size)}
        keywords["targets"] = {f"class {k}": targets[k::count].sum() for k in range(count)}
        tags.append("classes")
    else:
        keywords["targets"] = dict(enumerate(targets.tolist()))
    if random.random() < 0.6:
        share = random.choice([0.1, 0.2, 0.3])
        keywords["band"] = {name: share * weight for name, weight in keywords["targets"].items()}
        tags.append("band")
    if "tax" in tags and random.random() < 0.7:
        keywords["max_tax"] = round(capital * random.choice([0, 0.001, 0.005]))
        tags.append("max_tax")
