"""`--alias OLD=NEW`: one asset under two symbols."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from pyomo_buyin.errors import OptionError


class Aliases:
    def __init__(self, given: Iterable[str]) -> None:
        self.pairs: list[tuple[str, str]] = []
        for own in given:
            old, _, new = (part.strip() for part in own.rpartition("="))
            if not (old and new):
                raise OptionError(f"--alias takes OLD=NEW; got {own!r}.")
            self.pairs.append((old, new))

    def towards(self, assets: Iterable[Hashable]) -> dict[str, str]:
        """The assets keep their symbols, on whichever side of an alias those stand."""
        known = set(map(str, assets))
        return dict((new, old) if old in known else (old, new) for old, new in self.pairs)

    def check_used(self, symbols: Iterable[Hashable]) -> None:
        known = set(map(str, symbols))
        for old, new in self.pairs:
            if not {old, new} & known:
                raise OptionError(f"--alias names {old} and {new}, and neither is an asset.")
