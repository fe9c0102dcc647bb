"""What a cell holds, and numbers in any spelling."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_buyin.errors import DataError, OptionError
from pyomo_buyin.market.files.dates import looks_like_date
from pyomo_buyin.market.files.sheet import Sheet

EMPTY, MISSING, NUMBER, DATE, TEXT = range(5)

MISSING_WORDS = {"na", "n/a", "n.a.", "nan", "null", "none", "nil", "nd", "<na>", "\\n"}
MISSING_WORDS |= {"-", "--", ".", "?", "\u2013", "\u2014"}
MISSING_WORDS |= {"#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#div/0!", "#value!", "#ref!", "#num!"}
MISSING_CODES = (-99.99, -999.0, -9999.0)

_CURRENCY = r"(?:[$€£¥₹]|USD|EUR|GBP|CHF|JPY|SEK|NOK|DKK|PLN|CAD|AUD|INR|kr\.?|zł|R\$|US\$)"
_GROUPING = " '\u00a0\u202f\u2009\u2019"
_NUMBER = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+\u2212\u2013]?)\s*(?:{_CURRENCY}\s*)?(?P<late>-?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,]|[{_GROUPING}](?=\d{{3}}))*)(?P<power>[eE][-+]?\d+)?"
    rf"\s*(?:(?P<percent>%)|{_CURRENCY})?(?P<after>-?)(?(open)\))"
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian forms of ASCII
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_THREE_DIGITS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WELL_FORMED = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


def kinds_of(sheet: Sheet) -> NDArray[Any]:
    return np.array([_kind(word) for word in sheet.words], np.int8)[sheet.codes]


def _kind(word: str) -> int:
    if _PLAIN.fullmatch(word):
        return NUMBER
    if not word:
        return EMPTY
    if word.lower() in MISSING_WORDS:
        return MISSING
    if looks_like_date(word):
        return DATE
    return NUMBER if _as_number(word) else TEXT


def _as_number(word: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(word if word.isascii() else word.translate(_FULL_WIDTH))


def numbers_in(
    sheet: Sheet, rows: NDArray[Any], columns: Any, decimal: str | None
) -> tuple[NDArray[Any], bool]:
    """The cells as floats, NaN where missing, and whether any had a percent sign."""
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal must be '.' or ','; got {decimal!r}.")
    codes = sheet.codes[np.ix_(rows, columns)]
    used = np.flatnonzero(np.bincount(codes.ravel() % len(sheet.words), minlength=len(sheet.words)))

    def fault(code: int, what: str) -> DataError:
        row = rows[np.argwhere(codes == code)[0, 0]]
        return sheet.fault(row, f"{sheet.words[code]!r} {what}")

    parts = {}
    for code in used.tolist():
        word = sheet.words[code]
        if word and word.lower() not in MISSING_WORDS:
            parts[code] = _split(word)
            if not parts[code][1]:
                raise fault(code, "is not a number. Leave a missing value empty.")
    mark, doubtful = (decimal, None) if decimal else _decimal_mark(parts, sheet.separator)
    if doubtful is not None:
        advice = "pass decimal='.' or ',' (--decimal)."
        raise fault(doubtful, f"may hold a decimal mark or a thousands separator: {advice}")
    values, grouping = np.full(len(sheet.words), np.nan), "," if mark == "." else "."
    for code, (scale, digits, power) in parts.items():
        if not _WELL_FORMED[mark].fullmatch(digits):
            raise fault(
                code, f"is not a number with the decimal mark {mark!r}: see decimal= (--decimal)."
            )
        values[code] = float(digits.replace(grouping, "").replace(",", ".") + power) / scale
    return values[codes], any(abs(scale) > 1 for scale, _, _ in parts.values())


def _split(word: str) -> tuple[int, str, str]:
    """The signed divisor, the digits with their marks (none for no number), and the exponent."""
    match = _as_number(word)
    if match is None:
        return 1, "", ""
    opened, sign, late, digits, power, percent, after = match.groups()
    if not digits.replace(".", "").isdecimal():
        digits = re.sub(f"[{_GROUPING}]", "", digits)
    is_negative = opened or late or after or sign not in ("", "+")
    return (-1 if is_negative else 1) * (100 if percent else 1), digits, power or ""


def _decimal_mark(parts: dict[int, tuple[int, str, str]], separator: str) -> tuple[str, int | None]:
    """The mark that some cell proves, or else a cell that leaves it in doubt."""
    doubtful, has_whole = {}, False
    for code, (_, digits, power) in parts.items():
        last = max(".,", key=digits.rfind)
        if last not in digits:
            has_whole = True
        elif _THREE_DIGITS.fullmatch(digits) and not power:
            doubtful[last] = code
        else:
            return ("," if last == "." else ".") if digits.count(last) > 1 else last, None
    if "," in doubtful:
        return ".", doubtful[","]
    could_be_thousands = separator == ";" or (has_whole and separator != ",")
    return ".", doubtful.get(".") if could_be_thousands else None
