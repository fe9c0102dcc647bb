"""What release 0.1 pickled still loads."""

import pickle

import pyomo_buyin as pb
from tests.support import abc, solve

LATER = "sell_only", "min_cash", "_reading"


def test_an_account_of_the_first_release_loads_and_gives_its_orders():
    account = pb.Account({"A": 10}, 1000, prices={"A": 100, "B": 50}, fees=pb.Fees(fixed=1))
    for name in LATER:
        delattr(account, name)
    stored = pickle.dumps(account, 0).replace(b".accounts.account\n", b".market.account\n")
    assert stored.count(b"pyomo_buyin") == stored.count(b"pyomo_buyin.market.account\n") == 2
    model = pb.nearest({"A": 0.5, "B": 0.5}, account=pickle.loads(stored))
    solve(model)
    assert pb.Portfolio.from_model(model).orders["shares"].to_dict() == {"B": 19}


def test_a_market_is_pickled_under_its_first_name():
    assert b"pyomo_buyin.market.market\nMarket" in pickle.dumps(abc(), 0)


def test_a_model_pickled_before_caps_and_duties_still_gives_orders():
    account = pb.Account({"A": 10}, 1000, prices={"A": 100, "B": 50}, fees=pb.Fees(fixed=1))
    model = pb.nearest({"A": 0.5, "B": 0.5}, account=account)
    book = model._book
    del book.settings["fee_maximum"], book.settings["fee_buy_rate"], book.account.tax_lots
    model = pickle.loads(pickle.dumps(model))
    solve(model)
    assert pb.Portfolio.from_model(model).orders["shares"].to_dict() == {"B": 19}
