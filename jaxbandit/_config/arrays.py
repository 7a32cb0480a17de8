"""Vectors and matrices in a TOML file: inline, or in CSV files beside it."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxbandit._arrays import suggestion
from jaxbandit._config.document import FLAG, NUMBER, TEXT, Section, Type
from jaxbandit.datasets import _files, _numbers
from jaxbandit.datasets._common import DataError, Options, logger, quoted
from jaxbandit.datasets._layout import Column, Table, find_table
from jaxbandit.datasets._load import check_options
from jaxbandit.datasets._table import parse_columns, without_row_index

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_FILE_KEYS = {"file": TEXT, "column": TEXT, "header": FLAG, "decimal": TEXT, "encoding": TEXT}


def _is_array(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_array, value))
    if isinstance(value, str):  # A number in quotes is a slip, not a file's name.
        return not _numbers.is_number(value)
    return isinstance(value, dict) or NUMBER.accepts(value)


ARRAY = Type("a number, a list of numbers or the name of a CSV file", _is_array)


def resolve(section: Section, key: str, value: Any, ndim: int) -> Any:
    """`value` with its files read. With `ndim=1`, a file holds one row or one column."""
    if isinstance(value, list):
        items = [resolve(section, key, item, ndim - 1) for item in value]
        if len(set(map(np.shape, items))) > 1:
            raise section.error(key, "has rows of different lengths. Make them equal.")
        return items
    if NUMBER.accepts(value):
        return value
    given: dict[str, Any] = {"file": value} if isinstance(value, str) else dict(value)
    Section(section.file, given, f"{section.prefix}{key}.").check(_FILE_KEYS, required=["file"])
    path = section.path(given["file"])
    if not path.is_file():
        raise section.error(key, f"must be {ARRAY.description}, but there is no file {path}.")
    options = Options(None, None, None, *map(given.get, ("header", "decimal", "encoding")))
    section.build(check_options, options=options)
    try:
        return _read(path, ndim, given.get("column"), options)
    except DataError as error:
        message = error.describe(str(path))
        if "Pass " in message or "pass " in message:
            example = f'{key} = {{ file = "{given["file"]}", ... }}'
            message += f" Such options go beside the name: {example}."
        raise ValueError(message) from None


def _read(path: Path, ndim: int, column: str | None, options: Options) -> np.ndarray:
    text = _files.decode(_files.read_bytes(path), options.encoding)
    # Bare decimal commas in a single column look like a delimiter.
    delimiters = ";\t|" if options.decimal == "," and '"' not in text else ";\t|,"
    table = find_table(text, options.header, labelled=False, delimiters=delimiters)
    if len(table.columns) == 1:
        _check_no_value_is_lost(table, text, options)
    for title in table.titles:
        logger.info("%s: skipped %s.", path, quoted(title))
    for each in table.columns:
        if each.cells[-1].casefold().rstrip(":") in _SUMMARIES:
            cause = f"the row {quoted(each.cells[-1])} looks like a summary"
            raise DataError(cause, "Delete or rename it", table.lines[-1])
    if column is None:
        columns = without_row_index(table) if len(table.columns) > 1 else table.columns
        if len(words := list(filter(_holds_words, columns))) < len(columns):
            columns = [each for each in columns if each not in words]
            for each in words:
                logger.info("%s: skipped %s, which holds words.", path, each)
    else:
        columns = [each for each in table.columns if each.name == column]
        if not columns:
            names = [each.name for each in table.columns if each.name]
            fix = suggestion(column, names).rstrip(".") if names else "Pass header=true"
            raise DataError(f"it has no column {column!r}", fix)
    values = parse_columns(table, columns, options.decimal)
    if ndim > 1:
        return values
    if min(values.shape) > 1:
        raise DataError(
            f"it has {len(values)} rows of {values.shape[1]} numbers, not one row or one column",
            "Pass column='NAME' to choose one, or decimal=',' if its commas are decimal marks",
        )
    return values.ravel()


def _check_no_value_is_lost(table: Table, text: str, options: Options) -> None:
    """In a single column, a mistyped first value looks like a heading, and a gap like spacing."""
    heading = table.columns[0].name or "".join(table.titles[-1:])
    if any(map(str.isdigit, heading)) and not options.header:
        raise DataError(f"{quoted(heading)} is not a number", "Correct it, or pass header=true")
    lines = text.split("\n")
    gaps = [line - 1 for line in table.lines if line > 1 and not lines[line - 2].strip(' \t",;')]
    double_spaced = len(gaps) >= max(len(table.lines) - 1, 2)
    if gaps and not double_spaced:
        raise DataError("the cell is empty", "Fill in the value or delete the line", gaps[0])


def _holds_words(column: Column) -> bool:
    """Such as the firms' names, or remarks. Mistyped numbers do not pass for words."""
    filled = [cell for cell in column.cells if cell]
    return bool(filled) and all(
        cell[0].isalpha() and not _numbers.is_number(cell) and not _numbers.is_missing(cell)
        for cell in filled
    )
