"""Draw the request of a seed: a goal, a threshold, a cap on names and up to three more rules."""

import contextlib

import numpy as np

import pyomo_buyin as pb
from tests.mixed import accounts, rules
from tests.mixed.draft import RISKS, Draft, NoReference, rounded
from tests.mixed.histories import real_history

GOALS = {
    "min_risk": 0.3,
    "max_return": 0.15,
    "max_utility": 0.2,
    "max_sharpe": 0.15,
    "nearest": 0.2,
}
MOST_RULES = 3
WITH_ACCOUNT = 0.12  # of the requests that have a market
# An account has its own holdings, lots and costs, and it cannot borrow.
NOT_FOR_ACCOUNTS = rules.shorts, rules.costs, rules.turnover, rules.min_trade, rules.whole_lots


def request_of(seed, history=real_history):
    """Return a dict with the builder's name, its keywords, the returns, and tags that name it."""
    random = np.random.default_rng([30, seed])
    draft = Draft(random, *history(random))
    goal = str(random.choice(list(GOALS), p=list(GOALS.values())))
    draft.request["goal"] = goal
    if goal == "nearest":
        accounts.nearest(draft)
    else:
        _draw_mandate(draft, goal)
    return draft.request


def name_of(request):
    risk = request["keywords"].get("risk")
    return " ".join([request["goal"] + (f"({risk})" if risk else ""), *request["tags"]])


def _draw_mandate(draft, goal):
    random, keywords = draft.random, draft.keywords
    keywords["max_assets"] = int(random.choice([5, 8, 10, 10, 12, 15, 20]))
    keywords["min_weight"] = min(float(random.choice([0.01, 0.02, 0.05])), 0.6 / draft.cap)
    if goal in ("min_risk", "max_utility"):
        keywords["risk"] = str(random.choice(["variance", *RISKS]))
    if goal == "max_utility":
        keywords["risk_aversion"] = _risk_aversion(draft)
    if goal == "max_return":
        _add(draft, lambda own: rules.risk_limit(own, 0.1, 0.4))
    has_account = random.random() < WITH_ACCOUNT
    choices = [rule for rule in rules.RULES if not (has_account and rule in NOT_FOR_ACCOUNTS)]
    if goal == "max_return":  # a floor under the goal itself cannot bind
        choices.remove(rules.min_return)
    count = random.integers(MOST_RULES + 1)
    for place in sorted(random.choice(len(choices), count, replace=False)):
        _add(draft, choices[place])
    if has_account:
        _add_account(draft)


def _risk_aversion(draft):
    """Return an aversion at which the risk of equal weights costs about the spread of the means."""
    name = draft.keywords["risk"]
    risk = draft.risk(name, np.full(draft.size, 1 / draft.size))
    risk = risk**2 if name == "tracking_error" else risk
    return rounded(draft.random.uniform(0.5, 2) * draft.market.mean.std() / risk)


def _add(draft, rule):
    """Add a rule, unless the rules so far leave no portfolio to set its limit by."""
    with contextlib.suppress(NoReference, pb.UnsupportedModelError):
        keywords = rule(draft)
        draft.keywords.update(keywords)
        draft.request["tags"] += [name for name in keywords if name not in draft.request["tags"]]


def _add_account(draft):
    targets = draft.keywords.pop("holdings", None)
    if targets is None:
        targets = (draft.random.permutation(draft.size) < draft.cap) / draft.cap
    draft.request["tags"].append("account")
    draft.keywords["account"], _ = accounts.account(draft, targets)
    draft.keywords.setdefault("max_cash", 0.02)
