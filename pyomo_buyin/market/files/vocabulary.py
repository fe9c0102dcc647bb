"""What column headings mean, in the languages of the usual download sites."""

from __future__ import annotations

import re
import unicodedata

TIME = {"", "date", "dates", "data", "datum", "fecha", "day", "time", "datetime", "timestamp"}
TIME |= {"period", "week", "month", "year", "index", "unnamed0", "tradedate"}
TICKER = {"ticker", "tickers", "symbol", "symbols", "asset", "stock", "isin", "permno", "code"}
TICKER |= {"security", "instrument", "name", "id"}

# Best first.
PRICE = ["adjclose", "adjustedclose", "closeadj", "adjusted", "close", "closelast", "closeprice"]
PRICE += ["closingprice", "zamkniecie", "schluss", "schlusskurs", "cloture", "dernier", "cierre"]
PRICE += ["ultimo", "chiusura", "zuletzt", "last", "pxlast", "price", "prices", "kurs", "nav"]
RETURN = ["return", "returns", "ret", "change"]
OTHER = {"open", "high", "low", "volume", "vol", "dividends", "stocksplits", "capitalgains"}
OTHER |= {"otwarcie", "najwyzszy", "najnizszy", "wolumen", "erster", "hoch", "tief", "volumen"}
OTHER |= {"eroffnung", "ouverture", "apertura", "maximo", "minimo", "openint", "value"}
FIELDS = {*PRICE, *RETURN, *OTHER}


def key(heading: str) -> str:
    """Without case, accents, spaces, marks, or a unit in brackets."""
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", heading).casefold())
    return re.sub(r"[\W_]", "", "".join(c for c in plain if not unicodedata.combining(c)))


def split_field(heading: str) -> tuple[str, str] | None:
    """(ticker, field) from a heading such as AAPL.Close or Adj Close_AAPL."""
    cuts = [(heading[: m.start()], heading[m.end() :]) for m in re.finditer(r"[._ ]", heading)]
    found = [(a, key(b)) for pair in cuts for a, b in (pair, pair[::-1]) if a and key(b) in FIELDS]
    return max(found, key=lambda pair: len(pair[1]), default=None)
