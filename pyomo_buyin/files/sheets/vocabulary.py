"""What column headings mean, in the languages of the usual download sites."""

from __future__ import annotations

import re
import unicodedata

DATE = {"date", "dates", "data", "datum", "fecha", "datetime", "timestamp", "tradedate"}
CLOCK = {"time", "zeit", "uhrzeit", "heure", "hora"}
TIME = {"", *DATE, *CLOCK, "day", "period", "week", "month", "year", "index", "unnamed0"}
TICKER = {"ticker", "tickers", "symbol", "symbols", "asset", "stock", "isin", "permno", "code"}
TICKER |= {"security", "instrument", "name", "id", "tic", "secid"}

TOTALS = {"total", "totals", "sum", "grandtotal", "subtotal", "summe", "gesamt", "totaal"}
CASH = {"cash", "cashbalance", "cashandequivalents", "cashcashequivalents", "liquiditat"}

# Best first.
SYMBOL = ["symbol", "ticker", "tickersymbol", "symbolcusip", "instrument", "financialinstrument"]
SYMBOL += ["code", "asset", "stock", "security", "isin", "symbolisin", "wkn"]
QUANTITY = ["quantity", "qty", "shares", "units", "position", "numberofshares", "noofshares"]
QUANTITY += ["sharesheld", "stuck", "anzahl", "menge", "quantite", "aantal", "cantidad"]
PRICE = [
    "adjclose",
    "adjustedclose",
    "closeadj",
    "adjusted",
    "調整後終値",
    "close",
    "closelast",
    "closeprice",
]
PRICE += ["closingprice", "zamkniecie", "schluss", "schlusskurs", "cloture", "dernier", "cierre"]
PRICE += ["ultimo", "chiusura", "zuletzt", "last", "pxlast", "price", "prices", "kurs", "nav"]
PRICE += ["fechamento", "slotkoers", "終値", "收盘", "收盘价", "收盤價", "prccd", "prc"]
RETURN = ["return", "returns", "ret", "change"]
OTHER = {"open", "high", "low", "volume", "vol", "dividends", "stocksplits", "capitalgains"}
OTHER |= {"otwarcie", "najwyzszy", "najnizszy", "wolumen", "erster", "hoch", "tief", "volumen"}
OTHER |= {"eroffnung", "ouverture", "apertura", "maximo", "minimo", "openint", "value"}
OTHER |= {"marketcap", "totalvolume"}
NO_PRICE = {"volume", "vol", "volumen", "wolumen", "turnover", "year", "month", "day", "weekday"}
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
