"""CSV and its relatives. A sound piece of a file goes straight to Polars as typed columns; only others are mended."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np
import polars as pl

from pvsentry.model.arrays import Ints
from pvsentry.model.errors import InputError
from pvsentry.model.plant import Files
from pvsentry.readers.limits import MAX_COLUMNS
from pvsentry.readers.numbers import decimal_marks
from pvsentry.readers.table import HEAD_ROWS, Block, Header, Table
from pvsentry.readers.text import Text, quoted

_SEPARATORS = "\t;|,"
_HEAD_BYTES = 2**19
_MIN_HEAD_ROWS = 12
_MAX_LINES_A_CELL = 12
# Beyond this, Polars spends more on setting up its columns than on reading them.
_VERY_WIDE = 1000
_QUOTED = r'"[^"]*"'


class DelimitedTable(Table):
    def __init__(self, path: Path, files: Files) -> None:
        super().__init__(path, files.decimal)
        self._text = Text(path, files.encoding)
        records = list(_first_records(_records(self._lines())))
        self._separator = _find_separator([text for _, text in records])
        if any(text.count(self._separator) >= MAX_COLUMNS for _, text in records):
            raise InputError(f"{path}: more than the limit of {MAX_COLUMNS:,} columns")
        self._ends = [line for line, _ in records]
        self.head = [self._cells(text) for _, text in records]

    def rows(self) -> Iterator[list[str]]:
        return (self._cells(text) for _, text in _records(self._lines()))

    def blocks(self, header: Header, *, texts: Sequence[int], numbers: Sequence[int]) -> Iterator[Block]:
        line = 1
        last_header_line = self._ends[header.first_data_row - 1]
        for piece in self._text.pieces():
            if line <= last_header_line:
                *skipped, piece = piece.split(b"\n", last_header_line - line + 1)
                line += len(skipped)
                if line <= last_header_line:
                    continue
            count = _count(piece, "\n") + (not piece.endswith(b"\n"))
            if piece and (block := self._block(piece, np.arange(line, line + count), header, texts, numbers)):
                yield block
            line += count
        if self._text.guessed_encoding:
            self.tally.note(f"text read as {self._text.guessed_encoding}; if names look wrong, pass --encoding")

    def _lines(self) -> Iterator[str]:
        for piece in self._text.pieces(_HEAD_BYTES // 4):
            yield from piece.decode().removesuffix("\n").split("\n")

    def _cells(self, record: str) -> list[str]:
        cells = record.split(self._separator)
        if '"' in record:
            try:
                cells = next(csv.reader([record], delimiter=self._separator, skipinitialspace=True))
            except csv.Error:
                cells = [cell.strip('"') for cell in cells]
        return [cell.strip() for cell in cells]

    def _block(
        self, piece: bytes, lines: Ints, header: Header, texts: Sequence[int], numbers: Sequence[int]
    ) -> Block | None:
        width = len(header.names)
        if _count(piece, self._separator) == len(lines) * (width - 1) and not self._has_header(piece, header):
            try:
                return self._parse(piece, lines, header, texts, numbers)
            except pl.exceptions.PolarsError:
                pass
        piece, lines = self._mend(piece, lines, header)
        try:
            return self._parse(piece, lines, header, texts, numbers) if len(lines) else None
        except pl.exceptions.PolarsError:
            raise InputError(f"{self.at(lines[0])}: from here on the file is no sound table; export it again") from None

    def _has_header(self, piece: bytes, header: Header) -> bool:
        name = next(filter(None, header.names), "")
        return pl.Series([piece]).bin.contains(name.encode()).item()

    def _parse(self, piece: bytes, lines: Ints, header: Header, texts: Sequence[int], numbers: Sequence[int]) -> Block:
        width, names = len(header.names), [header.names[column] for column in numbers]
        if width > _VERY_WIDE and _count(piece, self._separator) == len(lines) * (width - 1):
            cells = self._as_one_column(piece, len(lines), width)
            starts = np.arange(len(lines)) * width
            words = [cells.gather(starts + column) for column in texts]
            cells = cells.gather((np.array(numbers, np.uint32)[:, None] + starts.astype(np.uint32)).ravel())
        else:
            frame = self._typed(piece, len(lines), width, texts, numbers)
            if frame is not None:
                values = frame.select(map(str, numbers)).to_numpy(writable=True)
                values[np.isinf(values)] = np.nan
                return _without_blanks(Block(lines, [frame[str(column)] for column in texts], values))
            frame = self._frame(piece, len(lines), width, [*texts, *numbers])
            words = [frame[str(column)] for column in texts]
            cells = pl.concat([pl.Series(dtype=pl.String), *(frame[str(column)] for column in numbers)])
        self._learn_decimal_mark(cells)
        return _without_blanks(Block(lines, words, self._to_numbers(cells, lines, names)))

    def _typed(
        self, piece: bytes, rows: int, width: int, texts: Sequence[int], numbers: Sequence[int]
    ) -> pl.DataFrame | None:
        """The columns with Polars' own numbers, or None where a cell needs more care."""
        if not numbers or set(texts) & set(numbers) or len(set(numbers)) < len(numbers):
            return None
        if not self._marks and self._separator != ",":
            sample = [self._cells(line.decode()) for line in _some_lines(piece)]
            cells = [row[column] for row in sample if len(row) == width for column in numbers]
            self._learn_decimal_mark(pl.Series(cells, dtype=pl.String))
            if not self._marks:
                return None
        if self._decimal == "," and self._separator == ",":
            return None
        try:
            return self._frame(piece, rows, width, texts, numbers)
        except pl.exceptions.ComputeError:
            return None

    def _learn_decimal_mark(self, cells: pl.Series) -> None:
        """From a sample, which nearly always settles it."""
        self._marks = self._marks or decimal_marks(cells.gather_every(len(cells) // 5003 + 1))
        if not self._marks and self._separator == "," and not cells.str.contains(",", literal=True).any():
            self._marks = {"."}

    def _frame(
        self, piece: bytes, rows: int, width: int, texts: Sequence[int], numbers: Sequence[int] = ()
    ) -> pl.DataFrame:
        schema = {str(column): pl.String for column in range(width)} | {str(column): pl.Float32 for column in numbers}
        frame = pl.read_csv(
            # The empty line keeps Polars from taking the first bytes for the mark of a packed file.
            piece if piece[:1] not in b"x(" else b"\n" + piece,
            skip_lines=int(piece[:1] in b"x("),
            has_header=False,
            separator=self._separator,
            schema=schema,
            columns=sorted({*texts, *numbers}),
            decimal_comma=bool(numbers) and self._decimal == ",",
        )
        if frame.height != rows:
            raise pl.exceptions.ShapeError("a row is not a line")
        return frame

    def _as_one_column(self, piece: bytes, rows: int, width: int) -> pl.Series:
        data = b"cell\n" + piece.replace(self._separator.encode(), b"\n") + b"\n" * (not piece.endswith(b"\n"))
        cells = pl.read_csv(data, separator=self._separator, schema={"cell": pl.String}).to_series()
        if len(cells) != rows * width or any(
            line.count(ord(self._separator)) != width - 1 for line in piece.splitlines()
        ):
            raise pl.exceptions.ShapeError("the rows differ in width")
        return cells.rechunk()

    def _mend(self, piece: bytes, lines: Ints, header: Header) -> tuple[bytes, Ints]:
        """The piece with only rows of the header's width. Broken rows are counted; blank ones and headers are not."""
        separator, width = self._separator, len(header.names)
        rows = pl.Series(piece.decode().removesuffix("\n").split("\n"))
        if b'"' in piece:
            rows, lines = self._mend_quotes(rows, lines, width)
        keep = rows.str.contains(f'[^\\s"\\x00{re.escape(separator)}]') & ~rows.str.starts_with("#")
        keep = keep & ~self._repeated_headers(rows, lines, header)
        rows, lines = rows.filter(keep), lines[keep.to_numpy()]
        written = self._widths(rows)
        rows = rows.str.strip_chars_end(separator + " ")
        filled = self._widths(rows)

        # Some programs leave off a row's last cells where they are empty. A rare short row has lost something.
        short = written < len(list(_without_trailing_blanks(header.names)))
        broken = filled > width
        if short.sum() < max(3, len(rows) / 100):
            broken |= short
        elif not piece.endswith(b"\n"):
            broken[-1] |= short[-1] and written[-1] not in written[:-1]
        where = np.flatnonzero(broken)
        self.tally.add_bad_rows(
            lines[where],
            lambda index: f"{written[where[index]]} cells under {width} headers: {quoted(rows[int(where[index])])}",
        )
        missing = pl.Series(width - filled[~broken])
        padding = missing.replace_strict({count: separator * count for count in {0, *missing.unique()}})
        mended = (rows.filter(~broken) + padding.cast(pl.String)).str.join("\n").item()
        return mended.encode() + b"\n", lines[~broken]

    def _widths(self, rows: pl.Series) -> Ints:
        outside_quotes = rows.str.replace_all(_QUOTED, "")
        return outside_quotes.str.count_matches(self._separator, literal=True).cast(pl.Int64).to_numpy() + 1

    def _mend_quotes(self, rows: pl.Series, lines: Ints, width: int) -> tuple[pl.Series, Ints]:
        """Join the lines of a cell that has line breaks, and quote other cells as Polars expects."""
        separator = re.escape(self._separator)
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        odd = (~rows.str.contains(f"^{cell}(?:{separator}{cell})*$")).arg_true().to_list()
        if not odd:
            return rows, lines
        texts = rows.to_list()
        for index in odd:
            taken, record = next(_records(texts[index : index + _MAX_LINES_A_CELL]))
            if taken > 1 and len(self._cells(record)) != width:
                taken, record = 1, texts[index].replace('"', "")
            cells = (cell.replace('"', "") for cell in self._cells(record))
            record = self._separator.join(f'"{cell}"' if self._separator in cell else cell for cell in cells)
            texts[index : index + taken] = [record, *[""] * (taken - 1)]
        return pl.Series(texts), lines

    def _repeated_headers(self, rows: pl.Series, lines: Ints, header: Header) -> pl.Series:
        """Where files were joined, header and all."""
        names = _without_trailing_blanks(header.names)
        column = next((index for index, name in enumerate(names) if name), 0)
        above = {tuple(_without_trailing_blanks(row)) for row in self.head[: header.first_data_row]}
        repeated = np.zeros(len(rows), dtype=bool)
        for index in rows.str.contains(header.names[column], literal=True).arg_true():
            cells = _without_trailing_blanks(self._cells(rows[index]))
            repeated[index] = tuple(cells) in above
            if not repeated[index] and len(cells) > column + 1 and cells[column] == header.names[column]:
                raise self._refuse_second_header(lines[index])
        return pl.Series(repeated)


def _count(piece: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord(character)))


def _some_lines(piece: bytes, count: int = 61) -> Iterator[bytes]:
    for offset in range(0, len(piece), len(piece) // count + 1):
        start, end = piece.rfind(b"\n", 0, offset) + 1, piece.find(b"\n", offset)
        yield piece[start:end] if end >= 0 else piece[start:]


def _without_trailing_blanks(cells: Sequence[str]) -> Sequence[str]:
    return cells[: next((index + 1 for index in reversed(range(len(cells))) if cells[index]), 0)]


def _without_blanks(block: Block) -> Block:
    if not block.texts or not block.texts[0].has_nulls():
        return block
    keep = ~np.isnan(block.numbers).all(axis=1)
    for column in block.texts:
        keep |= column.is_not_null().to_numpy()
    return Block(block.lines[keep], [column.filter(keep) for column in block.texts], block.numbers[keep])


def _records(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each row with the number of its last line. A quote that is not closed within a few lines is dropped."""
    source, number = iter(lines), 0
    waiting: list[str] = []
    while (text := waiting.pop(0) if waiting else next(source, None)) is not None:
        number += 1
        if text.count('"') % 2:
            waiting += islice(source, _MAX_LINES_A_CELL - len(waiting))
            closing = next((index + 1 for index, line in enumerate(waiting) if line.count('"') % 2), 0)
            opens_a_cell = re.search(r'(^|[\t;|,] ?)"[^"]*$', text.replace('""', ""))
            if closing and opens_a_cell:
                text, number = " ".join(chain([text], waiting[:closing])), number + closing
                del waiting[:closing]
            else:
                text = text.replace('"', "")
        yield number, text


def _first_records(records: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    size = 0
    for count, record in enumerate(islice(records, HEAD_ROWS), 1):
        yield record
        size += len(record[1])
        if size > _HEAD_BYTES and count >= _MIN_HEAD_ROWS:
            return


def _find_separator(records: Sequence[str]) -> str:
    """The character that cuts the most rows into the same number of cells. A comma may be a decimal mark instead."""
    if records and (stated := re.fullmatch(r'"?sep=([\t;|, ])"?[\t;|,]*', records[0], re.IGNORECASE)):
        return stated[1]
    bare = [re.sub(_QUOTED, "", record) for record in records if record.strip()]
    scores = {}
    for separator in _SEPARATORS:
        counts = Counter(record.count(separator) for record in bare if separator in record)
        scores[separator] = max(((rows, cuts) for cuts, rows in counts.items()), default=(0, 0)), counts.total()
    best = max(_SEPARATORS, key=lambda separator: scores[separator][0][0])
    if best == ",":
        (rows, cuts), _ = scores[best]
        rivals = (other for other in _SEPARATORS if scores[other][1] >= rows and scores[other][0][1] >= cuts)
        return next(rivals)
    return best
