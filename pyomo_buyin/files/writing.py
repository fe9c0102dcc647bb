"""Write a file whole or not at all, and CSV that a spreadsheet leaves as it is."""

from __future__ import annotations

import errno
import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_buyin.errors import OptionError

# What a spreadsheet would run as a formula, or change into a number or a date.
_NOT_TEXT = re.compile(r"\s*[=+\-@\t\r]|0\d+$|\d+[eE]\d+$|\d+[-/]\d+")


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not os.access(target, os.W_OK):  # a rename would get round that
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OptionError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if guarded(cell[1:]) == cell else cell


def as_csv(table: pd.DataFrame) -> bytes:
    """With a mark that makes spreadsheets read UTF-8, and an apostrophe that keeps text as text."""

    text = table.map(guarded).rename(columns=guarded).to_csv(index=False)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
