"""Month names in other languages, from the Unicode data in Babel."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator

ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
LANGUAGES = (  # noqa: SIM905
    "en de fr es it pt nl sv da nb fi is pl cs sk hu ro hr sl sr bg ru uk el tr ca et lv lt id ms "
    "he ar fa"
).split()
FILLERS = {"de", "del", "of", "r", "г", "р", "st", "nd", "rd", "th", "er", "t"}  # noqa: RUF001


def plain(word: str) -> str:
    """Without case, accents and a full stop."""
    letters = unicodedata.normalize("NFKD", word.casefold().rstrip("."))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@functools.cache
def _names(language: str) -> tuple[dict[str, int], set[str]]:
    """The months with their numbers, and the days of the week."""
    from babel import dates

    months, days = {}, set()
    for width in ("wide", "abbreviated"):
        for context in ("format", "stand-alone"):
            for number, name in dates.get_month_names(width, context, language).items():
                months[plain(name.split()[-1].removeprefix("d\u2019"))] = number
            days |= set(map(plain, dates.get_day_names(width, context, language).values()))
    return months, days


def _month(word: str, months: dict[str, int]) -> int | None:
    """Spreadsheets shorten names in their own way, as März to Mrz."""
    if word in months:
        return months[word]
    for letters in (re.escape(word), ".?".join(map(re.escape, word))) if len(word) > 2 else ():
        found = {number for name, number in months.items() if re.match(letters, name)}
        if len(found) == 1:
            return found.pop()
    return None


def translations(words: Collection[str]) -> Iterator[dict[str, str]]:
    """Each different way in which all the words are months, weekdays or fillers of one language."""
    seen = []
    for language in LANGUAGES:
        (months, days), found = _names(language), {}
        for word in words:
            is_extra = plain(word) in days | FILLERS and plain(word) not in months
            number = None if is_extra else _month(plain(word), months)
            if number or is_extra:
                found[word] = ENGLISH[number - 1] if number else ""
        if len(found) == len(words) and any(found.values()) and found not in seen:
            seen.append(found)
            yield found
