"""A text file or a workbook as a grid of text cells."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyomo_buyin.errors import DataError, DataWarning, OptionError
from pyomo_buyin.market.files.vocabulary import FIELDS, key, split_field

MOST_BYTES = 1_000_000_000
MOST_ASSETS = 20_000
MOST_COLUMNS = 7 * MOST_ASSETS  # open, high, low, close, adjusted close, volume, and one to spare
MOST_CELLS = 500_000_000
LIMITS = f"The limits are {MOST_ASSETS:,} assets and {MOST_CELLS:,} cells."
SEPARATORS = (";", "\t", "|", ",")  # the comma last, as it may be a decimal mark
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True)
class Dialect:
    """What a file may leave in doubt. None means: find out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    table: int | str | None = None
    column: str | None = None


@dataclass(frozen=True)
class Sheet:
    """Cell (r, c) is words[codes[r, c]]. Empty rows and columns are left out."""

    path: Path
    title: str
    words: NDArray[Any]
    codes: NDArray[Any]
    lines: NDArray[Any]  # of each row in the file
    separator: str

    def row(self, row: int) -> list[str]:
        return list(self.words[self.codes[row]])

    def fault(self, row: int, what: str) -> DataError:
        return DataError(f"{self.path}, line {self.lines[row]}: {what}")

    def transposed(self, first_row: int) -> Sheet:
        codes = self.codes[first_row:].T
        return replace(self, codes=codes, lines=np.full(len(codes), self.lines[first_row]))


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise DataError(f"{path} is larger than the limit of {MOST_BYTES / 1e9:g} GB.")
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None


def read_sheets(path: Path, dialect: Dialect) -> list[Sheet]:
    data = read_bytes(path)
    if data.startswith(WORKBOOK_MARKS):
        sheets = [_sheet(path, title, grid, ",") for title, grid in _workbook(path, data)]
    else:
        sheets = [_text_sheet(path, _decoded(path, data, dialect.encoding), dialect.separator)]
    if not any(sheet.codes.size for sheet in sheets):
        raise DataError(f"{path} is empty.")
    return [sheet for sheet in sheets if sheet.codes.size]


def _decoded(path: Path, data: bytes, encoding: str | None) -> str:
    marked = (name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise OptionError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeError:
        if encoding is not None:
            raise DataError(
                f"{path} is not {encoding} text: pass encoding= (--encoding)."
            ) from None
        text = data.decode("latin-1") if 0 in data.rstrip(b"\0") else _guessed(path, data)
    if "\0" in text.rstrip("\0"):
        raise DataError(f"{path} is neither text nor a workbook.")
    return text.rstrip("\0")


def _guessed(path: Path, data: bytes) -> str:
    """Only names can differ between code pages, so the lines that hold such bytes decide."""
    import charset_normalizer

    telling = b"\n".join(line[:2000] for line in data.splitlines() if not line.isascii())[:100_000]
    matches = charset_normalizer.from_bytes(telling)
    names = [name for match in matches for name in match.could_be_from_charset if "utf" not in name]
    # In a few short names the detector has little to go on. Lone accents are mostly Western.
    if not re.search(rb"[\x80-\xff]{3}", telling):
        names.insert(0, "cp1252")
    for name in names:
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        advice = "If names look wrong, pass encoding= (--encoding)."
        warnings.warn(f"{path} is not UTF-8; read as {name}. {advice}", DataWarning, stacklevel=2)
        return text
    raise DataError(f"Cannot tell the encoding of {path}: pass encoding= (--encoding).")


def _text_sheet(path: Path, text: str, separator: str | None) -> Sheet:
    lines = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    lines[0] = "" if declared else lines[0]
    separator = "\t" if separator in ("\\t", "tab") else separator
    separator = separator or (declared and declared[1]) or _separator(lines)
    if len(separator) != 1 or separator in '"\n' or not separator.isascii():
        raise OptionError(f"separator must be one ASCII character, or 'tab'; got {separator!r}.")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    width = 1 + max(line.count(separator) for line in lines)
    corner = [cell.strip('" ') for line in lines[:9] for cell in line.split(separator, 9)[1:9]]
    _check_size(path, len(lines), width, corner)
    try:
        frame = pd.read_csv(
            io.BytesIO("\n".join([separator * width, *lines]).encode(errors="replace")),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator not in " \t",
            low_memory=False,
        )
    except ValueError as error:
        raise DataError(
            f"{path} cannot be split into cells; is a quote left open? {error}"
        ) from None
    return _sheet(path, "", frame.to_numpy()[1:], separator)


def _separator(lines: list[str]) -> str:
    """The first candidate that cuts most lines into the same number of cells."""
    filled = [line for line in lines if line.strip()]
    sample, shares = [line[:100_000] for line in filled[:: len(filled) // 60 + 1]], {}
    for candidate in SEPARATORS:
        widths = Counter(len(next(csv.reader([line], delimiter=candidate))) for line in sample)
        shares[candidate] = sum(count for width, count in widths.items() if width > 1)
    most = max(shares.values())
    spaced = sum(len(line.split()) > 1 for line in sample)
    if 2 * most < len(sample) and 2 * spaced >= len(sample):
        return " "
    return next(name for name, share in shares.items() if share >= 0.7 * most)


def _workbook(path: Path, data: bytes) -> list[tuple[str, NDArray[Any]]]:
    from python_calamine import CalamineWorkbook

    grids = []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise DataError(f"{path} is not a workbook that can be read: {error}.") from None
    for sheet in sheets:
        _check_size(path, sheet.total_height, sheet.total_width, [])
        rows = sheet.to_python(skip_empty_area=False)
        grids.append(
            (sheet.name, np.array([[_written(cell) for cell in row] for row in rows], object))
        )
    return grids


def _written(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _check_size(path: Path, rows: int, columns: int, corner: list[str]) -> None:
    """Before the cells are parsed. The top left `corner` tells if an asset has several columns."""
    has_fields = any(key(cell) in FIELDS or split_field(cell) for cell in corner)
    if columns > (MOST_COLUMNS if has_fields else MOST_ASSETS + 2) or rows * columns > MOST_CELLS:
        raise DataError(f"{path} has {rows:,} rows of up to {columns:,} cells. {LIMITS}")


def _sheet(path: Path, title: str, grid: NDArray[Any], separator: str) -> Sheet:
    grid = np.atleast_2d(grid)
    codes, words = pd.factorize(grid.ravel("F"))
    words = np.array([_trimmed(word) for word in words] + [""], object)  # code -1 is a short row
    codes = codes.reshape(grid.shape, order="F")
    filled = (words != "")[codes]
    rows = np.flatnonzero(filled.any(axis=1))
    return Sheet(path, title, words, codes[np.ix_(rows, filled.any(axis=0))], rows + 1, separator)


def _trimmed(word: str) -> str:
    word = (word if word.isascii() and word.isprintable() else word.translate(INVISIBLE)).strip()
    if word.startswith("'") and not word.endswith("'"):  # a spreadsheet's mark for text
        return word[1:]
    return word[2:-1] if word.startswith('="') and word.endswith('"') else word
