"""What a heading or a label suggests. The numbers have the last word."""

from __future__ import annotations

import re
import unicodedata

from pyomo_buyin.files.sheets import vocabulary
from pyomo_buyin.files.sheets.vocabulary import key


def plain(text: str) -> str:
    """Words in lower case, without accents, a space apart: `MarkPrice` is `mark price`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|%", "".join(letters)))


class Phrases:
    """`text in phrases` looks for a pattern in the plain words of the text."""

    def __init__(self, *patterns: str) -> None:
        self.pattern = re.compile("|".join(patterns))

    def __contains__(self, text: str) -> bool:
        return bool(self.pattern.search(plain(text)))


COST = Phrases(
    r"cost|basis|\bavg\b|average|paid|purchase|\bbuy\b|bought|\bbook\b|invested|^investment$",
    r"begin|opening|entry|einstand|\b(ein)?kauf|achat|revient|\bpru\b|compra|medio|aankoop",
    r"\bga[kv]\b|anskaff|inkop|carico|acquisto|取得|成本",
)
ASIDE = Phrases(
    r"gain|loss|\bp l\b|pnl|profit|\bchange|chg|%|percent|\bpct\b|yield|dividend|income|return",
    r"^(open|high|low)\b|\b(high|low)$|volume|target|limit|\bfees?\b|commission|accru|weight",
    r"gewinn|verlust|entwicklung|anderung|\bdiff|\brate\b|strike|\bmult|notional|\bcap$",
)
ROLES = {  # the first that fits
    "quantity": Phrases(
        r"^(?!.*price).*(qty|quantit|\bshares\b|\bunits\b|stuck\b|anzahl|bestand$|antal|cantidad)",
        r"^face\b|^volym$|^nominale?$|数量|株数",
    ),
    "value": Phrases(
        r"^(?!unit|share|net asset).*(value|\bval\b|wert\b|waarde|valeur|varde|verdi|評価額)"
    ),
    "price": Phrases(
        r"price|\bltp\b|\blast\b|\bclos(e|ing)\b|kurs\b|koers|cours|precio|prezzo|現在値"
    ),
}
BEST = {
    "quantity": vocabulary.QUANTITY,
    "price": ["lastprice", "currentprice", "marketprice", "shareprice", "ltp", *vocabulary.PRICE],
    "value": ["currentvalue", "marketvalue", "mktval", "totalvalue", "positionvalue", "value"],
}
TODAY = Phrases(
    r"\bcur(rent)?\b|market|\bmkt\b|\bmark\b|\blast\b|\bltp\b|\bclos(e|ing)\b|ending|position val",
    r"present|\bakt|kurswert|bewertung|slotkoers",
)
LOCAL, HOME = Phrases(r"lo[ck]al"), Phrases(r"\bbase\b|\baccount\b")
PENCE = re.compile(r"(?i:pence|\bgbx\b|\(p\))|GBp")
SYMBOL = Phrases(r"symbo|ticker|\bisin\b|\bepic\b", plain("コード"))
NAME = Phrases(r"name|description|bezeichnung|product|company|security$|investment$|libelle")
ACCOUNT = Phrases(
    r"\b(account|acct|client|plan|portfolio)( (name|nickname|number|no|id|type))?$",
    r"^(konto|depot|compte|cuenta|conto|rekening)",
)
ACCOUNT_TITLE = Phrases(
    r"^(?!.*(\bas of\b|\b(19|20)\d\d\b)).*\d{4}",
    r"account(?<!core account)|\bira\b|\broth\b|konto|depot",
)
ASSET_CLASS = Phrases(
    r"^(\w+ )?(stocks?|shares|equit\w+|bonds?|funds?|etfs?|options?|cash|fixed income)( \w+)?$",
    r"^(aktien|fonds|anleihen)$",
)

CASH = Phrases(
    r"\bcash\b|money (market|mkt)|sweep|\bdeposit\b|liquidit|guthaben|\bsaldo\b|verrechnungskonto",
    r"especes|efectivo|kontant|margin (balance|loan|debit)",
)
MONEY_FUND = Phrases(
    r"money (market|mkt)|sweep|\bdeposit\b|liquidit|\bcash (res|man|fund|acc|bal|inv|equi)"
)
SIDE = Phrases(r"^(position )?(side|direction)$|^long short$")
PENDING = Phrases(r"pending|unsettled")
TOTAL = Phrases(
    r"^(sub ?|grand )?(totals?|totaal|totale|totalt|sum|summa)\b|\b(sub ?)?totals?( value)?$",
    r"gesamt|summe|合計|合计",
)
WHOLE_VALUE = Phrases(
    r"^(total|(total )?(account|portfolio|market|present|current)) (value|assets)( \w{3})?$",
    r"^(account|portfolio) total$|gesamt\w*wert|depotwert",
)
LOT = Phrases(r"^(tax )?lots?$|^detail$")

BUY = r"buy|bought|bot|kauf|koop|aankoop|achat|compra|acquisto|kop|purchase"
SELL = r"sell|sold|sld|sale|verkauf|verkoop|vente|ven[td]a|vendita|salj|withdrawal"
BUYING = Phrases(rf"^(\w+ )?({BUY})\b(?<!best buy)")
SELLING = Phrases(rf"^(\w+ )?({SELL})\b|^dividends?$")
OF_TRADES = Phrases(
    r"\b(trade|settle\w*|transaction|activity|run|order|execution) date|^date time$",
    r"^(trans\w*|order|trade) (type|code|id)$|^buy sell$",
)
REPORT_DATE = Phrases(r"report|statement|effective|\bcob\b|snapshot|stichtag")
PURCHASE_DATE = Phrases(
    r"purchas|acqui|open|trade|added|bought|\bbuy|kauf|achat|matur|expir|\bex\b"
)


def sense(heading: str) -> str:
    """quantity, price, value, cost, aside; or nothing, for a heading that we do not know."""
    bare = (
        re.sub(r"(?i)in (%|percent)( of par)?", "", heading)
        if "price" in plain(heading)
        else heading
    )
    if bare in ASIDE:
        return "aside"
    if heading in COST:
        return "cost"
    known = (role for role, words in BEST.items() if key(heading) in words)
    return next(known, None) or next((r for r, words in ROLES.items() if heading in words), "")


def rank(heading: str, role: str) -> int:
    """Lower is better."""
    words = BEST[role]
    return words.index(key(heading)) if key(heading) in words else len(words)
