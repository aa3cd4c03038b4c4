"""A table of text cells, read in blocks of rows."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO

import numpy as np

from pipetwin_core.common.threads import one_ahead
from pipetwin_ingest.files.formats.blocks import Block
from pipetwin_ingest.files.formats.delimited import LINES_IN_A_CELL, TextRow, split_line, split_lines

HEAD_ROWS = 400  # the headings must be among these
_CHUNK = 1024 * 1024  # bytes
_WORTH_AN_IMPORT = 400_000  # bytes; loading pyarrow takes as long as reading this many twice

OnSkip = Callable[[int, str], None]  # a line's number, and why it is left out


def _line_ends(chunk: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))  # ten times as fast as `count`


def _has_blank_row(lines: bytes, blank: bytes) -> bool:
    return blank in lines and b"\n" + blank + b"\n" in b"\n" + lines + b"\n"


@dataclass
class Sheet:
    """A stretch of the temporary file that `Opener` fills."""

    spool: IO[bytes]
    start: int
    end: int
    name: str  # for messages
    names: tuple[str, ...]  # of the sheet and the file, which may be a tag or a pipe
    format: str  # for people
    separator: str = ","
    first_line: int = 1  # 0 where the headings are no line of the user's file
    cells_may_shift: bool = False  # in a workbook they cannot, and notes beside the table are simply left out
    numeric: tuple[Collection[int], str] = ((), ".")  # columns that may come as `Numbers`, and their decimal mark
    share_read: float = 0.0

    @cached_property
    def head(self) -> list[TextRow]:
        """The first rows that hold anything."""
        lines: list[str] = []
        for _, _, chunk in self.chunks(self.first_line, 32 * 1024):
            lines += chunk.decode(errors="replace").removesuffix("\n").split("\n")
            if len(lines) >= HEAD_ROWS or sum(map(len, lines)) > 8 * 1024 * 1024:
                break
        rows = split_lines(lines[:HEAD_ROWS], self.first_line, self.separator)
        return [(number, [cell.strip() for cell in cells]) for number, cells in rows if "".join(cells).strip()]

    def cut(self, offset: int, line: int) -> tuple["Sheet", "Sheet"]:
        return replace(self, end=offset), replace(self, start=offset, first_line=line)

    def chunks(self, first_line: int, size: int) -> Iterator[tuple[int, int, bytes]]:
        """Whole lines, with their offset and the first one's number. Only the very last may lack its line end."""
        offset, number = self.start, self.first_line
        while offset < self.end:
            chunk = self._whole_lines(offset, size)
            if number < first_line:
                rest = chunk.split(b"\n", first_line - number)[first_line - number :]
                chunk = chunk[: len(chunk) - sum(map(len, rest))]
            self.share_read = (offset + len(chunk) - self.start) / (self.end - self.start)
            if number >= first_line:
                yield offset, number, chunk
            offset, number = offset + len(chunk), number + _line_ends(chunk)

    def _whole_lines(self, offset: int, size: int) -> bytes:
        self.spool.seek(offset)
        chunk = self.spool.read(min(size, self.end - offset))
        if offset + len(chunk) == self.end:
            return chunk
        if not (end := chunk.rfind(b"\n") + 1):
            return self._whole_lines(offset, 2 * size)
        if b'"' in chunk and chunk.count(b'"', 0, end) % 2:  # perhaps in the middle of a cell with line breaks
            opened = chunk.rfind(b"\n", 0, chunk.rfind(b'"', 0, end)) + 1
            end = opened if opened and chunk.count(b"\n", opened) <= LINES_IN_A_CELL else end
        return chunk[:end]

    def blocks(self, first_line: int, width: int, wanted: Collection[int], skip: OnSkip) -> Iterator[Block]:
        """The wanted columns, from `first_line` on."""

        def split(found: tuple[int, int, bytes]) -> tuple[int, int, bytes, bytes, dict[int, Sequence[str]] | None]:
            _, number, chunk = found
            count, (whole, _, unended) = _line_ends(chunk), chunk.rpartition(b"\n")
            return number, count, whole, unended, self._regular(whole, count, width, wanted) if count else None

        place, cells_in_a_row = 0, width
        chunks = self.chunks(first_line, min(max(_CHUNK, 2000 * width), 4 * _CHUNK))
        for number, count, whole, unended, columns in one_ahead(split, chunks):
            if columns:
                yield Block(np.arange(number, number + count), np.arange(place, place + count), columns)
                place += count
            elif count:
                rows = split_lines(whole.decode().split("\n"), number, self.separator)
                filled = [(line, cells) for line, cells in rows if "".join(cells).strip()]
                yield self.block_of(filled, width, wanted, skip, place)
                place += len(filled)
            if count:
                cells_in_a_row = min(width, len(split_line(whole.rpartition(b"\n")[2].decode(), self.separator)))
            if "".join(cells := split_line(unended.decode(), self.separator)).strip():
                if len(cells) < cells_in_a_row or unended.count(b'"') % 2:
                    skip(number + count, "the file ends in the middle of the row")
                else:
                    yield self.block_of([(number + count, cells)], width, wanted, skip, place)

    def block_of(
        self, rows: Iterable[TextRow], width: int, wanted: Collection[int], skip: OnSkip, first: int = 0
    ) -> Block:
        """Short rows are filled up. A long one is left out, since its cells may have shifted."""
        numbers, kept = [], []
        for place, (number, cells) in enumerate(rows, first):
            if len(cells) > width and self.cells_may_shift and "".join(cells[width:]).strip():
                skip(number, "more cells than there are headings")
            else:
                numbers.append((number, place, len(cells) if self.cells_may_shift else width))
                kept.append(cells if len(cells) >= width else cells + [""] * (width - len(cells)))
        lines, places, widths = np.array(numbers, dtype=np.int64).reshape(-1, 3).T
        return Block(lines, places, {at: [row[at] for row in kept] for at in wanted}, widths)

    def _regular(
        self, lines: bytes, count: int, width: int, wanted: Collection[int]
    ) -> dict[int, Sequence[str]] | None:
        """The fast way, for lines that all have the same number of cells: one split, and a slice for each column."""
        if self.separator == " " or _has_blank_row(lines, (self.separator * (width - 1)).encode()):
            return None
        if len(lines) > _WORTH_AN_IMPORT and (b'"' not in lines or b' "' not in lines):
            from pipetwin_ingest.files.formats.arrow_blocks import read_columns

            if columns := read_columns(lines, self.separator, count, width, wanted, self.numeric):
                return columns
        text = lines.decode()
        if '"' in text:
            parts = text.split('"')
            quoted = "".join(parts[1::2])
            if len(parts) % 2 == 0 or self.separator in quoted or "\n" in quoted:
                return None
            text = "".join(parts)
        cells = text.replace("\n", f"{self.separator}\n{self.separator}").split(self.separator)
        step = width + 1
        if len(cells) != count * step - 1 or cells[width::step].count("\n") != count - 1:
            return None
        return {at: cells[at::step] for at in wanted}
