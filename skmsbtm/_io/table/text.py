"""The cells of a delimited text file, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import gzip
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.memory import require_memory
from ..._utils.typing import Array
from ..._utils.validation import warn
from ..problems import blaming

_LARGEST = 200 * 2**20  # bytes
_GROWTH = 32  # bytes of memory for each of a table's, at most
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FORMULA = ("=", "+", "-", "@", "\t", "\r")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "---", ".", "m", "missing"}
_TRACE = re.compile(r"(?i)t|tr\.?|trace|< ?0[.,]\d+")


@dataclass(eq=False)
class Cells:
    """A block of cells. Each text is kept and parsed once, since most of a table's repeat."""

    texts: Array
    codes: Array  # each cell's position in `texts`
    lines: Array  # of the same shape

    @classmethod
    def of(cls, rows: list[tuple[int, list[str]]]) -> Cells:
        """Take rows of one length, each with its line."""
        known: dict[str, int] = defaultdict(count().__next__)
        codes = np.array([list(map(known.__getitem__, cells)) for _, cells in rows], np.intc)
        lines = np.broadcast_to(np.array([[line] for line, _ in rows], np.intc), codes.shape)
        return cls(np.array(list(map(_trimmed, known)), object), codes, lines)

    def __getitem__(self, key: Any) -> Cells:
        return Cells(self.texts, self.codes[key], self.lines[key])

    @cached_property
    def _used(self) -> tuple[Array, Array]:
        """Return the codes that occur and their first lines, from the top down."""
        first = np.full(len(self.texts), never := np.iinfo(np.intc).max, np.intc)
        np.minimum.at(first, self.codes, self.lines)
        used = np.flatnonzero(first < never)
        used = used[np.argsort(first[used], kind="stable")]
        return used, first[used]

    def all_match(self, pattern: str) -> bool:
        return all(map(re.compile(pattern).fullmatch, self.texts[self._used[0]]))

    def any_match(self, pattern: str) -> bool:
        return any(map(re.compile(pattern).fullmatch, self.texts[self._used[0]]))

    def matching(self, pattern: str) -> Array:
        matches = re.compile(pattern).fullmatch
        return self.parsed(lambda cells: np.array([bool(matches(text)) for _, text in cells]))

    def parsed(self, parse: Callable[[list[tuple[int, str]]], Array]) -> Array:
        """Return what `parse` makes of the distinct texts, given as (line, text), for each cell."""
        used, lines = self._used
        found = parse(list(zip(lines.tolist(), self.texts[used], strict=True)))
        values = np.empty((len(self.texts), *found.shape[1:]), found.dtype)
        values[used] = found
        return values[self.codes]

    def joined(self, form: str, other: Cells) -> Cells:
        """Write two columns as one."""
        size = len(other.texts)
        pairs, codes = np.unique(self.codes * np.int64(size) + other.codes, return_inverse=True)
        texts = map(form.format, self.texts[pairs // size], other.texts[pairs % size])
        return Cells(np.array(list(texts), object), codes, self.lines)

    def with_column(self, i: int, column: Cells) -> Cells:
        """Return the block with one column replaced."""
        codes = self.codes.copy()
        codes[:, i] = len(self.texts) + column.codes
        return Cells(np.concatenate([self.texts, column.texts]), codes, self.lines)


def read_text(path: Path) -> str:
    """Return a table's text, which may be gzipped, unless it is too large to be parsed."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    size = path.stat().st_size
    if zipped:
        with blaming(path, "gzip"), gzip.open(path) as unzipped:
            size = unzipped.seek(_LARGEST + 1)
    if size > _LARGEST:
        raise ValueError(f"{path} is over {_LARGEST >> 20} MB, the limit for a table. Use NetCDF.")
    require_memory(_GROWTH * size / 8, f"The table {path}", "Use NetCDF.")
    return _decode(gzip.decompress(path.read_bytes()) if zipped else path.read_bytes(), path)


def _decode(data: bytes, path: Path) -> str:
    """Return a file's text, by its byte-order mark, or as UTF-8 or UTF-16, or else as Windows's."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:4]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8-sig" and not data.decode(encoding, "ignore").isascii():
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(f"{path} is UTF-8, but for a stray byte on line {line}.") from None
        if encoding != "utf-8-sig":
            raise ValueError(
                f"{path} is truncated or damaged: it is not valid {encoding}."
            ) from None
    warn(f"{path} is not UTF-8, and is read as Windows-1252. Check the stations' names.")
    return data.decode("cp1252", errors="replace")


def cells_from(
    text: str, is_header: Callable[[list[str]], bool], needs: str = "a column 'time' or 'date'"
) -> tuple[list[str], Cells]:
    """Return the header and the rows under it, without empty ones. Titles may stand above it."""
    rows = _rows(text.rstrip("\x1a\0"), is_header)
    header = list(map(_trimmed, next(rows, (0, list[str]()))[1]))
    width = max((i + 1 for i, cell in enumerate(header) if cell), default=0)
    known: dict[str, int] = defaultdict(count().__next__)
    codes, lines = array("i"), array("i")
    for line, cells in rows:
        first = _trimmed(cells[0]) if cells else ""
        if first[:1] in "#" and not any(map(_trimmed, cells[1:])):  # Empty, or a comment.
            continue
        if first == header[0] and list(map(_trimmed, cells)) == header:
            continue
        if len(cells) < width or any(map(_trimmed, cells[width:])):
            raise ValueError(f"line {line} has {len(cells)} cells, and the header {width}")
        codes.extend(map(known.__getitem__, cells[:width]))
        lines.append(line)
    if not lines:
        raise ValueError(f"it has no rows under a header with {needs}")
    block = np.frombuffer(codes, np.intc).reshape(-1, width)
    places = np.broadcast_to(np.frombuffer(lines, np.intc)[:, None], block.shape)
    return header[:width], Cells(np.array(list(map(_trimmed, known)), object), block, places)


def _rows(text: str, is_header: Callable[[list[str]], bool]) -> Iterator[tuple[int, list[str]]]:
    lines = (found[1] + "\n" for found in re.finditer(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)", text))
    for skipped, line in enumerate(islice(lines, 200)):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if len(cells) > 1 and is_header(list(map(_trimmed, cells))):
                rest = chain([line], lines)
                reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
                yield from ((skipped + reader.line_num, row) for row in reader)
                return


def _trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")


def numbers(cells: list[tuple[int, str]], comma: bool, trace: bool = False) -> Array:
    """Read (line, text), with a decimal `comma` or a point. An empty cell is a gap.

    Where there can be a `trace`, it counts as zero, as it does in a provider's totals.
    """
    values = np.empty(len(cells))
    number = re.compile(rf"[+-]?(\d*{',' if comma else '[.]'}\d+|\d+[.,]?)([eE][+-]?\d+)?")
    for i, (line, cell) in enumerate(cells):
        text = unicodedata.normalize("NFKC", cell).replace("−", "-")
        if text.lower() in _MISSING:
            values[i] = np.nan
        elif number.fullmatch(text):
            values[i] = float(text.replace(",", "."))
        elif trace and _TRACE.fullmatch(text):
            values[i] = 0
        else:
            mark = "comma" if comma else "point"
            raise ValueError(f"line {line}: {cell!r} is not a plain number with a decimal {mark}")
    return values


def has_commas(positions: list[Cells], values: list[Cells]) -> bool:
    """Tell whether numbers have decimal commas. Three digits after one could be thousands."""
    decimal = r"[+−-]?(0,\d+|\d*,(\d{1,2}|\d{4,}))([eE].*)?"
    return not (
        all(cells.all_match("[^,]*") for cells in positions)  # These have no thousands.
        and all(cells.all_match(f"(?s)(?!{decimal}$).*") for cells in values)
    )


def plain_name(cell: str) -> str:
    """Drop the mark that keeps a spreadsheet from running a name as a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA) else cell
