"""Finds the table in delimited text: its delimiter, title, column names and rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ._common import MAX_TABLE_CELLS, DataError, check_limit, quoted
from ._numbers import is_missing, is_number

LABEL_NAMES = ("label", "labels", "class", "target")

# A spreadsheet's #N/A or #DIV/0!, and a column named #, do not start a comment.
_COMMENT_LINE = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?]|"?[,;|\t])')
_TRAILING_COMMENT = re.compile(r'\s#\s[^",;|\t]*$')
_MAX_TITLE_ROWS = 20


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    name: str | None  # None in a table without a header
    position: int
    cells: tuple[str, ...]

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.position}"


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: list[int]
    delimiter: str
    titles: list[str]


def find_table(
    text: str, header: bool | None, *, labelled: bool = True, delimiters: str = ";\t|,"
) -> Table:
    """A table that is not `labelled` holds only numbers, and may be a single column."""
    lines = [
        "" if _COMMENT_LINE.match(line) else _TRAILING_COMMENT.sub("", line)
        for line in text.split("\n")
    ]
    delimiter = _find_delimiter(lines, delimiters)
    rows = _split(lines, delimiter)
    if not rows:
        raise DataError("it holds no data", "Check that the file was saved or copied in full")
    # Reversed, so that a tie goes to the data and not to a title.
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    if width < 2 and not labelled:
        rows = _split(lines, "|")  # Keeps a title's words together.
    elif width < 2:
        raise DataError(
            "it has neither index:value pairs nor several columns",
            "Separate the label and the features with commas, semicolons or tabs",
        )
    start = 0 if header and width < 2 else _count_titles(rows, width)
    titles, rows = [row.cells[0] for row in rows[:start]], rows[start:]
    width = _settle_width(rows, width)
    has_header = _starts_with_names(rows, labelled) if header is None else header
    names = rows.pop(0).cells if has_header else [None] * width
    if not rows:
        raise DataError("it has column names but no rows", "Add the data below the names")
    cells = zip(*(row.cells for row in rows), strict=True)
    columns = [Column(names[position], position, column) for position, column in enumerate(cells)]
    return Table(columns, [row.line for row in rows], delimiter, titles)


def _find_delimiter(lines: list[str], delimiters: str) -> str:
    """Choose from the last lines, as csv.Sniffer is misled by titles and decimal commas."""
    filled = [line for line in lines if line.strip(" \t,;|")]
    sample = [re.sub(r'"[^"]*"', "x", line).strip() for line in filled[-50:]]
    for delimiter in delimiters:
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    return " "


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [re.sub(r"\s+", " ", line).strip() for line in lines]
    check_limit(sum(line.count(delimiter) + 1 for line in lines if line), MAX_TABLE_CELLS, "cells")
    ended = (line.rstrip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, line = [], 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            # A quoted line break suits a column name. Among numbers it means a lost quote.
            if any("\n" in cell for cell in record) and any(map(is_number, cells)):
                raise csv.Error("a quote is not closed")
            if any(cells):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"the row is not valid CSV ({error})", "Check its quotes", line) from None
    return rows


def _count_titles(rows: list[Row], width: int) -> int:
    """Count the leading rows that are neither column names nor a sample, even a broken one."""
    first_cells = Counter(row.cells[0] for row in rows)
    count = 0
    for index, (_, cells) in enumerate(rows[: min(_MAX_TITLE_ROWS, len(rows) - 1)]):
        first = cells[0]
        if is_number(first) or is_missing(first) or first_cells[first] > 1:
            break
        if not any(cells[1:]):
            count = index + 1
        # A title with a delimiter in it passes only if the names follow: it may be them.
        following = rows[index + 1].cells
        if len(following) == width and all(map(_is_name, following)):
            is_shorter = sum(map(bool, cells)) < width
            return index + 1 if is_shorter or len(cells) != width else count
        if len(cells) == width and all(cells):
            break
    return count


def _settle_width(rows: list[Row], width: int) -> int:
    """Cut the empty cells that trailing delimiters leave, and refuse uneven rows."""
    while width > 1 and not any(any(cells[width - 1 : width]) for _, cells in rows):
        width -= 1
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise DataError(
                f"most rows have {width} cells but this one has {len(cells)}",
                "Give each row one cell per column, or start the line with # to skip it",
                line,
            )
        del cells[width:]
    return width


def _is_name(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _starts_with_names(rows: list[Row], labelled: bool) -> bool:
    row, *others = rows
    for position, cell in enumerate(row.cells):
        # A word that recurs below is a class, as in "target" and "decoy".
        if cell.casefold() in LABEL_NAMES and all(cells[position] != cell for _, cells in others):
            return True
    # pandas names columns 0, 1, 2... by default, after an empty name for its index.
    numbered = row.cells[1:] if row.cells[0] == "" else row.cells
    if len(numbered) > 2 and numbered == [str(position) for position in range(len(numbered))]:
        raise DataError(
            "0, 1, 2... could be column names or a sample",
            "Pass header=True or header=False",
            row.line,
        )
    if any(map(is_number, row.cells)):
        return False
    # One word beside missing values is a broken sample with its label.
    return sum(map(_is_name, row.cells)) > (1 if labelled else 0)
