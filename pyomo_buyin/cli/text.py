"""Text from files, made safe for a terminal."""

from typing import Any


def printable(text: Any) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in str(text))
